"""Bringing pictures to the format in which they are compared."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpuqa.video.colour import MATRIX_CODES, Colour
from gpuqa.video.format import VideoFormat
from gpuqa.video.parsing import Rectangle
from gpuqa.video.picture import Picture, cropped, on_host

if TYPE_CHECKING:
    from gpuqa.video.conversion.swscale import Swscale


class Conversion(NamedTuple):
    """All that decides what a video's pictures become."""

    target: VideoFormat
    matrix: str  # For RGB.
    crop: Rectangle | None = None
    keep_range: bool = False
    window: Rectangle | None = None  # The part of the target that is kept.
    with_rgb: bool = False  # Whether frames also keep their RGB.
    by_field: bool = False  # Whether each field is scaled on its own.

    @property
    def result(self) -> VideoFormat:
        window = self.window
        return replace(self.target, width=window.width, height=window.height) if window else self.target

    def in_rgb(self) -> "Conversion":
        """The same crop, size and depth, for planes that stay RGB."""
        return self._replace(target=replace(self.target, chroma="444", full_range=True), with_rgb=False)

    def colour_of(self, stored: Colour) -> Colour:
        if not stored.rgb:
            return stored
        return replace(stored, matrix=MATRIX_CODES[self.matrix], range_stated=True, rgb=False)


class Converter:
    """Crops pictures and converts them to the target, whatever format each arrives in."""

    def __init__(self, conversion: Conversion, stay_rgb: bool = False) -> None:
        self._conversion, self._stay_rgb = conversion, stay_rgb
        self.target, self._matrix, self._crop, self._keep_range, self._window = conversion[:5]

    @cached_property
    def _swscale(self) -> "Swscale":
        from gpuqa.video.conversion.swscale import Swscale

        return Swscale()

    def __call__(self, picture: Picture) -> Picture:
        picture = self._converted(cropped(picture, self._crop) if self._crop else picture)
        return cropped(picture, self._window) if self._window else picture

    def _converted(self, picture: Picture) -> Picture:
        if picture.colour.rgb and not self._stay_rgb:
            colour = self._conversion.colour_of(picture.colour)
            picture = self._swscale.from_rgb(picture, self.target, self._matrix, colour)
        if picture.format == self.target:
            return picture
        if len(picture.planes) < len(self.target.plane_names):
            picture = _with_neutral_chroma(picture)
        sized = enumerate(zip(picture.planes, self.target.plane_shapes, strict=False))
        is_yuv = not picture.colour.rgb
        planes = tuple(
            self._plane(plane, picture.format, shape, is_yuv and at > 0) for at, (plane, shape) in sized
        )
        return Picture(planes, self.target, picture.colour)

    def _plane(
        self, plane: np.ndarray, stored: VideoFormat, shape: tuple[int, int], is_chroma: bool
    ) -> np.ndarray:
        target = self.target
        if stored.full_range != target.full_range and not self._keep_range:
            plane = range_table(stored, target, is_chroma).take(on_host(plane), mode="clip")
        elif stored.bits != target.bits:
            plane = _change_depth(on_host(plane), stored, target, is_chroma)
        if tuple(plane.shape) == shape:
            return plane
        if not self._conversion.by_field or min(plane.shape[0], shape[0]) < 2:
            return self._swscale.scaled(plane, shape, target.bits, is_chroma)
        woven = np.empty(shape, target.dtype)
        for first in (0, 1):
            field = woven[first::2]
            field[...] = self._swscale.scaled(plane[first::2], field.shape, target.bits, is_chroma)
        return woven


def _with_neutral_chroma(picture: Picture) -> Picture:
    full = replace(picture.format, chroma="444")
    neutral = np.full(full.plane_shapes[1], 1 << full.bits - 1, full.dtype)
    return Picture((picture.planes[0], neutral, neutral), full, picture.colour)


def _change_depth(plane: np.ndarray, stored: VideoFormat, target: VideoFormat, is_chroma: bool) -> np.ndarray:
    if target.bits < stored.bits:
        return range_table(stored, replace(target, full_range=stored.full_range), is_chroma).take(
            plane, mode="clip"
        )
    shift = target.bits - stored.bits
    deeper = np.left_shift(plane, shift, dtype=target.dtype)
    if stored.full_range and not is_chroma:  # White must stay white: repeat the top bits, as FFmpeg does.
        deeper |= plane >> (stored.bits - shift)
    return deeper


@lru_cache(maxsize=16)
def range_table(stored: VideoFormat, target: VideoFormat, is_chroma: bool) -> np.ndarray:
    """The nearest level in `target`'s range and depth for each level of `stored`."""
    (zero, span), (new_zero, new_span) = (nominal_levels(side, is_chroma) for side in (stored, target))
    levels = (np.arange(stored.peak + 1) - zero) * new_span / span + new_zero
    return np.floor(levels + 0.5).clip(0, target.peak).astype(target.dtype)


def nominal_levels(video_format: VideoFormat, is_chroma: bool) -> tuple[int, int]:
    """The level of black or of no colour, and the nominal span."""
    scale = 1 << video_format.bits - 8
    if video_format.full_range:
        return 128 * scale if is_chroma else 0, video_format.peak
    return (128 * scale, 224 * scale) if is_chroma else (16 * scale, 219 * scale)
