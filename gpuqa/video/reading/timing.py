"""A stream's real frame rate and length, from its timestamps: headers often give neither."""

import heapq
import itertools
import math
import statistics
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeVar

from gpuqa.video.parsing import parse_rate

RATE_SAMPLE_PACKETS, RATE_SAMPLE_BYTES = 49, 32 << 20
_LEAST_SAMPLE_STEPS = 8
MOST_REORDERED = 16
_SPLICE_SECONDS = 10  # A longer gap in a broadcast stream is a new clock, as FFmpeg also takes it.

Item = TypeVar("Item")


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
    # Each one's pts, and `bytes` after it.
    packets: list[tuple[int | None, int]] = field(default_factory=list)
    _runs: list[list[float]] = field(default_factory=list)  # The earliest and latest stamp on each clock.
    _previous_dts: float | None = None
    _last_duration: float = 0.0
    _unstamped: int = 0  # Since the last packet that had a stamp.

    def add(
        self, size: int, pts: int | None, stamp: float | None, dts: float | None, duration: float
    ) -> None:
        self.count += 1
        self.bytes += size
        self.packets.append((pts, self.bytes))
        self._unstamped = 0 if stamp is not None else self._unstamped + 1
        if stamp is None:
            return
        if self._starts_new_clock(dts) or not self._runs:
            self._runs.append([stamp, stamp])
        run = self._runs[-1]
        run[:] = min(run[0], stamp), max(run[1], stamp)
        if stamp == run[1]:
            self._last_duration = duration
        is_sampled = self.count <= RATE_SAMPLE_PACKETS and self.bytes - size <= RATE_SAMPLE_BYTES
        if is_sampled and len(self._runs) == 1 and len(self.first_stamps) == self.count - 1:
            self.first_stamps.append(stamp)

    def _starts_new_clock(self, dts: float | None) -> bool:
        if dts is None:
            return False
        previous, self._previous_dts = self._previous_dts, dts
        return self.can_splice and previous is not None and not 0 <= dts - previous < _SPLICE_SECONDS

    def frame_bytes(self, shown: Iterable[int | None], has_field_packets: bool) -> list[int]:
        """For frames with these pts, which joined streams repeat. What is never shown goes with the next."""
        places: defaultdict[int | None, deque[int]] = defaultdict(deque)
        for place, (pts, _) in enumerate(self.packets):
            places[pts].append(place)
        found = [places[pts].popleft() if places[pts] else None for pts in shown]
        totals, firsts = [0, *(total for _, total in self.packets)], set(found)

        def size(place: int) -> int:
            has_second_field = has_field_packets and place + 1 not in firsts and place + 2 < len(totals)
            return totals[place + 1 + has_second_field] - totals[place]

        return [0 if place is None else size(place) for place in found]

    def seconds(self, interval: float) -> float:
        if all(earliest == latest for earliest, latest in self._runs):
            return self.count * interval
        spans = sum(latest - earliest for earliest, latest in self._runs)
        return (
            spans
            + (len(self._runs) - 1 + self._unstamped) * interval
            + shown_for(self._last_duration, interval)
        )


def steps_between(stamps: Iterable[float]) -> list[float]:
    return [later - earlier for earlier, later in itertools.pairwise(sorted(set(stamps)))]


def real_rate(stated: Fraction | None, stamps: list[float]) -> Fraction | None:
    """The stated rate, unless the first timestamps contradict it, as with phones and soft telecine."""
    steps = steps_between(stamps)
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


def with_stamps_sorted(stamped: Iterable[tuple[float | None, Item]]) -> Iterator[tuple[float | None, Item]]:
    """For frames in display order whose stamps are those of decoding."""
    waiting: deque[tuple[bool, Item]] = deque()
    stamps: list[float] = []
    for entry in itertools.chain(stamped, [None] * MOST_REORDERED):
        if entry:
            waiting.append((entry[0] is not None, entry[1]))
            if entry[0] is not None:
                heapq.heappush(stamps, entry[0])
        if len(waiting) > (MOST_REORDERED if entry else 0):
            is_stamped, item = waiting.popleft()
            yield heapq.heappop(stamps) if is_stamped else None, item


class HiddenSlots:
    """Where stamps count whole frames, a frame that is never shown has pushed all later ones back."""

    def __init__(self, ticks_a_frame: float) -> None:
        self._slot, self._lost = ticks_a_frame, 0
        self._shown, self._hidden = -math.inf, -math.inf

    def close_up(self, pts: int, is_hidden: bool) -> int:
        pts -= self._lost
        if is_hidden:
            self._hidden = pts
            return pts
        if all(
            abs(step / self._slot - 1) < 0.25 for step in (self._hidden - self._shown, pts - self._hidden)
        ):
            self._lost, pts = self._lost + pts - int(self._hidden), int(self._hidden)
        self._shown = pts
        return pts


class Clock:
    """The time of each frame since the first. It goes on at the frame rate where stamps fail or jump."""

    def __init__(self, interval: float, can_splice: bool, has_pulldown: bool = False) -> None:
        self._interval, self._jitter = interval, 0.95 * interval * has_pulldown
        self._longest_step = _SPLICE_SECONDS if can_splice else float("inf")
        self._seconds = -interval
        self._origin: float | None = None

    def advance(self, stamp: float | None) -> float:
        step = -1.0 if stamp is None or self._origin is None else stamp - self._origin - self._seconds
        if step >= 0 and abs(step - self._interval) < self._jitter:
            self._seconds += self._interval
        elif stamp is not None and self._origin is not None and 0 < step < self._longest_step:
            self._seconds = stamp - self._origin
        else:
            self._seconds += self._interval
            self._origin = self._origin if stamp is None else stamp - self._seconds
        return self._seconds
