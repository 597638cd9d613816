"""MS-SSIM, from the kernel of SSIM, which also writes each next scale."""

import torch

from gpuqa_kernels.constants import MS_SSIM_LEAST_SIDE, MS_SSIM_WEIGHTS, halving
from gpuqa_kernels.cuda.shrink import small_pictures
from gpuqa_kernels.cuda.ssim import one_scale
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames


def ms_ssim(frames: Frames) -> torch.Tensor:
    """`[N, 5]`: the mean contrast-structure term at four scales, and the mean SSIM at the fifth."""
    (ref, dist), workspace = frames.planes(least=MS_SSIM_LEAST_SIDE), Workspace.of(frames)
    out = workspace.results(len(ref), len(MS_SSIM_WEIGHTS))
    for scale in range(len(MS_SSIM_WEIGHTS) - 1):
        halves = small_pictures(len(ref), halving(ref.shape[1], ref.shape[2]), workspace)
        one_scale(ref, dist, frames.peak, out[:, scale], halves)
        ref, dist = halves.unbind(1)
    one_scale(ref, dist, frames.peak, out[:, -1], None)
    return out
