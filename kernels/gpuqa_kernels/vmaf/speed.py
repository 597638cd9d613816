"""SpEED on chroma, and its steps after the sampling, which are small. They take NumPy arrays or tensors."""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from gpuqa_kernels.frames import Frames

STRIDE = 16
BLOCK = 5
LEAST_EIGENVALUE = 1e-6  # Below this, a covariance is singular and the plane has no score.
ENTROPY_OFFSET = BLOCK**2 * math.log2(2 * math.pi * math.e)


def _gaussian(taps: int, sigma: float) -> tuple[float, ...]:
    bell = [math.exp(-0.5 * ((tap - taps // 2) / sigma) ** 2) for tap in range(taps)]
    return tuple(value / math.fsum(bell) for value in bell)


ANTI_ALIAS, LOCAL_MEAN = _gaussian(9, 3.6), _gaussian(3, 0.6)


class Settings(NamedTuple):
    """The operation's options."""

    prescale: float
    noise: float
    floor: float  # Blocks with less than (1 + floor) times the noise in both pictures are invisible.
    mix: tuple[float, float]  # The distorted block's share of the variance that weighs each of the two.

    def scaled(self, side: int) -> int:
        return int(side * self.prescale + 0.5)

    def sources(self, side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each sample after the bilinear prescaling: the two that it lies between, and how far along."""
        places = (np.arange(self.scaled(side)) + 0.5) * (side / self.scaled(side)) - 0.5
        return np.floor(places).astype(int), np.ceil(places).astype(int), places % 1

    @property
    def least_loss(self) -> float:
        """Of a visible block. Exactly 0 makes VMAF guess; under these mixes libvmaf's rounding avoids it."""
        return 1e-9 if self.mix[0] == 0 < self.mix[1] < 1 else 0.0

    @property
    def least_entropy(self) -> float:
        return BLOCK**2 * math.log2((1 + self.floor) * self.noise) + ENTROPY_OFFSET


def chroma_planes(planes: Any) -> list[Any]:
    """Without the last sample of a side that subsamples an odd one."""
    luma, chroma = planes[0].shape[1:], planes[1].shape[1:]
    height, width = (full if part == full else full // 2 for full, part in zip(luma, chroma, strict=True))
    return [plane[:, :height, :width] for plane in planes[1:]]


@functools.cache
def sampling(side: int, settings: Settings) -> np.ndarray:
    """Prescaling, smoothing and decimation as one filter. For each result: its first sample, then weights."""
    (before, after, along), scaled, reach = (
        settings.sources(side),
        settings.scaled(side),
        len(ANTI_ALIAS) // 2,
    )
    rows = np.arange(scaled // STRIDE)[:, None]
    taps = abs(rows * STRIDE + np.arange(-reach, reach + 1))
    count = (after[taps].max(1) - before[taps].min(1)).max() + 1
    first = before[taps].min(1, keepdims=True).clip(max=side - count)
    weights = np.zeros((len(rows), count))
    for source, share in ((before, 1 - along), (after, along)):
        np.add.at(weights, (rows, source[taps] - first), share[taps] * ANTI_ALIAS)
    return np.hstack([first, weights])


class Blocks(NamedTuple):
    """Of planes `[...]`: a variance and an entropy for each block, and whether they mean anything."""

    variances: Any
    entropies: Any
    regular: Any


def covariances(xp: ModuleType, small: Any) -> tuple[Any, Any]:
    """Of planes `[..., H, W]`: the windows' covariance `[..., 25, 25]`, and blocks `[..., 25, B]`."""
    mean = small
    for _ in range(2):
        padded = xp.concatenate([mean[..., 1:2], mean, mean[..., -2:-1]], -1)
        mean = ((padded[..., :-2] + padded[..., 2:]) * LOCAL_MEAN[0] + mean * LOCAL_MEAN[1]).swapaxes(-1, -2)
    detail, shape = small - mean, (*small.shape[:-2], BLOCK**2, -1)
    down, across = (side // BLOCK * BLOCK - BLOCK + 1 for side in small.shape[-2:])
    shifted = [detail[..., y : y + down, x : x + across] for y in range(BLOCK) for x in range(BLOCK)]
    windows, count = xp.stack(shifted, -3), down * across
    means = windows.reshape(shape).mean(-1)[..., None]  # Near zero, so taking them off later costs no digits.
    # Row by row: for one large product BLAS wakes its threads, which then spin on the kernels' cores.
    rows = windows.swapaxes(-2, -3)
    covariance = (rows @ (rows / count).swapaxes(-1, -2)).sum(-3) - means * means.swapaxes(-1, -2)
    return covariance, windows[..., ::BLOCK, ::BLOCK].reshape(shape)


def scores(xp: ModuleType, frames: Frames, blocks_of: Callable[[list[Any], Settings], Blocks]) -> Any:
    """`[N, 4]`: the scores of U and V, then whether each has one."""
    settings, shared = Settings(**frames.options), {} if frames.shared is None else frames.shared
    if settings not in shared:
        shared[settings] = blocks_of(chroma_planes(frames.ref), settings)
    ref, dist = shared[settings], blocks_of(chroma_planes(frames.dist), settings)
    ours, theirs = (
        side.entropies * xp.log2(1 + ref.variances + share * (dist.variances - ref.variances))
        for side, share in zip((ref, dist), settings.mix, strict=True)
    )
    visible = xp.maximum(ref.entropies, dist.entropies) >= settings.least_entropy
    regular, losses = (
        ref.regular & dist.regular,
        xp.where(visible, abs(ours - theirs) + settings.least_loss, 0.0),
    )
    return xp.concatenate([xp.where(regular, losses.mean(-1), 0.0), regular], -1)
