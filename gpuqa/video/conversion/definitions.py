"""The two operations that all conversions are made of, in plain torch."""

import torch
from gpuqa_kernels.conversion import Filter, Mixing, Scaling
from gpuqa_kernels.frames import Frames
from torch import Tensor

from gpuqa.operations import to_integer, to_stored


def mix(frames: Frames) -> Tensor:
    weights, offset, shift, highest, in_pairs = Mixing.of(frames.options)
    first, *others = (weight * to_integer(plane) for weight, plane in zip(weights, frames.dist, strict=False))
    total = sum(others, first)
    if in_pairs:
        total = total[..., :-1:2] + total[..., 1::2]
    return to_stored((total + offset >> shift).clamp(0, highest), highest)


def scale(frames: Frames) -> Tensor:
    scaling = Scaling.of(frames.dist[0].shape, frames.peak, frames.options)
    rows = (_filtered(to_integer(frames.dist[0]), scaling.across) >> scaling.across_shift).clamp(
        max=scaling.cap
    )
    rows = (rows * scaling.gain + scaling.offset >> scaling.gain_shift).clamp(max=scaling.cap)
    total = _filtered(rows.mT, scaling.down).mT + (1 << scaling.down_shift - 1)
    return to_stored((total >> scaling.down_shift).clamp(0, scaling.peak).contiguous(), scaling.peak)


def _filtered(samples: Tensor, taps: Filter) -> Tensor:
    """Along the last axis."""
    starts, weights = (torch.tensor(table, dtype=torch.int64, device=samples.device) for table in taps)
    total = samples[..., starts] * weights[:, 0]
    for tap in range(1, weights.shape[1]):
        total += samples[..., starts + tap] * weights[:, tap]
    return total
