"""Frames to look at, paired and converted as they are scored."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuqa.core.errors import GpuqaError
from gpuqa.scoring.files import with_progress
from gpuqa.scoring.results import Comparison, Result
from gpuqa.video.batch import FrameBatch
from gpuqa.video.conversion.av_frames import to_rgb
from gpuqa.video.pairing.inputs import Pairing, Source
from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.picture import Picture
from gpuqa.video.reading.pipes import is_pipe

_CELL = 16


class PicturePair(NamedTuple):
    number: int
    seconds: float
    reference: Picture
    distorted: Picture
    matrix: str  # To show both with.

    def rgb(self) -> tuple[np.ndarray, np.ndarray]:
        return to_rgb(self.reference, self.matrix), to_rgb(self.distorted, self.matrix)

    def luma_error(self) -> np.ndarray:
        """Reference less distorted, on the 8-bit scale."""
        error = np.subtract(self.reference.planes[0], self.distorted.planes[0], dtype=np.float32)
        return error / (1 << self.reference.format.bits - 8)

    def worst_area(self, most_width: int, most_height: int) -> tuple[int, int, int, int]:
        """(left, top, right, bottom) of the part with most squared error. Of equals, the best centred."""
        cells = np.square(self.luma_error(), dtype=np.float64)
        sides = cells.shape
        for axis, side in enumerate(sides):
            cells = np.add.reduceat(cells, np.arange(0, side, _CELL), axis)
        down, across = sizes = min(most_height, sides[0]), min(most_width, sides[1])
        windows, spans = cells, [-(-size // _CELL) for size in sizes]
        for axis, span in enumerate(spans):
            windows = np.lib.stride_tricks.sliding_window_view(windows, span, axis).sum(-1)
        best = np.argwhere(windows >= windows.max() * (1 - 1e-9))
        off_centre = np.abs(best + np.divide(spans, 2) - np.unravel_index(cells.argmax(), cells.shape)).sum(1)
        corner = best[off_centre.argmin()]
        top, left = np.where(corner + 1 == windows.shape, np.subtract(sides, sizes), corner * _CELL).tolist()
        return left, top, left + across, top + down


def picture_pairs(
    comparison: Comparison, result: Result, frames: Iterable[int], sources: Sequence[Source] = ()
) -> Iterator[PicturePair]:
    """Those frames, in order. `sources` are the two that `compare` was given, if they were not paths."""
    numbers = sorted({int(frame) for frame in frames})
    reference, distorted = sources or (comparison.reference_path, result.path)
    for path in filter(is_pipe, (comparison.reference_path, result.path)):
        raise GpuqaError(f"{path}: a pipe cannot be read again for pictures; save it to a file first")
    if not numbers:
        return
    options = replace(comparison.pairing, offset=result.offset, shortest=True)
    others = None if comparison.is_one_video else [distorted]
    with Pairing(reference, others, options, only=numbers, threads=1 if sources else None) as pairs:
        pairs.start()
        for number, (pair,) in pairs:
            assert pair and pair.reference.picture and pair.distorted.picture
            both = pair.reference.picture, pair.distorted.picture
            yield PicturePair(number, pair.reference.seconds, *both, _display_matrix(pairs, options))


def frame_pairs(
    comparison: Comparison, result: Result, frames: Iterable[int]
) -> Iterator[tuple[int, FrameBatch, FrameBatch]]:
    """(number, reference, distorted) of those frames in order, paired and converted as they were scored."""
    for number, seconds, *pictures, _ in picture_pairs(comparison, result, frames):
        ref, dist = (
            FrameBatch(
                tuple(plane[None] for plane in each.planes), each.format, each.colour, [number], [seconds]
            )
            for each in pictures
        )
        yield number, ref.to("cpu"), dist.to("cpu")


class CommonFrames(Pairing):
    """For showing several videos beside their reference."""

    @property
    def matrix(self) -> str:
        return _display_matrix(self, self._options)

    def pictures(self, progress: bool) -> Iterator[list[Picture]]:
        """Of each frame that all the videos have, the reference's first."""
        self.start()
        for step in with_progress(self) if progress else self:
            if len(present := [pair for pair in step.pairs if pair]) == len(step.pairs):
                frames = present[0].reference, *(pair.distorted for pair in present)
                yield [frame.picture for frame in frames if frame.picture]


def _display_matrix(pairs: Pairing, options: PairingOptions) -> str:
    colour = pairs.inputs[0].match.reference.colour_of(pairs.reference.colour)
    return colour.display_matrix(pairs.reference.format.height, options.matrix)
