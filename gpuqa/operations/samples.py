"""Stored samples as numbers to compute with, on any device."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

_DEVICES_WITHOUT_FLOAT64 = ("mps",)


def widest_float(device: torch.device) -> torch.dtype:
    return torch.float32 if device.type in _DEVICES_WITHOUT_FLOAT64 else torch.float64


def to_integer(samples: Tensor) -> Tensor:
    """Integer samples as int64. Few operations take uint16, on some devices not even a conversion."""
    if samples.dtype == torch.uint16:
        return samples.view(torch.int16).long() & 0xFFFF
    return samples.long()


def to_stored(samples: Tensor, peak: int) -> Tensor:
    """Integers from 0 to `peak` as uint8, or above 8 bits as uint16."""
    return samples.to(torch.uint8) if peak <= 255 else samples.to(torch.int16).view(torch.uint16)


def to_float(samples: Tensor) -> Tensor:
    """Integers as float64 (float32 on MPS, which has no float64), and floats as at least float32."""
    if samples.is_floating_point():
        return samples.to(torch.promote_types(samples.dtype, torch.float32))
    return to_integer(samples).to(widest_float(samples.device))


def weighted_sum(parts: Iterable[Tensor], weights: Sequence[float]) -> Tensor:
    first, *others = parts
    total = first * weights[0]
    for part, weight in zip(others, weights[1:], strict=True):
        total.add_(part, alpha=weight)
    return total


def as_blocks(picture: Tensor, side: int) -> Tensor:
    """`[..., H, W]` as whole blocks `[..., H // side, side, W // side, side]`, without the rest."""
    down, across = picture.shape[-2] // side, picture.shape[-1] // side
    whole = picture[..., : down * side, : across * side]
    return whole.unflatten(-1, (across, side)).unflatten(-3, (down, side))


def block_sums(picture: Tensor, side: int) -> Tensor:
    return as_blocks(picture, side).sum((-3, -1))


def to_exact(samples: Tensor) -> Tensor:
    """Integers as int64, whose sums are exact, and floats as at least float32."""
    return to_float(samples) if samples.is_floating_point() else to_integer(samples)
