"""A stream's real frame rate and length, from its timestamps: headers often give neither."""

import itertools
import statistics
from dataclasses import dataclass, field
from fractions import Fraction

from gpuqa.video.parsing import parse_rate

RATE_SAMPLE_PACKETS = 49
DRIFT_FRAMES = 0.75  # Times that are further apart than this differ by more than a container's rounding.
_LEAST_SAMPLE_STEPS = 8
_SPLICE_SECONDS = 10  # A longer gap in a broadcast stream is a new clock, as FFmpeg also takes it.


def shown_for(stated_seconds: float, interval: float) -> float:
    """How long a frame lasts. Containers round durations, so only a clearly longer one is believed."""
    return stated_seconds if stated_seconds > 1.25 * interval else interval


@dataclass
class PacketTally:
    """The video packets that are shown. Times are in seconds."""

    can_splice: bool
    count: int = 0
    bytes: int = 0
    complete: bool = False
    first_stamps: list[float] = field(default_factory=list)
    _runs: list[list[float]] = field(default_factory=list)  # The earliest and latest stamp on each clock.
    _previous_dts: float | None = None
    _last_duration: float = 0.0
    _unstamped: int = 0  # Since the last packet that had a stamp.

    def add(self, size: int, stamp: float | None, dts: float | None, duration: float) -> None:
        self.count += 1
        self.bytes += size
        self._unstamped = 0 if stamp is not None else self._unstamped + 1
        if stamp is None:
            return
        if self._starts_new_clock(dts) or not self._runs:
            self._runs.append([stamp, stamp])
        run = self._runs[-1]
        run[:] = min(run[0], stamp), max(run[1], stamp)
        if stamp == run[1]:
            self._last_duration = duration
        if len(self._runs) == 1 and len(self.first_stamps) == self.count - 1 < RATE_SAMPLE_PACKETS:
            self.first_stamps.append(stamp)

    def _starts_new_clock(self, dts: float | None) -> bool:
        if dts is None:
            return False
        previous, self._previous_dts = self._previous_dts, dts
        return self.can_splice and previous is not None and not 0 <= dts - previous < _SPLICE_SECONDS

    def seconds(self, interval: float) -> float:
        if all(earliest == latest for earliest, latest in self._runs):
            return self.count * interval
        spans = sum(latest - earliest for earliest, latest in self._runs)
        return (
            spans
            + (len(self._runs) - 1 + self._unstamped) * interval
            + shown_for(self._last_duration, interval)
        )


def real_rate(stated: Fraction | None, stamps: list[float]) -> Fraction | None:
    """The stated rate, unless the first timestamps contradict it, as with phones and soft telecine."""
    steps = [later - earlier for earlier, later in itertools.pairwise(sorted(set(stamps)))]
    if len(steps) < _LEAST_SAMPLE_STEPS:
        return stated
    usual = statistics.median(steps)
    # A step of two frames is a dropped frame, or one that is yet to be read, and no change of rate.
    measured = 1 / statistics.fmean(step for step in steps if step < 1.75 * usual)
    if (stated and abs(measured / stated - 1) < 0.03) or not 0.01 < measured < 10_000:
        return stated
    if stated and abs(measured / stated - 0.8) < 0.02:
        return stated * 4 / 5  # Three and two fields in turn.
    return parse_rate(round(measured, 3))


class Clock:
    """The time of each frame since the first. It goes on at the frame rate where stamps fail or jump."""

    def __init__(self, interval: float, can_splice: bool) -> None:
        self._interval = interval
        self._longest_step = _SPLICE_SECONDS if can_splice else float("inf")
        self._seconds = -interval
        self._origin: float | None = None

    def advance(self, stamp: float | None) -> float:
        if (
            stamp is not None
            and self._origin is not None
            and 0 < stamp - self._origin - self._seconds < self._longest_step
        ):
            self._seconds = stamp - self._origin
        else:
            self._seconds += self._interval
            self._origin = self._origin if stamp is None else stamp - self._seconds
        return self._seconds
