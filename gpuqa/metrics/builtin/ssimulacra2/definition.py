"""SSIMULACRA 2.1: three error maps, for three channels of XYB, at up to six scales, under two norms."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce

import torch
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual.ssimulacra2 import (
    BLUR,
    C2,
    OPSIN_BIAS,
    REACH,
    XYB,
    XYB_OFFSETS,
    norm_weights,
    opsin_matrices,
    scale_shapes,
)
from kornia.filters import filter2d_separable
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate

from gpuqa.metrics.builtin.light import mixed, power, rgb_signal, sdr_light
from gpuqa.metrics.builtin.ssimulacra2 import score_of

_BAND_SAMPLES = 1 << 17

_Rows = Callable[[int, int], Sequence[Tensor]]  # Both pictures' light, from one row up to another.


def measure(frames: Frames) -> Tensor:
    """The weighted sum of all the norms."""
    ref, dist = _light(frames, 0, frames.ref[0].shape[1])
    sums = []
    for weights in ref.new_tensor(norm_weights(len(scale_shapes(*ref.shape[2:])))):
        sums.append((weights * _norms(_errors(_xyb(ref), _xyb(dist)))).sum((1, 2, 3)))
        ref, dist = _halved(ref), _halved(dist)
    return torch.stack(sums).sum(0)


def quality_map(frames: Frames) -> Tensor:
    """`[N, H, W]`: each place's score, from its share of every norm."""
    shapes = scale_shapes(*frames.ref[0].shape[1:])
    weights = frames.ref[0].new_tensor(norm_weights(len(shapes)), dtype=torch.float32)  # Enough to look at.
    finest: _Rows = partial(_light, frames, dtype=weights.dtype)
    light, coarse = finest, []
    for scale in range(1, len(shapes)):  # First, so that their light is gone before the map is made.
        light = _next_scale(light, shapes[scale - 1])
        coarse.append(_shares(light, shapes[scale], weights[scale]))
    total = _shares(finest, shapes[0], weights[0])
    for shares in coarse:
        total += interpolate(shares[:, None], shapes[0], mode="bilinear")[:, 0]
    for band in total.view(-1).split(_BAND_SAMPLES):
        band[:] = score_of(band)
    return total


def _bands(height: int, width: int) -> list[tuple[int, int]]:
    """A whole 8K frame's errors would take gigabytes. No band splits the rows of a chroma sample."""
    step = 4 * max(1, _BAND_SAMPLES // (4 * width))
    return [(top, min(top + step, height)) for top in range(0, height, step)]


def _shares(light: _Rows, shape: tuple[int, int], weights: Tensor) -> Tensor:
    """One scale's part of the map. The 4-norms must be known first, so the errors are computed twice."""

    def errors() -> Iterator[Tensor]:
        for top, bottom in _bands(*shape):
            first = max(top - REACH, 0)
            yield _errors(*map(_xyb, light(first, bottom + REACH)))[..., top - first : bottom - first, :]

    sums = reduce(Tensor.add_, (band.square().square().sum((-2, -1)) for band in errors()))
    means = sums / math.prod(shape)
    linear, fourth = weights[:, 0], weights[:, 1] / power(means, 1 / 4).clamp(min=1e-10) ** 3
    shares = weights.new_empty(len(means), *shape)
    for (top, bottom), band in zip(_bands(*shape), errors(), strict=True):
        weighted = linear[..., None, None] * band + fourth[..., None, None] * band.square().square()
        shares[:, top:bottom] = weighted.sum((1, 2))
    return shares


def _next_scale(light: _Rows, shape: tuple[int, int]) -> _Rows:
    row = torch.stack([*map(_halved, light(0, 1))])
    halves = row.new_empty(*row.shape[:3], (shape[0] + 1) // 2, row.shape[4])
    for top, bottom in _bands(*shape):
        halves[..., top // 2 : (bottom + 1) // 2, :] = torch.stack([*map(_halved, light(top, bottom))])
    return lambda top, bottom: halves[..., top:bottom, :].unbind()


def _light(frames: Frames, top: int, bottom: int, dtype: torch.dtype | None = None) -> list[Tensor]:
    """L, M and S of both pictures. `top` must be the first row of a chroma sample."""
    down, lights = frames.options["subsampling"][1], []
    for (luma, *chroma), opsin in zip((frames.ref, frames.dist), opsin_matrices(frames.options), strict=True):
        planes = [luma[:, top:bottom], *(plane[:, top >> down : -(-bottom >> down)] for plane in chroma)]
        signal = rgb_signal(planes, frames.options, frames.peak).to(dtype).clamp(0, 1)
        lights.append(mixed(opsin.tolist(), sdr_light(signal, frames.options["transfer"])))
    return lights


def _halved(light: Tensor) -> Tensor:
    return avg_pool2d(light, 2, ceil_mode=True)


def _xyb(light: Tensor) -> Tensor:
    return mixed(XYB, (light + OPSIN_BIAS) ** (1 / 3)) + light.new_tensor(XYB_OFFSETS)[:, None, None]


def _blurred(picture: Tensor) -> Tensor:
    taps = picture.new_tensor([BLUR])
    return filter2d_separable(picture, taps, taps, border_type="constant")


def _errors(ref: Tensor, dist: Tensor) -> Tensor:
    """1 - SSIM without its luminance term's denominator; edges that were added; and edges that were lost."""
    mean_r, mean_d = _blurred(ref), _blurred(dist)
    variances = _blurred(ref**2 + dist**2) - mean_r**2 - mean_d**2
    # The variances less twice the covariance, in a form that is exactly zero for equal pictures.
    unshared = _blurred((ref - dist) ** 2) - (mean_r - mean_d) ** 2
    similarity = (1 - (mean_r - mean_d) ** 2) * (1 - unshared / (variances + C2))
    edges = (1 + (dist - mean_d).abs()) / (1 + (ref - mean_r).abs()) - 1
    return torch.stack([1 - similarity, edges, -edges], 2).clamp(min=0)


def _norms(errors: Tensor) -> Tensor:
    return torch.stack([errors.mean((-2, -1)), power(errors.square().square().mean((-2, -1)), 1 / 4)], 2)
