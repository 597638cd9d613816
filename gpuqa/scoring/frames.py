"""Frames to look at, paired and converted as they are scored."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from gpuqa_kernels.frames import Frames

from gpuqa.core import GpuqaError
from gpuqa.metrics import Metric, plan_metrics, setup_of
from gpuqa.scoring.files import with_progress
from gpuqa.scoring.results import Comparison, Result
from gpuqa.video import Conversion, Converter, Match, Pair, Pairing, Picture, Source, is_pipe, to_rgb

_CELL = 16
_BAND_SAMPLES = 1 << 20


class PicturePair(NamedTuple):
    number: int
    seconds: float
    reference: Picture
    distorted: Picture
    matrix: str  # To show both with.
    loss_maps: dict[str, np.ndarray]  # By metric: from 0 for none to 1 at the end of its scale.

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

    `mapped` are those of its metrics whose quality maps are wanted.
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
        match = pairs.inputs[0].match
        pairs.start()
        last: list[PicturePair] = []
        for number, (pair,) in pairs:
            assert pair is not None
            maps = {metric.name: _loss_map(metric, comparison.settings, match, pair) for metric in mapped}
            ref, dist = _as_scored(pair, match, is_blended="alpha_blended" in result.note_codes)
            found = PicturePair(number, pair.reference.seconds, ref, dist, match.display_matrix, maps)
            if number == numbers[-1]:
                last = [found]  # It waits until the decoders have let go of their frames.
            else:
                yield found
    yield from last


def _converted(pair: Pair, match: Match, rgb: bool, background: float | None = None) -> list[Picture]:
    sides = zip(match.conversions(rgb, background), (pair.reference, pair.distorted), strict=True)
    return [Converter(conversion)(frame.picture) for conversion, frame in sides if frame.picture]


def _as_scored(pair: Pair, match: Match, is_blended: bool) -> list[Picture]:
    """As YUV. Without the blending and the curves, the pictures would not show the error that was scored."""
    greys = match.showing.backgrounds if is_blended else ()
    if not (greys or any(space.curves for space in match.spaces)):
        return _converted(pair, match, rgb=False)
    to_yuv = Converter(Conversion(replace(match.format, chroma="444"), match.display_matrix))
    return [*map(to_yuv, _converted(pair, match, True, *greys[:1]))]


def _loss_map(
    metric: Metric, settings: Mapping[str, Mapping[str, Any]], match: Match, pair: Pair
) -> np.ndarray:
    options = {key: value for key, value in settings.get(metric.name, {}).items() if key in metric.options}
    plan = plan_metrics([metric.name], setup_of(match), {metric.name: options}, match.showing).pictures[0]
    (call,), scale = plan.recipes[metric.name].calls, metric.quality_map
    assert scale is not None
    pictures = _converted(pair, match, plan.setup.colour.rgb, plan.background)
    ref, dist = ([np.array(picture.planes[at][None]) for at in call.planes] for picture in pictures)
    scores = scale.function(Frames(ref, dist, plan.setup.format.peak, call.options))[0].numpy()
    scores -= scale.best  # In place, since an 8K map takes 130 MB.
    scores /= scale.worst - scale.best
    return scores.clip(0, 1, out=scores)


class CommonFrames(Pairing):
    """For showing several videos beside their reference."""

    @property
    def matrix(self) -> str:
        return self.inputs[0].match.display_matrix

    def pictures(self, progress: bool) -> Iterator[tuple[int, list[Picture]]]:
        """The number of each frame that all the videos have, and its pictures, the reference's first."""
        conversions = self.inputs[0].match.reference, *(video.match.distorted for video in self.inputs)
        converters = [*map(Converter, conversions)]
        self.start()
        for step in with_progress(self) if progress else self:
            if len(present := [pair for pair in step.pairs if pair]) == len(step.pairs):
                frames = zip(
                    converters, (present[0].reference, *(pair.distorted for pair in present)), strict=True
                )
                yield step.frame, [convert(frame.picture) for convert, frame in frames if frame.picture]
