"""Writing a study's clips, a few at a time: each needs a decoder and an encoder of its own."""

import gc
import os
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack, closing
from fractions import Fraction
from functools import partial
from pathlib import Path

from gpuqa.core import GpuqaError, StrPath
from gpuqa.report.study.clips import ClipWriter
from gpuqa.report.study.remarks import clip_notes
from gpuqa.report.study.screen import check_fields, shown_size
from gpuqa.report.study.spool import Replay, Spool
from gpuqa.scoring import CommonFrames
from gpuqa.video import PairingOptions, Video, check_distorted_count, is_pipe, open_input

PIXELS_AT_ONCE = 3 * 1920 * 1080
_TONE_MAP = (
    "scale=out_transfer=bt709:out_primaries=bt709:out_color_matrix=bt709:intent=perceptual,format=yuv420p"
)


class Recording:
    """The clips of a reference and its encodes, with the frames that all of them have."""

    size: tuple[int, int]  # The width and height on the screen.
    fps: Fraction

    def __init__(
        self, reference: StrPath, distorted: Sequence[StrPath], options: PairingOptions, progress: bool
    ) -> None:
        check_distorted_count(len(distorted))
        self._paths = [os.fspath(path) for path in (reference, *distorted)]
        self._options, self._progress = options, progress
        self._matrix, self.notes = "", list[str]()

    def write(self, original: Path | None, clips: Sequence[Path]) -> int:
        """Returns the number of frames. `clips` has a path for each encode."""
        # A lone encode is read once, in step with the reference, so its pipes need no copy.
        pipes = [path for path in self._paths if len(clips) > 1 and is_pipe(path)]
        names = {Path(path).resolve(): path for path in pipes}  # One pipe may be spelled in two ways.
        with closing(Spool(names.values(), clips[0].parent)) as spool:
            self._sources: list[str | Callable[[], Video]] = [
                partial(self._replay, spool, names[Path(path).resolve()]) if path in pipes else path
                for path in self._paths
            ]
            return self._write_groups(original, clips)

    def _replay(self, spool: Spool, path: str) -> Video:
        given = self._options
        return open_input(
            path, Replay(spool, path), given.size, given.pix_fmt, given.fps, given.allow_damaged, None
        )

    def _write_groups(self, original: Path | None, clips: Sequence[Path]) -> int:
        groups = self._groups()
        paths = [[None if group[0] else original, *(clips[at] for at in group)] for group in groups]
        written = [self._write_group(*group) for group in zip(groups, paths, strict=True)]
        self._check_any(common := set.intersection(*written))
        for group, own, frames in zip(groups, paths, written, strict=True):
            if frames != common:
                self._write_group(group, own, common)
        self.notes = list(dict.fromkeys(self.notes))
        return len(common)

    def _check_any(self, frames: set[int]) -> None:
        if not frames:
            raise GpuqaError(
                f"{self._paths[0]}: none of its frames is present in all the encodes; check --offset"
            )

    def _open(self, group: Sequence[int]) -> CommonFrames:
        reference, *distorted = self._sources
        with ExitStack() as stack:
            pairs = stack.enter_context(
                CommonFrames(reference, [distorted[at] for at in group], self._options)
            )
            for video in (pairs.reference, *(paired.video for paired in pairs.inputs)):
                _check_sdr(video)
            stack.pop_all()
        return pairs

    def _groups(self) -> list[range]:
        every = range(len(self._paths) - 1)
        if len(every) == 1:
            return [every]
        pixels = 1
        for at in every:  # This also refuses a bad file before any clip is encoded.
            with self._open([at]) as pairs:
                formats = pairs.reference.format, pairs.inputs[0].video.format, pairs.inputs[0].match.format
            pixels = max(pixels, *(video.width * video.height for video in formats))
        size = max(1, PIXELS_AT_ONCE // pixels)
        return [every[first : first + size] for first in every[::size]]

    def _write_group(
        self, group: range, paths: Sequence[Path | None], only: Collection[int] | None = None
    ) -> set[int]:
        """`paths` starts with the reference's. Returns the numbers of the frames that were written."""
        gc.collect()  # PyAV's containers are in reference cycles, which keep the last group's codecs.
        numbers = set()
        with self._open(group) as pairs, ExitStack() as stack:
            if not self._matrix:
                _check_rate(pairs)
                self.fps, self._matrix = pairs.reference.fps, pairs.matrix
                self.size = shown_size(pairs, self._options)
            formats = [paired.match.format for paired in (pairs.inputs[0], *pairs.inputs)]
            writers = {
                index: stack.enter_context(ClipWriter(path, formats[index], self.fps, self._matrix))
                for index, path in enumerate(paths)
                if path
            }
            for number, pictures in pairs.pictures(self._progress):
                if only is None or number in only:
                    numbers.add(number)
                    if not self._options.keep_fields:
                        check_fields(self._paths[0], pictures[0])
                    for index, writer in writers.items():
                        writer.write(pictures[index])
            self._check_any(numbers)
            pairs.check_unchanged()
            self.notes += clip_notes(pairs, self.size)
        return numbers


def _check_sdr(video: Video) -> None:
    if video.metadata.is_ipt:
        refusal = "is Dolby Vision profile 5, which would play in wrong colours; convert it to SDR first"
        raise video.refusal("dolby_vision_5", refusal)
    if video.colour.dynamic_range in ("PQ", "HLG"):
        raise video.refusal(
            "hdr_in_study",
            "is {kind} HDR, which would look washed out in the test's 8-bit clips; tone-map each HDR side "
            "with --filter-ref and --filter-dist, set to {filters}",
            kind=video.colour.dynamic_range,
            filters=_TONE_MAP,
        )


def _check_rate(pairs: CommonFrames) -> None:
    """Viewers would rate motion at the wrong speed."""
    if not pairs.reference.stated_fps and pairs.reference.expected_frames != 1:
        raise GpuqaError(f"{pairs.reference.path}: states no frame rate to play the clips at; give --fps")
