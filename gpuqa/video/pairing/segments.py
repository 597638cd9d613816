"""Cutting a pairing into segments that give exactly what one pass would.

The ordinary pairing first runs over the whole videos with no pictures. That settles the partners, lengths,
bitrates and the notes on them. Each segment then runs it again, with pictures, over its own frames.
"""

import zlib
from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpuqa.video.pairing.alignment import OVERLAP, WINDOW
from gpuqa.video.pairing.distorted import Pair
from gpuqa.video.pairing.inputs import Pairing
from gpuqa.video.pairing.options import MAX_FRAME
from gpuqa.video.pairing.thumbnails import Thumbnail, middle_rows, on_host
from gpuqa.video.reading.source import Video
from gpuqa.video.reading.stretches import Stretch

_JOIN_FRAMES = 3  # Both segments at a join decode these, to show that seeking gave the same pictures.
_COST_OF_MOVING = 0.25  # Of moving a cut by a frame, against decoding a frame for nothing.


class Segment(NamedTuple):
    """It can be pickled. All numbers are those of the reference's frames."""

    scored: range
    stretches: list[Stretch]  # One for each video.
    origins: list[tuple[float, float] | None]
    checked_from: int  # Where its first window of the alignment check begins.
    checks_the_end: bool
    joins: tuple[list[int], list[int]]  # Its first frames, and those of the next segment.


class Outline:
    """Reads through a pairing that has not been started. `frames` spans those that are scored."""

    def __init__(self, pairs: Pairing, neighbours: int) -> None:
        self._pairs, self._neighbours = pairs, neighbours
        self._lead = max(neighbours, 1)  # Pairing by time needs the frame before, to know of a repeat.
        pairs.start(neighbours, read=lambda video, wanted: video.outline(wanted))
        checked, scored, partners = array("q"), array("q"), [array("q") for _ in pairs.inputs]
        for frame, found in pairs.walk():
            if pairs.wants(frame.number):
                checked.append(frame.number)
            if any(pair and pair.scored for pair in found):
                scored.append(frame.number)
            for video, numbers in zip(pairs.inputs, partners, strict=True):
                numbers.append(video.partner.number if video.partner else -1)
        self._checked, self._scored, self._length = np.array(checked), np.array(scored), len(partners[0])
        own = {video.video: np.array(numbers) for video, numbers in zip(pairs.inputs, partners, strict=True)}
        self._numbers = own | {pairs.reference: np.arange(self._length)}
        self.frames = range(scored[0], scored[-1] + 1)
        wastes = [_frames_since_key(video, numbers) for video, numbers in self._numbers.items()]
        self._waste, self._most_waste = np.sum(wastes, 0), np.max(wastes, 0)

    def scored_in(self, frames: range) -> int:
        return int(np.diff(self._scored.searchsorted([frames.start, frames.stop]))[0])

    def cut_after(self, start: int, length: int, latest: int) -> int | None:
        """Where a segment of about that length should end, so that little is decoded only to get there."""
        cuts = np.arange(start + max(length // 2, self._lead), latest)
        # Two segments that begin at one key frame would only repeat each other's decoding.
        cuts = cuts[self._most_waste[cuts - self._lead] < cuts - self._lead - max(start - self._lead, 0)]
        costs = self._waste[cuts - self._lead] + _COST_OF_MOVING * abs(cuts - start - length)
        return int(cuts[costs.argmin()]) if len(cuts) else None

    def segment(self, scored: range) -> Segment:
        checked, step = self._checked, WINDOW - OVERLAP
        # A window belongs to the segment in which it begins. The last goes with the one before it.
        starts = checked[: max(len(checked) - WINDOW, 1) : step]
        first = starts.searchsorted(scored.start) if scored.start > self.frames.start else 0
        stop = starts.searchsorted(scored.stop) if scored.stop < self.frames.stop else len(starts)
        checks_the_end = bool(first < stop == len(starts))
        head, tail = (
            self._scored[self._scored.searchsorted(at) :][:_JOIN_FRAMES] for at in (scored.start, scored.stop)
        )
        needed = [scored.start - self._lead, scored.stop - 1 + self._neighbours, *head, *tail]
        if first < stop:
            needed += [starts[first], self._length if checks_the_end else checked[stop * step + OVERLAP]]
        read = slice(max(min(needed), 0), max(needed) + 1)
        return Segment(
            scored,
            [self._stretch(video, self._numbers[video][read]) for video in self._pairs.videos],
            [video.partners.origins for video in self._pairs.inputs],
            int(starts[first]) if first < stop else MAX_FRAME,
            checks_the_end,
            (head.tolist(), tail.tolist()),
        )

    def _stretch(self, video: Video, numbers: np.ndarray) -> Stretch:
        """A distorted video gets one more frame, by which pairing by time knows that it goes on."""
        if not len(paired := numbers[numbers >= 0]):
            return Stretch(range(0))
        return video.stretch(range(paired[0], paired[-1] + 1 + (video is not self._pairs.reference)))


def _frames_since_key(video: Video, numbers: np.ndarray) -> np.ndarray:
    if video.key_frames is None:
        return np.zeros_like(numbers)
    keys, numbers = np.array([0, *video.key_frames]), numbers.clip(0)
    return numbers - keys[keys.searchsorted(numbers, "right") - 1]


class SegmentReader:
    """Starts a pairing on one segment. Once it has been read, `joins` has a checksum for each of its ends."""

    def __init__(self, pairs: Pairing, segment: Segment, neighbours: int, head_start: bool) -> None:
        self._pairs, self._segment, self._neighbours = pairs, segment, neighbours
        stretches = dict(zip(pairs.videos, segment.stretches, strict=True))
        pairs.start(neighbours, head_start, lambda video, wanted: video.frames_in(stretches[video], wanted))
        for video, origins in zip(pairs.inputs, segment.origins, strict=True):
            video.partners.origins, video.checked_from = origins, segment.checked_from
        self.joins: list[int] = []

    def __iter__(self) -> Iterator[list[Pair | None]]:
        inputs, scored, ends = self._pairs.inputs, self._segment.scored, self._segment.joins
        samples: tuple[list[Thumbnail], ...] = [], []
        for frame, pairs in self._pairs.walk(is_whole=False):
            for numbers, taken in zip(ends, samples, strict=True):
                if frame.number in numbers:
                    frames = frame, *(video.partner for video in inputs)
                    taken += [thumbnail for own in frames if own for thumbnail in own.thumbnails]
            if any(pairs) and frame.number in scored:
                yield pairs
            elif (
                any(pairs)
                and scored.start - self._neighbours <= frame.number < scored.stop + self._neighbours
            ):
                yield [pair and pair._replace(scored=False) for pair in pairs]
        for video in inputs if self._segment.checks_the_end else ():
            video.finish_alignment()
        self.joins = [*map(_checksum, samples)]


def _checksum(thumbnails: Sequence[Thumbnail]) -> int:
    """Of the rows that thumbnails have on every device."""
    return zlib.crc32(b"".join(middle_rows([grid], 255).tobytes() for grid in on_host(thumbnails)))
