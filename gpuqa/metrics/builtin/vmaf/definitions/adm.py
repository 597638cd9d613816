"""Detail losses and additive impairments (Li, Zhang, Ma and Ngan, 2011), at four scales of a wavelet."""

import torch
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.adm import (
    HIGH_TAPS,
    LEAST_COSINE_SQUARED,
    LOW_TAPS,
    MASKING,
    ROUNDINGS,
    UNIT_BITS,
    Rounding,
    pooled_spans,
)
from torch import Tensor

from gpuqa.metrics.builtin.vmaf.definitions.filters import ACROSS, DOWN, levels, rounded, weighted_windows

_LOW_PASS = tuple(tap / 32768 for tap in LOW_TAPS)
# On the differences of neighbours, so that a flat picture gives exactly 0 in float32 too.
_HIGH_PASS = tuple(-sum(HIGH_TAPS[: at + 1]) / 32768 for at in range(3))


def measure(frames: Frames) -> Tensor:
    """`[N, 36]`: for each scale, the mean cubes of the reference's, the restored and the added bands."""
    pair, columns = torch.stack([levels(side[0], frames.peak) for side in (frames.ref, frames.dist)]), []
    spans = zip(pooled_spans(pair.shape[DOWN]), pooled_spans(pair.shape[ACROSS]), strict=True)
    for scale, (rows, across) in enumerate(spans):
        pair, (ref, dist) = _wavelet(pair, UNIT_BITS[scale])
        rounding, (straight, diagonal) = ROUNDINGS[scale], frames.options["weights"][scale]
        weights = ref.new_tensor([straight, straight, diagonal])[:, None, None]
        restored = _restored(ref, dist, frames.options["gain_limit"], rounding.gain)
        restored, added = restored.abs() * weights, (dist - restored).abs() * weights
        steps = 1 / rounding.reference_square
        squares = rounded(ref**2 + 0.5 / steps, steps) if scale else ref**2
        cubes = [squares * ref.abs() * weights**3, _masked_cubes(restored, added, rounding)]
        cubes.append(_masked_cubes(added, restored, rounding) if frames.options["added"] else 0 * added)
        columns += [
            cube[..., rows.start : rows.stop, across.start : across.stop].mean((-2, -1)) for cube in cubes
        ]
    return torch.cat(columns, 1)


def _extended(picture: Tensor, axis: int, after: int) -> Tensor:
    """One sample before, mirrored without the edge, and some after, mirrored with it."""
    end = picture.narrow(axis, picture.shape[axis] - after, after).flip(axis)
    return torch.cat([picture.narrow(axis, 1, 1), picture, end], axis)


def _wavelet(pair: Tensor, unit_bits: tuple[int, int]) -> tuple[Tensor, Tensor]:
    """The next scale, and the horizontal, vertical and diagonal bands `[2, N, 3, H, W]`."""
    for axis, bits in zip((DOWN, ACROSS), unit_bits, strict=True):
        padded = _extended(pair, axis, after=1 + pair.shape[axis] % 2)
        low = weighted_windows(padded, _LOW_PASS, axis, stride=2)
        pair = torch.stack([low, weighted_windows(padded.diff(dim=axis), _HIGH_PASS, axis, stride=2)])
        pair = rounded(pair, 2**bits)
    approximation, *bands = pair.flatten(0, 1)
    return approximation, torch.stack(bands, 2)


def _restored(ref: Tensor, dist: Tensor, gain_limit: float, gain: float) -> Tensor:
    """The part of each distorted coefficient that the reference accounts for.

    That is at most the reference's own, unless the edge kept its direction: then it was only sharpened.
    """
    dot, ref_square, dist_square = (
        (first * second)[:, :2].sum(1, keepdim=True).float().to(ref.dtype)
        for first, second in ((ref, dist), (ref, ref), (dist, dist))
    )
    sharpened = (dot * dot.abs() >= LEAST_COSINE_SQUARED * ref_square * dist_square) & (gain_limit > 1)
    most = torch.where(sharpened, ref * gain_limit, ref)
    return torch.where(sharpened, dist, dist * gain).clamp(most.clamp_max(0), most.clamp_min(0))


def _masked_cubes(bands: Tensor, masker: Tensor, rounding: Rounding) -> Tensor:
    """The cubes of what stands above the masker's 3x3 sum over all bands, whose centre counts twice."""
    centre = around = masker.sum(1, keepdim=True)
    for axis in (DOWN, ACROSS):
        around = weighted_windows(_extended(around, axis, after=1), (1, 1, 1), axis)
    excess = (bands - (around + centre) * MASKING + rounding.slack).clamp_min(0)
    return rounded(excess**2, 1 / rounding.square) * excess
