"""Multi-scale SSIM, after Wang, Simoncelli and Bovik (2003), with pytorch-msssim's pyramid."""

import torch
from gpuqa_kernels.constants import MS_SSIM_WEIGHTS, halving
from gpuqa_kernels.frames import Frames
from torch import Tensor

from gpuqa.metrics.builtin.ssim.definition import comparison_maps
from gpuqa.operations import block_sums, to_float


def measure(frames: Frames) -> Tensor:
    """The mean contrast-structure term at the first four scales, and the mean SSIM at the fifth."""
    ref, dist = to_float(frames.ref[0]), to_float(frames.dist[0])
    maps = []
    for _ in MS_SSIM_WEIGHTS[:-1]:
        maps.append(comparison_maps(ref, dist, frames.peak)[1])
        ref, dist = _halve(ref), _halve(dist)
    luminance, structure = comparison_maps(ref, dist, frames.peak)
    return torch.stack([terms.mean((-2, -1)) for terms in (*maps, luminance * structure)], dim=1)


def _halve(picture: Tensor) -> Tensor:
    step = halving(*picture.shape[-2:])
    return block_sums(torch.nn.functional.pad(picture, (step.left, 0, step.top, 0)), 2) / 4
