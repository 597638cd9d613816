"""SSIMULACRA 2.1: three error maps, for three channels of XYB, at up to six scales, under two norms."""

from collections.abc import Iterator

import torch
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual.ssimulacra2 import (
    BLUR,
    C2,
    OPSIN,
    OPSIN_BIAS,
    XYB,
    XYB_OFFSETS,
    norm_weights,
    scale_shapes,
)
from kornia.filters import filter2d_separable
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate

from gpuqa.metrics.builtin.light import mixed, power, rgb_signal, sdr_light
from gpuqa.metrics.builtin.ssimulacra2 import score_of


def measure(frames: Frames) -> Tensor:
    """The weighted sum of all the norms."""
    return torch.stack(
        [(weights * _norms(errors)).sum((1, 2, 3)) for errors, weights in _scales(frames)]
    ).sum(0)


def quality_map(frames: Frames) -> Tensor:
    """`[N, H, W]`: each place's score, from its share of every norm."""
    maps = []
    for errors, weights in _scales(frames, torch.float32):  # Enough to look at, and several times as fast.
        fourth = errors**4 / _norms(errors)[:, :, 1, :, None, None].clamp(min=1e-10) ** 3
        shares = (torch.stack([errors, fourth], 2) * weights[..., None, None]).sum((1, 2, 3))
        maps.append(interpolate(shares[:, None], frames.ref[0].shape[1:], mode="bilinear")[:, 0])
    return score_of(torch.stack(maps).sum(0))


def _scales(frames: Frames, dtype: torch.dtype | None = None) -> Iterator[tuple[Tensor, Tensor]]:
    """Each scale's errors `[N, channel, error, H, W]`, and its weights `[channel, norm, error]`."""
    ref, dist = (
        sdr_light(
            rgb_signal(planes, frames.options, frames.peak).to(dtype).clamp(0, 1), frames.options["transfer"]
        )
        for planes in (frames.ref, frames.dist)
    )
    for weights in ref.new_tensor(norm_weights(len(scale_shapes(*ref.shape[2:])))):
        yield _errors(_xyb(ref), _xyb(dist)), weights
        ref, dist = (avg_pool2d(each, 2, ceil_mode=True) for each in (ref, dist))


def _xyb(light: Tensor) -> Tensor:
    return (
        mixed(XYB, (mixed(OPSIN, light) + OPSIN_BIAS) ** (1 / 3))
        + light.new_tensor(XYB_OFFSETS)[:, None, None]
    )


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
