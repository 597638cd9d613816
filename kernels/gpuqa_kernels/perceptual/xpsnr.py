"""XPSNR's blocks and constants, as FFmpeg's filter has them."""

import functools
import math
from typing import NamedTuple

import numpy as np

LEAST_SIDE = 48  # Below about this, the blocks have no size.
_UHD_SAMPLES = 3840 * 2160
_TEMPORAL_GAIN = 2

# The high-pass filters. The second gives one value for each 2x2 samples.
HIGH_PASS = (-1, -2, -1), (-2, 12, -2), (-1, -2, -1)
_OUTER, _NEAR, _MIDDLE = (0, -1, -1, -1, -1, 0), (-1, -2, -3, -3, -2, -1), (-1, -3, 12, 12, -3, -1)
HALVING_HIGH_PASS = _OUTER, _NEAR, _MIDDLE, _MIDDLE, _NEAR, _OUTER


class Settings(NamedTuple):
    block: int
    step: int  # 2 where activity is measured at half the size.
    smoothed: bool
    order: int  # Of the difference between frames.
    subsampling: tuple[int, int]

    @classmethod
    def suiting(cls, height: int, width: int, fps: float, subsampling: tuple[int, int]) -> "Settings":
        samples = height * width
        block = 4 * int(32 * math.sqrt(samples / _UHD_SAMPLES) + 0.5)
        return cls(block, 1 + (samples > 2048 * 1152), samples <= 640 * 480, 1 + (fps >= 32), subsampling)

    def block_shape(self, plane: int) -> tuple[int, int]:
        across, down = self.subsampling if plane else (0, 0)
        return self.block >> down, self.block >> across


def error_gain(height: int, width: int, peak: float) -> float:
    """The activity of an average picture of this size and depth."""
    return (peak + 1) * (32 * math.sqrt(height * width / _UHD_SAMPLES)) ** -0.5


@functools.lru_cache(maxsize=16)
def activity_table(height: int, width: int, peak: float, settings: Settings) -> np.ndarray:
    """[3, rows, columns]: the factors of a block's spatial and temporal sums, and its least activity."""
    sizes, inner_sizes = [], []
    for side in (height, width):
        edges = np.append(np.arange(0, side, settings.block), side)
        sizes.append(np.diff(edges))
        inner_sizes.append(np.diff(edges.clip(settings.step, side - settings.step)))  # Where the filter fits.
    inner = np.outer(*inner_sizes)
    table = np.stack(
        [1 / inner.clip(min=1), _TEMPORAL_GAIN / np.outer(*sizes), np.full(inner.shape, (peak + 1) / 64)]
    )
    if settings.step == 2 and sizes[1][-1] <= 14:  # FFmpeg drops the filter's result in so narrow a block.
        table[0, :, -1] = 0
    table[:, inner == 0] = [[0], [0], [1]]
    return table
