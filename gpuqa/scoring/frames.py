"""Frames to look at, paired and converted as they are scored."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from gpuqa_kernels.frames import Frames

from gpuqa.core.errors import GpuqaError
from gpuqa.metrics.catalog import METRICS
from gpuqa.metrics.interface import Metric
from gpuqa.metrics.runtime.plan import Plan
from gpuqa.scoring.files import with_progress
from gpuqa.scoring.planning import plan_input, rgb_pair, shown_colour
from gpuqa.scoring.results import Comparison, Result
from gpuqa.video.batch import FrameBatch
from gpuqa.video.conversion.av_frames import to_rgb
from gpuqa.video.pairing.distorted import Pair
from gpuqa.video.pairing.inputs import Pairing, Source
from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.picture import Picture
from gpuqa.video.reading.pipes import is_pipe

_CELL = 16
_BAND_SAMPLES = 1 << 20


class PicturePair(NamedTuple):
    number: int
    seconds: float
    reference: Picture
    distorted: Picture
    matrix: str  # To show both with.
    damage: Mapping[str, np.ndarray] = {}  # By metric: from 0 for none to 1 at the end of its scale.

    def rgb(self) -> tuple[np.ndarray, np.ndarray]:
        return to_rgb(self.reference, self.matrix), to_rgb(self.distorted, self.matrix)

    def bands(self) -> list[slice]:
        """The rows in parts, so that a large frame is never held in floating point as a whole."""
        height, width = self.reference.planes[0].shape
        step = _CELL * max(1, _BAND_SAMPLES // (_CELL * width))
        return [slice(top, top + step) for top in range(0, height, step)]

    def luma_error(self, rows: slice = slice(None)) -> np.ndarray:
        """Reference less distorted, on the 8-bit scale."""
        error = np.subtract(self.reference.planes[0][rows], self.distorted.planes[0][rows], dtype=np.float32)
        return error / (1 << self.reference.format.bits - 8)

    def worst_area(self, most_width: int, most_height: int) -> tuple[int, int, int, int]:
        """(left, top, right, bottom) of the part with most squared error. Of equals, the best centred."""
        cells = np.concatenate([_cell_sums(self.luma_error(rows)) for rows in self.bands()])
        sides = self.reference.planes[0].shape
        down, across = sizes = min(most_height, sides[0]), min(most_width, sides[1])
        windows, spans = cells, [-(-size // _CELL) for size in sizes]
        for axis, span in enumerate(spans):
            windows = np.lib.stride_tricks.sliding_window_view(windows, span, axis).sum(-1)
        best = np.argwhere(windows >= windows.max() * (1 - 1e-9))
        off_centre = np.abs(best + np.divide(spans, 2) - np.unravel_index(cells.argmax(), cells.shape)).sum(1)
        corner = best[off_centre.argmin()]
        top, left = np.where(corner + 1 == windows.shape, np.subtract(sides, sizes), corner * _CELL).tolist()
        return left, top, left + across, top + down


def _cell_sums(error: np.ndarray) -> np.ndarray:
    cells = np.square(error, dtype=np.float64)
    for axis, side in enumerate(error.shape):
        cells = np.add.reduceat(cells, np.arange(0, side, _CELL), axis)
    return cells


def picture_pairs(
    comparison: Comparison,
    result: Result,
    frames: Iterable[int],
    sources: Sequence[Source] = (),
    mapped: Sequence[Metric] = (),
) -> Iterator[PicturePair]:
    """Those frames, in order. `sources` are the two that `compare` was given, if they were not paths.

    `mapped` are those of its metrics whose damage maps are wanted.
    """
    numbers = sorted({int(frame) for frame in frames})
    reference, distorted = sources or (comparison.reference_path, result.path)
    for path in filter(is_pipe, (comparison.reference_path, result.path)):
        raise GpuqaError(f"{path}: a pipe cannot be read again for pictures; save it to a file first")
    if not numbers:
        return
    options = replace(comparison.pairing, offset=result.offset, shortest=True)
    others = None if comparison.is_one_video else [distorted]
    with Pairing(reference, others, options, only=numbers, threads=1 if sources else None) as pairs:
        given = {
            one.name: {
                key: value
                for key, value in comparison.settings.get(one.name, {}).items()
                if key in one.options
            }
            for one in mapped
        }
        plans = (
            plan_input(pairs, pairs.inputs[0], mapped, given, options.matrix, "yuv", "torch")
            if mapped
            else []
        )
        pairs.start()
        last: list[PicturePair] = []
        for number, (pair,) in pairs:
            assert pair and pair.reference.picture and pair.distorted.picture
            both = pair.reference.picture, pair.distorted.picture
            damage = {name: _damage(plan, name, pair) for plan in plans for name in plan.recipes}
            found = PicturePair(
                number, pair.reference.seconds, *both, _display_matrix(pairs, options), damage
            )
            if number == numbers[-1]:
                last = [found]  # It waits until the decoders have let go of their frames.
            else:
                yield found
    yield from last


def _damage(plan: Plan, name: str, pair: Pair) -> np.ndarray:
    shown, (call,), scale = (
        rgb_pair(pair) if plan.setup.colour.rgb else pair,
        plan.recipes[name].calls,
        METRICS.get(name).damage_map,
    )
    assert scale and shown and shown.reference.picture and shown.distorted.picture
    ref, dist = (
        [np.array(picture.planes[at][None]) for at in call.planes]
        for picture in (shown.reference.picture, shown.distorted.picture)
    )
    scores = scale.function.on(Frames(ref, dist, plan.setup.format.peak, call.options))[0].numpy()
    return ((scores - scale.best) / (scale.worst - scale.best)).clip(0, 1)


def frame_pairs(
    comparison: Comparison, result: Result, frames: Iterable[int]
) -> Iterator[tuple[int, FrameBatch, FrameBatch]]:
    """(number, reference, distorted) of those frames in order, paired and converted as they were scored."""
    for number, seconds, reference, distorted, *_ in picture_pairs(comparison, result, frames):
        ref, dist = (
            FrameBatch(
                tuple(plane[None] for plane in each.planes), each.format, each.colour, [number], [seconds]
            )
            for each in (reference, distorted)
        )
        yield number, ref.to("cpu"), dist.to("cpu")


class CommonFrames(Pairing):
    """For showing several videos beside their reference."""

    @property
    def matrix(self) -> str:
        return _display_matrix(self, self._options)

    def pictures(self, progress: bool) -> Iterator[tuple[int, list[Picture]]]:
        """The number of each frame that all the videos have, and its pictures, the reference's first."""
        self.start()
        for step in with_progress(self) if progress else self:
            if len(present := [pair for pair in step.pairs if pair]) == len(step.pairs):
                frames = present[0].reference, *(pair.distorted for pair in present)
                yield step.frame, [frame.picture for frame in frames if frame.picture]


def _display_matrix(pairs: Pairing, options: PairingOptions) -> str:
    return shown_colour(pairs, pairs.inputs[0], options.matrix).display_matrix(
        pairs.reference.format.width, pairs.reference.format.height
    )
