"""Reading a reference once, in step with any number of distorted videos."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from gpuqa.core.errors import GpuqaError
from gpuqa.core.outputs import StrPath
from gpuqa.video.alignment import SEARCH_FRAMES, find_offset, sketch_run
from gpuqa.video.compressed import decoder_threads
from gpuqa.video.convert import Converter
from gpuqa.video.feed import start_feed
from gpuqa.video.format import VideoFormat
from gpuqa.video.lane import Lane, Pair
from gpuqa.video.limits import check_distorted_count
from gpuqa.video.matching import Match, match_formats
from gpuqa.video.opening import STANDARD_INPUT, open_video
from gpuqa.video.options import PairingOptions
from gpuqa.video.partners import length_refusal
from gpuqa.video.selection import Selection
from gpuqa.video.source import Video

if TYPE_CHECKING:
    import torch

    from gpuqa.video.nvdec import Nvdec

# What the decoders may queue between them while torch loads.
_HEAD_START_BYTES = 256 << 20


class Step(NamedTuple):
    frame: int
    pairs: list[Pair | None]  # One for each lane.


class Pairing:
    """Opens and checks the inputs, and starts decoding. Use it in a `with` block and iterate over it.

    `neighbours` frames on each side of a scored frame are paired too. `only` picks frames by number, in
    place of the options' start, frames and every.
    """

    def __init__(
        self,
        reference: StrPath,
        distorted: Sequence[StrPath],
        options: PairingOptions,
        *,
        neighbours: int = 0,
        only: Sequence[int] | None = None,
        threads: int | None = None,
        device: "str | torch.device" = "cpu",
        nvdec: "Nvdec | None" = None,
    ) -> None:
        check_distorted_count(len(distorted))
        if [os.fspath(path) for path in (reference, *distorted)].count(STANDARD_INPUT) > 1:
            raise GpuqaError("-: standard input can carry only one video; name the others as files")
        self._options, self._threads, self._device = options, threads, device
        self._reference_sketches: dict[VideoFormat, np.ndarray] = {}
        with ExitStack() as stack:
            self.reference, *videos = (
                stack.enter_context(self._open(path, nvdec)) for path in (reference, *distorted)
            )
            self.lanes = [self._make_lane(video, only) for video in videos]
            self._start(neighbours)
            self._cleanup = stack.pop_all()

    def _open(self, path: StrPath, nvdec: "Nvdec | None" = None) -> Video:
        given = self._options
        video = open_video(
            path, given.size, given.pix_fmt, given.fps, allow_damaged=given.allow_damaged, nvdec=nvdec
        )
        video.threads = self._threads
        return video

    def _make_lane(self, video: Video, only: Sequence[int] | None) -> Lane:
        match = match_formats(self.reference, video, self._options)
        offset = self._search_offset(video, match) if self._options.offset == "auto" else self._options.offset
        selection = Selection(only, only[-1] + 1) if only else Selection.of(self._options, offset)
        lane = Lane(self.reference, video, match, self._options, offset, selection)
        self._refuse_unequal_lengths_early(video, offset)
        return lane

    def _refuse_unequal_lengths_early(self, video: Video, offset: int) -> None:
        """Where the headers disagree, count the frames now rather than refuse after scoring them all."""
        options, ref = self._options, self.reference
        if options.shortest or options.frames or options.pair == "time":
            return
        if not (ref.expected_frames and video.expected_frames):
            return
        if ref.expected_frames - offset != video.expected_frames:
            ours, theirs = self._count(ref), self._count(video)
            if ours - offset != theirs:
                raise length_refusal(ref, video, ours, theirs, offset)

    def _count(self, video: Video) -> int:
        with self._open(video.path) as again:
            return sum(1 for _ in again.frames(lambda _: False))

    def _search_offset(self, video: Video, match: Match) -> int:
        from gpuqa.video.devices import resolve_device

        for source in (self.reference, video):
            if source.is_pipe:
                raise GpuqaError(f"{source.path}: --offset auto cannot read a pipe twice; give --offset N")
        device, start = resolve_device(self._device), self._options.start
        if match.format not in self._reference_sketches:
            with self._open(self.reference.path) as again:
                self._reference_sketches[match.format] = sketch_run(
                    again, match.reference_converter(again), start
                )
        with self._open(video.path) as again:
            ours, theirs = (
                self._reference_sketches[match.format],
                sketch_run(again, match.distorted_converter(again), start),
            )
        if not len(ours) or not len(theirs):
            raise GpuqaError(
                f"{video.path}: --offset auto finds no frames from {start} on; give a smaller --start"
            )
        offset, is_clear = find_offset(ours, theirs, device)
        doubt = "" if is_clear else f", but others fit the {SEARCH_FRAMES} frames searched almost as well"
        match.notes.append(
            f"{video.path}: found offset {offset} (its frame {max(-offset, 0)} is the reference's frame "
            f"{max(offset, 0)}){doubt}"
        )
        return offset

    def _start(self, neighbours: int) -> None:
        decoders = max(1, sum(video.is_compressed for video in self._videos))
        budget = _HEAD_START_BYTES // decoders
        for video in self._videos:
            video.threads = self._threads or decoder_threads(decoders)
        converters: dict[tuple[VideoFormat, str], Converter] = {}
        for lane in self.lanes:
            key = lane.match.format, lane.match.matrix
            converters.setdefault(key, lane.match.reference_converter(self.reference))
            lane.start(list(converters).index(key), neighbours, budget)
        skips = all(lane.selection.has_gaps for lane in self.lanes)
        self._frames = start_feed(
            self.reference, list(converters.values()), self._is_wanted if skips else None, budget_bytes=budget
        )

    @property
    def _videos(self) -> list[Video]:
        return [self.reference, *(lane.video for lane in self.lanes)]

    def _is_wanted(self, index: int) -> bool:
        return any(lane.wants_reference(index) for lane in self.lanes)

    @property
    def expected_frames(self) -> int | None:
        """How many frames the headers suggest will be scored, for a progress bar."""
        counts = []
        for lane in self.lanes:
            theirs = lane.video.expected_frames
            lengths = [self.reference.expected_frames, theirs + lane.offset if theirs else None]
            known = [length for length in lengths if length]
            if not known and not self._options.frames:
                return None
            counts.append(lane.selection.count_below(min(known, default=lane.selection.stop)))
        return max(counts)

    def __iter__(self) -> Iterator[Step]:
        last = None
        for last in self._frames:
            pairs = [lane.pair(last) for lane in self.lanes]
            if any(pairs):
                yield Step(last.number, pairs)
            if all(lane.is_done(last.number) for lane in self.lanes):
                break
        assert last is not None, "an open video has a first frame"
        for lane in self.lanes:
            lane.finish(last)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()
