"""One pair of frames as pictures: uint8 arrays `[channels, height, width]` at the scored size.

An 8K frame takes 130 MB in floating point, so the work is done in bands of rows. It needs no torch,
whose import alone takes more memory than the pictures.
"""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gpuqa_kernels.constants import GAUSSIAN, SSIM_WINDOW, ssim_constants
from PIL import Image

from gpuqa.metrics import Metric
from gpuqa.report.pictures import DEFAULT_GAIN
from gpuqa.scoring import Comparison, PicturePair, Result, picture_pairs
from gpuqa.video import to_rgb

CLOSE_UP = (352, 288)
_HEAT = (0, 0, 0), (70, 10, 120), (190, 40, 80), (250, 140, 10), (255, 255, 190)  # Lighter at every step.


class FramePictures:
    def __init__(self, pair: PicturePair, gain: float) -> None:
        self.number, self.gain, self.format = pair.number, gain, pair.reference.format
        self._pair, self._lumas = pair, [side.planes[0] for side in (pair.reference, pair.distorted)]
        self.difference = self._in_bands(lambda rows: 128 + gain * pair.luma_error(rows))
        self.worst_area = pair.worst_area(*CLOSE_UP)
        self.is_close_up = self.worst_area == (0, 0, self.format.width, self.format.height)
        # The reader still holds the pair, so each map in floating point is taken out of it.
        maps = pair.loss_maps
        self.heat_maps = {name: self._heat_map(maps.pop(name)) for name in list(maps)}

    @property
    def reference(self) -> np.ndarray:
        """Converted for each use, as `distorted` is, so that the two are not held together."""
        return to_rgb(self._pair.reference, self._pair.matrix).transpose(2, 0, 1)

    @property
    def distorted(self) -> np.ndarray:
        return to_rgb(self._pair.distorted, self._pair.matrix).transpose(2, 0, 1)

    @cached_property
    def similarity(self) -> np.ndarray | None:
        """Luma SSIM from black (0 or less) to white (1), each window at its centre. None for a tiny frame."""
        (reference, distorted), reach = self._lumas, SSIM_WINDOW // 2
        if (height := len(reference)) < SSIM_WINDOW or reference.shape[1] < SSIM_WINDOW:
            return None

        def band(rows: slice) -> np.ndarray:
            tops = np.clip(np.arange(height)[rows] - reach, 0, height - SSIM_WINDOW)
            covered = slice(tops[0], tops[-1] + SSIM_WINDOW)
            values = _ssim_map(reference[covered], distorted[covered], self.format.peak)
            return 255 * np.pad(values[tops - tops[0]], ((0, 0), (reach, reach)), mode="edge")

        return self._in_bands(band)

    def histograms(self) -> np.ndarray:
        """Luma counts of both frames, `[2, 256]`. Above 8 bits, each bin holds several levels."""
        shift, bands = self.format.bits - 8, self._pair.bands()
        return np.array(
            [
                sum(np.bincount((luma[rows] >> shift).clip(0, 255).ravel(), minlength=256) for rows in bands)
                for luma in self._lumas
            ]
        )

    def _heat_map(self, loss: np.ndarray) -> np.ndarray:
        """Over a dim grey copy of the picture, which shows through where there is little damage."""
        picture, places = self.distorted, np.linspace(0, 1, len(_HEAT))
        for rows in self._pair.bands():
            grey = 0.3 * picture[:, rows].mean(0) * (1 - loss[rows])
            for plane, levels in zip(picture, zip(*_HEAT, strict=True), strict=True):
                plane[rows] = (np.interp(loss[rows], places, levels) + grey).round().clip(0, 255)
        return picture

    def _in_bands(self, values_of: Callable[[slice], np.ndarray]) -> np.ndarray:
        picture = np.empty((1, *self._lumas[0].shape), np.uint8)
        for rows in self._pair.bands():
            picture[:, rows] = values_of(rows).round().clip(0, 255)
        return picture


def read_frames(
    comparison: Comparison,
    result: Result,
    frames: Iterable[int],
    gain: float = DEFAULT_GAIN,
    mapped: Sequence[Metric] = (),
) -> Iterator[FramePictures]:
    """The frames as they were scored, in ascending order."""
    return (FramePictures(pair, gain) for pair in picture_pairs(comparison, result, frames, mapped=mapped))


def _ssim_map(reference: np.ndarray, distorted: np.ndarray, peak: int) -> np.ndarray:
    """Of each window that is wholly inside."""
    from scipy.ndimage import correlate1d

    def blurred(picture: np.ndarray) -> np.ndarray:
        reach = SSIM_WINDOW // 2
        return correlate1d(correlate1d(picture, GAUSSIAN, 0)[reach:-reach], GAUSSIAN, 1)[:, reach:-reach]

    x, y, (c1, c2) = reference.astype(float), distorted.astype(float), ssim_constants(peak)
    mean_x, mean_y = blurred(x), blurred(y)
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    structure = (2 * (blurred(x * y) - product) + c2) / (blurred(x**2 + y**2) - squares + c2)
    return (2 * product + c1) / (squares + c1) * structure


def to_image(picture: np.ndarray) -> Image.Image:
    return Image.fromarray(picture[0] if len(picture) == 1 else picture.transpose(1, 2, 0))


def encode(picture: np.ndarray | Image.Image, kind: str = "png", **options: Any) -> bytes:
    """The picture as a PNG or JPEG file."""
    file = io.BytesIO()
    (picture if isinstance(picture, Image.Image) else to_image(picture)).save(file, kind, **options)
    return file.getvalue()
