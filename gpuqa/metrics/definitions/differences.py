"""PSNR and the plain differences, which share one pass."""

import torch
from gpuqa_kernels.constants import ABSOLUTE, LARGEST, SIGNED, SQUARED
from torch import Tensor

from gpuqa.metrics.definitions.samples import to_exact
from gpuqa.metrics.interface import Plane

PSNR_CAP_DB = 100.0


def measure(ref: Tensor, dist: Tensor, plane: Plane) -> Tensor:
    """With e = ref - dist: the sums of e^2, e and |e|, the largest |e|, and the highest sample."""
    ref, dist = to_exact(ref).flatten(1), to_exact(dist).flatten(1)
    error = ref - dist
    size = error.abs()
    highest = torch.maximum(ref.amax(1), dist.amax(1))
    return torch.stack([(error * error).sum(1), error.sum(1), size.sum(1), size.amax(1), highest], dim=1)


def decibels(mse: Tensor, peak: float) -> Tensor:
    """10 log10(peak^2 / MSE), capped. The inner clamp keeps the gradient finite for equal pictures."""
    relative = (mse / peak**2).clamp(min=10 ** (-PSNR_CAP_DB / 10 - 1))
    return (10 * torch.log10(1 / relative)).clamp(max=PSNR_CAP_DB)


def psnr(sums: Tensor, plane: Plane) -> tuple[Tensor, Tensor]:
    mse = sums[:, SQUARED] / plane.samples
    return decibels(mse, plane.peak), mse


def sup_diff(sums: Tensor, plane: Plane) -> tuple[Tensor]:
    return (sums[:, LARGEST],)


def mean_diff(sums: Tensor, plane: Plane) -> tuple[Tensor, Tensor]:
    return sums[:, SIGNED] / plane.samples, sums[:, ABSOLUTE] / plane.samples
