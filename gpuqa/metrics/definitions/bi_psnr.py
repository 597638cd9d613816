"""Brightness-independent PSNR."""

import torch
from torch import Tensor

from gpuqa.core.errors import GpuqaError
from gpuqa.metrics.definitions.differences import decibels
from gpuqa.metrics.definitions.samples import to_integer
from gpuqa.metrics.interface import Plane


def measure(ref: Tensor, dist: Tensor, plane: Plane) -> Tensor:
    """The squared error left when each level of `dist` becomes the rounded mean of `ref` under it."""
    if ref.is_floating_point():
        raise GpuqaError("bi_psnr remaps whole levels, so it needs integer samples; round and convert them")
    if ref.device.type == "mps":  # Its 64-bit scatter has given wrong sums in several releases of torch.
        return measure(ref.cpu(), dist.cpu(), plane).to(ref.device)
    peak = int(plane.peak)
    wanted = to_integer(ref).flatten(1)
    levels = to_integer(dist).flatten(1).clamp(0, peak)  # A stray sample must not index out of the table.
    table = wanted.new_zeros(len(wanted), peak + 1)
    counts = table.scatter_add(1, levels, torch.ones_like(levels)).clamp(min=1)
    sums = table.scatter_add(1, levels, wanted)
    best = (2 * sums + counts) // (2 * counts)
    error = wanted - best.gather(1, levels)
    return (error * error).sum(1)


def finish(sums: Tensor, plane: Plane) -> tuple[Tensor]:
    return (decibels(sums[:, 0] / plane.samples, plane.peak),)
