"""Brightness-independent PSNR."""

import torch
from gpuqa_kernels.frames import Frames
from torch import Tensor

from gpuqa.core import GpuqaError
from gpuqa.operations import to_integer


def measure(frames: Frames) -> Tensor:
    """The squared error left when each level of `dist` becomes the rounded mean of `ref` under it."""
    ref, dist, peak = frames.ref[0], frames.dist[0], int(frames.peak)
    if ref.is_floating_point():
        raise GpuqaError("bi_psnr remaps whole levels, so it needs integer samples; round and convert them")
    if ref.device.type == "mps":  # Its 64-bit scatter has given wrong sums in several releases of torch.
        return measure(Frames([ref.cpu()], [dist.cpu()], peak)).to(ref.device)
    wanted = to_integer(ref).flatten(1)
    levels = to_integer(dist).flatten(1).clamp(0, peak)  # A stray sample must not index out of the table.
    table = wanted.new_zeros(len(wanted), peak + 1)
    counts = table.scatter_add(1, levels, torch.ones_like(levels)).clamp(min=1)
    sums = table.scatter_add(1, levels, wanted)
    best = (2 * sums + counts) // (2 * counts)
    error = wanted - best.gather(1, levels)
    return (error * error).sum(1)
