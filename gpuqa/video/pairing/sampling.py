"""Thumbnails of pictures that are not converted yet."""

from typing import Any

import numpy as np
from gpuqa_kernels.conversion import ACROSS_ONE, filter_for

from gpuqa.video.conversion import levels
from gpuqa.video.conversion.converter import Conversion
from gpuqa.video.format import VideoFormat
from gpuqa.video.pairing.thumbnails import Thumbnail, thumbnail
from gpuqa.video.picture import Picture, cropped


class Sampler:
    """Gives the thumbnail that a picture would have after a conversion, without converting all of it."""

    def __init__(self, conversion: Conversion) -> None:
        self._conversion = conversion
        self._ways: dict[tuple[VideoFormat, bool, bool, bool], _Resampling | None] = {}

    def __call__(self, picture: Picture, fields: bool = False) -> Thumbnail:
        conversion, is_on_host = self._conversion, isinstance(picture.planes[0], np.ndarray)
        picture = cropped(picture, conversion.crop) if conversion.crop else picture
        key = picture.format, picture.colour.rgb, fields or not is_on_host, is_on_host
        if key not in self._ways:
            keeps_luma = picture.planes[0].shape == conversion.target.plane_shapes[0] and not (
                picture.colour.rgb or conversion.level_change(picture.format, is_chroma=False)
            )
            self._ways[key] = None if keeps_luma else _Resampling(conversion, *key[:3])
        if resample := self._ways[key]:
            return resample(picture)
        return thumbnail(
            (cropped(picture, conversion.window) if conversion.window else picture).planes[0], fields=fields
        )


class _Resampling:
    """The scaler's filters and the change of levels, in floating point, at a thumbnail's places."""

    def __init__(self, conversion: Conversion, stored: VideoFormat, is_rgb: bool, fields: bool) -> None:
        target, window, shape = conversion.target, conversion.window, conversion.result.plane_shapes[0]
        ys, xs = (
            np.asarray(thumbnail(np.broadcast_to(axis, shape), fields=fields))
            for axis in np.indices(shape, sparse=True)
        )
        self._shape, self._target = ys.shape, target
        rows, down = _taps(
            stored.height,
            target.height,
            ys[..., 0].ravel() + (window.y if window else 0),
            conversion.by_field,
        )
        columns, across = _taps(stored.width, target.width, xs[0, 0] + (window.x if window else 0), False)
        self._tables: list[Any] = [rows.ravel(), columns.ravel(), down[..., None], across]
        self._gains, self._offset = _luma_levels(conversion, stored, is_rgb)

    def __call__(self, picture: Picture) -> Thumbnail:
        if isinstance(luma := picture.planes[0], np.ndarray):
            return self._resampled(picture.planes).astype(self._target.dtype)
        with luma.reading():
            self._tables = [luma.beside(table) for table in self._tables]
            return luma.of_levels(self._resampled([luma.as_levels()]), self._target.bits)

    def _resampled(self, planes: Any) -> Any:
        rows, columns, down, across = self._tables
        total = self._offset
        for plane, gain in zip(planes, self._gains, strict=False):
            taps = plane[rows][:, columns].reshape(*down.shape[:2], *across.shape)
            total = total + ((taps * across).sum(2) * down).sum(0) * gain
        return total.round().clip(0, self._target.peak).reshape(self._shape)


def _taps(size: int, new_size: int, wanted: np.ndarray, by_field: bool) -> tuple[np.ndarray, np.ndarray]:
    """The places and weights `[taps, wanted]` for some of the scaled samples."""
    starts, weights = filter_for(size, new_size, ACROSS_ONE, by_field)
    places = starts[wanted] + np.arange(weights.shape[1])[:, None]
    return places, np.ascontiguousarray(weights[wanted].T / ACROSS_ONE, np.float32)


def _luma_levels(conversion: Conversion, stored: VideoFormat, is_rgb: bool) -> tuple[list[float], Any]:
    """What each plane is multiplied by, and what is added."""
    new_zero, new_span = levels.nominal_levels(conversion.target, is_chroma=False)
    if is_rgb:
        weights = levels.from_rgb(conversion.matrix, 0, stored.bits, in_pairs=False).weights
        return [weight / sum(weights) * new_span / stored.peak for weight in weights], new_zero
    if not (mixing := conversion.level_change(stored, is_chroma=False)):
        return [1], 0
    return [mixing.weights[0] / 2**mixing.shift], mixing.offset / 2**mixing.shift - 0.5 * (mixing.shift > 0)
