"""The CIEDE2000 colour difference, as Sharma, Wu and Dalal (2005) set it out."""

import math

import torch
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual.ciede2000 import (
    BLUE_HUE,
    BLUE_WIDTH,
    GAMMA,
    HUE_TERMS,
    K_C,
    K_H,
    K_L,
    LAB_EPSILON,
    LAB_KAPPA,
    xyz_matrices,
)
from torch import Tensor

from gpuqa.metrics.builtin.light import from_gamma, mixed, power, rgb_signal


def measure(frames: Frames) -> Tensor:
    """The mean difference."""
    sides = zip((frames.ref, frames.dist), xyz_matrices(frames.options).tolist(), strict=True)
    ref, dist = (_lab(rgb_signal(planes, frames.options, frames.peak), to_xyz) for planes, to_xyz in sides)
    return difference(ref, dist).mean((1, 2))


def _lab(signal: Tensor, to_xyz: list[list[float]]) -> Tensor:
    """Not kornia's, whose constants are rounded and whose curve bends elsewhere than libvmaf's."""
    shares = mixed(to_xyz, from_gamma(signal, *GAMMA))
    x, y, z = torch.where(shares > LAB_EPSILON, power(shares, 1 / 3), (LAB_KAPPA * shares + 16) / 116).unbind(
        1
    )
    return torch.stack([116 * y - 16, 500 * (x - y), 200 * (y - z)], 1)


def difference(one: Tensor, two: Tensor, k: tuple[float, float, float] = (K_L, K_C, K_H)) -> Tensor:
    """Between L*a*b* colours along axis 1. Below, the first axis holds the two."""
    light, a, b = torch.stack([one, two]).unbind(2)
    a = a * (1.5 - 0.5 * _vividness(power(a**2 + b**2, 1 / 2).mean(0)))
    chroma = power(a**2 + b**2, 1 / 2)
    hue = torch.atan2(b, torch.where(chroma > 0, a, 1))
    turn = (hue[1] - hue[0] + math.pi) % math.tau - math.pi
    mean_chroma, mean_hue, off_middle = chroma.mean(0), (hue[0] + turn / 2) % math.tau, light.mean(0) - 50

    t = 1 + sum(
        size * (n * mean_hue + math.radians(phase)).cos() for n, (size, phase) in enumerate(HUE_TERMS, 1)
    )
    d_l = (light[1] - light[0]) / (k[0] * (1 + 0.015 * off_middle**2 / (20 + off_middle**2).sqrt()))
    d_c = (chroma[1] - chroma[0]) / (k[1] * (1 + 0.045 * mean_chroma))
    d_h = 2 * power(chroma[0] * chroma[1], 1 / 2) * (turn / 2).sin() / (k[2] * (1 + 0.015 * mean_chroma * t))
    blueness = (-(((mean_hue.rad2deg() - BLUE_HUE) / BLUE_WIDTH) ** 2)).exp()
    rotation = -2 * _vividness(mean_chroma) * (math.radians(60) * blueness).sin()
    return power(d_l**2 + d_c**2 + d_h**2 + rotation * d_c * d_h, 1 / 2)


def _vividness(chroma: Tensor) -> Tensor:
    return power(chroma**7 / (chroma**7 + 25.0**7), 1 / 2)
