"""Visual information fidelity in the pixel domain (Sheikh and Bovik, 2006), at four scales."""

import math
from collections.abc import Sequence

import torch
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.vif import (
    FLAT_PENALTY,
    FLOAT32_NOISE,
    LEAST_VARIANCE,
    LOGARITHM_BITS,
    NOISE,
    STEPS,
    WEIGHTS,
)
from torch import Tensor

from gpuqa.metrics.builtin.vmaf.definitions.filters import ACROSS, DOWN, MID_GREY, filtered, levels, rounded


def measure(frames: Frames) -> Tensor:
    """`[N, 12]`. For each scale: the reference's information, what is kept of it, and that without gain."""
    pair, columns = torch.stack([levels(side[0], frames.peak) for side in (frames.ref, frames.dist)]), []
    for scale, weights in enumerate(WEIGHTS):
        for axis in (DOWN, ACROSS) if scale else ():
            pair = rounded(filtered(pair, weights, axis, stride=2), STEPS)
        columns += [
            values.mean((-2, -1)) for values in _information(pair, weights, frames.options["gain_limit"])
        ]
    return torch.stack(columns, 1)


def _information(pair: Tensor, weights: Sequence[float], gain_limit: float) -> list[Tensor]:
    """The distorted window is taken as the reference's times a gain, plus noise."""
    variance, distorted_variance, covariance, least = _moments(pair, weights)
    flat, variance = variance < NOISE, variance.clamp_min(NOISE)
    gain = torch.where(distorted_variance > least, covariance / variance, 0).clamp_min(0)
    noise = (distorted_variance - gain * covariance).clamp_min(0) + NOISE
    where_flat = 1 - distorted_variance.clamp_min(0) * FLAT_PENALTY
    kept = (_log2(gain.clamp_max(limit) ** 2 * variance + noise) - _log2(noise) for limit in (gain_limit, 1))
    return [
        _log2(variance + NOISE) - math.log2(NOISE),
        *(torch.where(flat, where_flat, information) for information in kept),
    ]


def _log2(values: Tensor) -> Tensor:
    step = torch.exp2(values.detach().log2().floor() + 1 - LOGARITHM_BITS)
    return torch.log2(values - values.detach() % step)


def _moments(pair: Tensor, weights: Sequence[float]) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Both variances, the covariance, and the least distorted variance that is more than rounding.

    libvmaf rounds the means between the two passes, and squares them uncentred. That moves a variance by
    up to 1, and a score by up to 0.07.
    """
    exact = filtered(pair, weights, DOWN)
    means = filtered(rounded(exact, STEPS), weights, ACROSS)
    shifts = MID_GREY * filtered((rounded(exact, STEPS) - exact).detach(), weights, ACROSS)
    sides = (0, 0), (1, 1), (0, 1)
    products = torch.stack([pair[a] * pair[b] for a, b in sides])
    products = filtered(filtered(products, weights, DOWN), weights, ACROSS)
    moments = [products[at] - means[a] * means[b] - shifts[a] - shifts[b] for at, (a, b) in enumerate(sides)]
    least = LEAST_VARIANCE + FLOAT32_NOISE * (pair.dtype == torch.float32) * products[1]
    return moments[0], moments[1], moments[2], least
