"""Multi-scale SSIM, after Wang, Simoncelli and Bovik (2003), with pytorch-msssim's pyramid."""

import torch
from gpuqa_kernels.constants import MS_SSIM_WEIGHTS, halving
from torch import Tensor

from gpuqa.metrics.definitions.samples import block_sums, to_float
from gpuqa.metrics.definitions.ssim import comparison_maps
from gpuqa.metrics.interface import Plane


def measure(ref: Tensor, dist: Tensor, plane: Plane) -> Tensor:
    """The mean contrast-structure term at the first four scales, and the mean SSIM at the fifth."""
    ref, dist = to_float(ref), to_float(dist)
    maps = []
    for _ in MS_SSIM_WEIGHTS[:-1]:
        maps.append(comparison_maps(ref, dist, plane.peak)[1])
        ref, dist = _halve(ref), _halve(dist)
    luminance, structure = comparison_maps(ref, dist, plane.peak)
    return torch.stack([terms.mean((-2, -1)) for terms in (*maps, luminance * structure)], dim=1)


def finish(means: Tensor, plane: Plane) -> tuple[Tensor]:
    """The product of the means, each clamped at zero and raised to its weight."""
    powers = [mean**weight for mean, weight in zip(means.relu().unbind(1), MS_SSIM_WEIGHTS, strict=True)]
    return (torch.stack(powers).prod(0),)


def _halve(picture: Tensor) -> Tensor:
    step = halving(*picture.shape[-2:])
    return block_sums(torch.nn.functional.pad(picture, (step.left, 0, step.top, 0)), 2) / 4
