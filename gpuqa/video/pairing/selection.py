"""Which frames are scored."""

import bisect
from collections.abc import Sequence
from typing import NamedTuple

from gpuqa.video.pairing.options import MAX_FRAME, PairingOptions


class Selection(NamedTuple):
    frames: Sequence[int]  # Reference frame numbers, ascending.
    stop: int  # Both inputs have to reach this frame, unless both end together before it.

    @classmethod
    def of(cls, options: PairingOptions, offset: int) -> "Selection":
        first = max(options.start, offset)
        stop = first + (options.frames or MAX_FRAME)
        return cls(range(first, stop, options.every), stop)

    def near(self, index: int, reach: int = 0) -> bool:
        """Whether a scored frame lies within `reach` of `index`."""
        frames = self.frames
        if isinstance(frames, range):  # Asked for every frame, so it is worth the arithmetic.
            position = max(0, -((frames.start - index + reach) // frames.step))
        else:
            position = bisect.bisect_left(frames, index - reach)
        return position < len(frames) and frames[position] <= index + reach

    @property
    def has_gaps(self) -> bool:
        """Whether frames before the last scored one go unscored."""
        return len(self.frames) <= self.frames[-1]

    def count_below(self, stop: int) -> int:
        return bisect.bisect_left(self.frames, stop)
