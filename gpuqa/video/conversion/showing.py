"""Blending and unusual curves, on G, B and R of 16 bits. Few videos need them, so they have no kernels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuqa.video.conversion.curves import Curves, srgb_tables, through_littlecms
from gpuqa.video.picture import Alpha, Planes, on_host

_PEAK = 0xFFFF


def blended(planes: Planes, alphas: Sequence[Alpha | None], background: float) -> Planes:
    """On a grey. Viewers blend the signals, not the light."""
    cover = np.ones(planes[0].shape, np.float32)
    for frame, alpha in zip(cover, alphas, strict=True):
        if alpha:
            np.clip(alpha.samples / np.float32(alpha.opaque), 0, 1, out=frame)
    share, rest = (_beside(planes[0], own) for own in (cover, (1 - cover) * (background * _PEAK) + 0.5))
    return tuple(_as(_as(plane, "float32") * share + rest, "uint16") for plane in planes)


def in_srgb_curve(planes: Planes, curves: Curves) -> Planes:
    if (tables := srgb_tables(curves)) is None:
        assert isinstance(curves, bytes)
        shown = through_littlecms(curves, np.array([*map(on_host, planes)]))
        return tuple(_beside(planes[0], plane) for plane in shown)
    if isinstance(planes[0], np.ndarray):
        return tuple(map(np.take, tables, planes))
    on_device = _beside(planes[0], tables.astype(np.int32))  # torch cannot index uint16.
    return tuple(
        _as(table[_as(plane, "int32")], "uint16") for table, plane in zip(on_device, planes, strict=True)
    )


def _beside(plane: Any, array: np.ndarray) -> Any:
    if isinstance(plane, np.ndarray):
        return array
    import torch

    return torch.as_tensor(array, device=plane.device)


def _as(plane: Any, kind: str) -> Any:
    if isinstance(plane, np.ndarray):
        return plane.astype(kind)
    from gpuqa.operations import to_integer, to_stored

    if kind == "uint16":
        return to_stored(plane.int(), _PEAK)
    return to_integer(plane).float() if kind == "float32" else to_integer(plane)
