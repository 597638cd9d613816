"""PSNR-HVS-M (Ponomarenko and others, 2007), with Daala's overlapping blocks, tables and integer DCT."""

import torch
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual import psnr_hvs as hvs
from torch import Tensor

from gpuqa.metrics.builtin.light import power
from gpuqa.operations import to_exact, to_float


def measure(frames: Frames) -> Tensor:
    """The mean square of the visible error, with the peak at 1. Floats get the DCT without its rounding."""
    pair, peak = to_exact(torch.stack([frames.ref[0], frames.dist[0]])), frames.peak
    if not pair.is_floating_point():
        pair, peak = pair >> hvs.dropped_bits(peak), int(peak) >> hvs.dropped_bits(peak)
    blocks = pair.unfold(2, hvs.BLOCK, hvs.STEP).unfold(3, hvs.BLOCK, hvs.STEP)
    coefficients = to_float(_dct(_dct(blocks, -2), -1)).flatten(-2)
    sensitivity, masking, masked = coefficients.new_tensor(hvs.coefficient_tables(frames.options["plane"]))
    energy = (coefficients.square() * masking).sum(-1)
    mask = power((energy * _evenness(to_float(blocks))).amax(0), 1 / 2) / 32
    visible = ((coefficients[0] - coefficients[1]).abs() - mask[..., None] * masked).clamp(min=0)
    return (visible * sensitivity / peak).square().mean((1, 2, 3))


def _evenness(blocks: Tensor) -> Tensor:
    """The quarters' variances over the whole block's, which is low at an edge."""
    quarters = blocks.unflatten(-1, (2, 4)).unflatten(-3, (2, 4)).var((-3, -1)).mean((-2, -1))
    return quarters / blocks.var((-2, -1)).clamp(min=1e-20)


def _dct(blocks: Tensor, axis: int) -> Tensor:
    """Butterflies make the even and the odd half, and rotations finish each."""
    v = blocks.unbind(axis)
    outer, second, third, inner = v[0] - v[7], v[1] + v[6], v[2] - v[5], v[3] + v[4]
    ends, middles = v[0] - _half(outer) + _half(inner), _half(second) - v[2] + _half(third)
    c0, c4 = _turned(ends, middles - second, hvs.EIGHTH_TURN)
    c6, c2 = _turned(ends - inner, middles, hvs.THREE_SIXTEENTHS_TURN)
    a, b = _turned(third, v[6] - _half(second), hvs.SCALED_EIGHTH_TURN)
    a, c = _half(outer) - a, _half(b) - _half(inner) + v[4]
    c7, c1 = _turned(c, outer - a, hvs.LEAST_TURN)
    c5, c3 = _turned(b - c, a, hvs.MIDDLE_TURN)
    return torch.stack([c0, c1, c2, c3, c4, c5, c6, c7], axis)


def _half(x: Tensor) -> Tensor:
    return x / 2 if x.is_floating_point() else x.div(2, rounding_mode="trunc")


def _turned(x: Tensor, y: Tensor, shears: tuple[int, int, int]) -> tuple[Tensor, Tensor]:
    for factor in shears:
        size, unit = y * abs(factor), 1 << hvs.SHEAR_BITS
        shear = size / unit if y.is_floating_point() else (size + unit // 2) // unit
        x, y = y, x + shear if factor > 0 else x - shear
    return y, x
