"""Standing for a long video by samples, and how far to trust them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpuqa.analysis import half_interval
from gpuqa.core import GpuqaError

_SECONDS_FOR_A_SAMPLE = 180
_FEWEST, _MOST = 8, 30
_RESAMPLES = 400


@dataclass(frozen=True)
class Sampling:
    """`count` is by the video's length if None; 0 takes the whole."""

    count: int | None = None
    seconds: float = 10

    def __post_init__(self) -> None:
        if self.count is not None and (self.count < 0 or self.count == 1):
            raise GpuqaError(
                f"--samples {self.count} is too few to estimate the error; give 2 or more, or 0 for the "
                "whole video"
            )
        if not 0 < self.seconds < math.inf:
            raise GpuqaError(f"--sample-seconds {self.seconds} is out of range; give a positive number")

    def places(self, frames: int, seconds: float) -> list[tuple[int, int]]:
        """Each sample's start and length, in the middles of equal stretches. None if they save little."""
        length = max(2, round(min(self.seconds / seconds, 1) * frames))
        count = self.count
        if count is None:
            count = min(max(round(seconds / _SECONDS_FOR_A_SAMPLE), _FEWEST), _MOST)
            count = count if 2 * count * length <= frames else 0
        if count * length >= frames:
            return []
        return [(((2 * at + 1) * frames - count * length) // (2 * count), length) for at in range(count)]


def margin_of(pooled: Callable[[Sequence[int]], float], count: int, share: float) -> float:
    """Half the 95% interval of what `pooled` makes of numbered samples, which are `share` of the whole.

    Whole samples are drawn again, since the frames of one are alike. For a mean this is Student's interval.
    """
    draws = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    deviation = np.std([pooled(draw) for draw in draws.tolist()]) * count / math.sqrt(count - 1)
    return float(half_interval(deviation, count).item() * math.sqrt(1 - share))
