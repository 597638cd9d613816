"""SpEED on chroma: its settings, its sampling, and the last step, which takes NumPy arrays or tensors."""

import functools
import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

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


def scores(xp: ModuleType, ref: Blocks, dist: Blocks, settings: Settings) -> Any:
    """`[N, 4]`: the scores of U and V, then whether each has one. `xp` is NumPy or torch."""
    change = dist.variances - ref.variances
    of_ref, of_dist = (
        side.entropies * xp.log1p(ref.variances + share * change if share else ref.variances)
        for side, share in zip((ref, dist), settings.mix, strict=True)
    )
    visible = xp.maximum(ref.entropies, dist.entropies) >= settings.least_entropy
    losses = xp.where(visible, abs(of_ref - of_dist) / math.log(2) + settings.least_loss, 0.0)
    regular = ref.regular & dist.regular
    return xp.concatenate([xp.where(regular, losses.mean(-1), 0.0), regular], -1)
