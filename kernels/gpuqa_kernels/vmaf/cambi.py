"""CAMBI, the banding index. Levels are 10-bit ones."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

SCALE_WEIGHTS = (16, 8, 4, 2, 1)
STEPS = 4  # Steps of 1 to 4 levels count as bands, each weighted by its height.
MASK_SIDE = 7
MOST_WINDOW = 127

TEXTURED = 1 << 11  # Kernels add this to the level of a sample that is masked out.
FULL_CONTRAST = 1 << 20  # Kernels keep contrasts as integers, which are all below this.


class Settings(NamedTuple):
    """The operation's options."""

    size: tuple[int, int] | None  # The encode's width and height, if it was scaled up.
    dithered: bool  # Whether it had fewer than 10 bits.
    least_flat: int  # Of the 7x7 samples around one, how many must be flat for it to count.
    halved: bool  # Whether the first scale is already at half size.
    window: int
    visible: tuple[tuple[int, int], ...]  # For each step, the lowest and highest level at which it shows.
    share: float  # Of the samples, the worst of which are averaged.

    def strides(self) -> Iterator[int]:
        """For each scale, the step between the samples that it takes from the one before."""
        return (2 if scale or self.halved else 1 for scale in range(len(SCALE_WEIGHTS)))

    def worst_count(self, height: int, width: int) -> int:
        return max(1, int(self.share * (height * width)))

    def encode_samples(self, height: int, width: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The rows and columns nearest to the encode's own; None if they are all."""
        if not self.size or self.size == (width, height) or self.size[0] > width or self.size[1] > height:
            return None
        return _nearest(height, self.size[1]), _nearest(width, self.size[0])


def _nearest(side: int, count: int) -> np.ndarray:
    steps = np.full(count, np.float32(side) / np.float32(count))
    steps[0] = steps[0] / 2 - 0.5
    # Added up in float32, whose drift decides between two samples that are equally near.
    return (steps.cumsum().astype(np.float64) + 0.5).astype(np.int64).clip(max=side - 1)
