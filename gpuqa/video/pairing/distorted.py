"""One distorted video of a comparison: the partner of each reference frame, and what to say of them."""

from typing import NamedTuple

from gpuqa.core.errors import GpuqaError
from gpuqa.video.pairing.alignment import OUT_OF_STEP, AlignmentCheck
from gpuqa.video.pairing.feed import Feed, Readers, ReadyFrame
from gpuqa.video.pairing.matching import Match
from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.pairing.partners import ByIndex, ByTime, Itself, Partners, length_refusal, rates_differ
from gpuqa.video.pairing.selection import Selection
from gpuqa.video.parsing import rate_text
from gpuqa.video.picture import Frame
from gpuqa.video.reading.source import Video

_CHECK_REACH = 8


class Pair(NamedTuple):
    reference: Frame
    distorted: Frame
    scored: bool  # Otherwise it is only the neighbour of a scored frame.
    readers: Readers | None = None


class DistortedInput:
    def __init__(
        self,
        ref: Video,
        dist: Video,
        match: Match,
        options: PairingOptions,
        offset: int,
        selection: Selection,
    ) -> None:
        self.video, self.match, self.offset, self.selection = dist, match, offset, selection
        self._ref, self._options = ref, options
        self._remarks: list[str] = []
        self._scored = 0
        self._unpaired_from: int | None = None
        # With gaps between scored frames, each further neighbour would have to be read.
        self._check_reach = _CHECK_REACH if options.every == 1 else _CHECK_REACH // 2
        self._alignment = AlignmentCheck(self._check_reach)
        self._check_rates()

    @property
    def notes(self) -> list[str]:
        remarks = [f"{self.video.path}: {remark}" for remark in self._remarks]
        return list(dict.fromkeys([*self._ref.notes, *self.video.notes, *self.match.notes, *remarks]))

    def _check_rates(self) -> None:
        ref, dist, by_time = self._ref, self.video, self._options.pair == "time"
        if by_time and not ref.stated_fps:
            self.match.notes.append(f"{ref.path}: states no frame rate, so {ref.fps} is assumed (see --fps)")
        if not dist.stated_fps:
            dist.stated_fps = ref.stated_fps
            if by_time or (dist.is_compressed and dist.expected_frames != 1):
                self._remarks.append(f"states no frame rate, so {rate_text(dist.fps)} is assumed (see --fps)")
        if by_time or not rates_differ(ref, dist):
            return
        ours, theirs = ref.packet_count or 0, dist.packet_count or 0
        # Equal durations show a rate conversion, after which pairs by number mean nothing.
        converted = abs(theirs / dist.fps * ref.fps - ours) < abs(theirs - ours) / 2
        if ours and theirs and converted and self._options.pair is None:
            raise length_refusal(ref, dist, ours, theirs, self.offset)
        self._remarks.append(
            f"is {rate_text(dist.fps)} frames/s and the reference {rate_text(ref.fps)}; frames are paired by "
            "number (--pair time pairs them by time)"
        )

    def start(self, reference: Feed, version: int, neighbours: int, budget_bytes: int) -> Feed:
        """Begin decoding. `version` is the place of this input's format among the reference's versions."""
        self.version, self._neighbours = version, neighbours
        self._last_needed = max(self.selection.frames[-1] + neighbours, self.selection.stop - 1)
        by_time = self._options.pair == "time"
        if self.video is self._ref:
            feed = reference
            self._partners: Partners = Itself(self._ref, self.video, iter(()), 0)
        else:
            skips = (self.selection.has_gaps or self.offset < 0) and not by_time
            wanted = self._wants_distorted if skips else None
            feed = Feed(self.video, [self.match.distorted], wanted, budget_bytes, max(-self.offset, 0))
            self._partners = (ByTime if by_time else ByIndex)(self._ref, self.video, feed, self.offset)
        own = None if by_time and feed is not reference else feed
        self._readers = Readers(reference, version, own) if self._options.every == 1 else None
        return feed

    def _wants_distorted(self, index: int) -> bool:
        return self.selection.near(index + self.offset, self._neighbours)

    def wants_reference(self, index: int, neighbours: int) -> bool:
        return self.selection.near(index, max(neighbours, self._check_reach))

    def pair(self, frame: ReadyFrame) -> Pair | None:
        """Call for every reference frame in turn."""
        index, other = frame.number, None
        if self.offset <= index <= self._last_needed and self._unpaired_from is None:
            other = self._partners.partner(frame)
            self._unpaired_from = None if other else index
        scored = other is not None and self.selection.near(index)
        self._alignment.see(frame.thumbnail, other.thumbnail if other and scored else None)
        self._scored += scored
        if other is None or not (scored or self.selection.near(index, self._neighbours)):
            return None
        return Pair(frame.versions[self.version], other.versions[0], scored, self._readers)

    @property
    def _ran_out(self) -> bool:
        return self._unpaired_from is not None and self._unpaired_from < self.selection.stop

    def is_done(self, index: int) -> bool:
        """After running out, the reference is read on, to be counted for the refusal."""
        return self._options.shortest if self._ran_out else index >= self._last_needed

    def finish(self, last: ReadyFrame) -> None:
        """Check the lengths, given the last reference frame that was read."""
        if self._ran_out:
            uneven = self._partners.falls_short_of(last)
            remark = f"ends before the reference does; frames from {self._unpaired_from} on are not scored"
            self._remarks.append(remark)
        elif self.offset <= last.number < self.selection.stop - 1:
            if uneven := self._partners.outlasts(last):
                self._remarks.append(
                    f"is longer than the reference's {last.number + 1} frames; the rest is not scored"
                )
            elif self._options.frames:
                self._remarks.append(f"ends with the reference at frame {last.number}, short of --frames")
        else:
            uneven = False
        if uneven and not self._options.shortest:
            raise self._partners.refusal(last)
        if not self._scored:
            raise GpuqaError(
                f"{self.video.path}: has no frame to pair with frame {self.selection.frames[0]} or later of "
                f"{self._ref.path}; give a smaller --start or --offset"
            )
        self._remarks += self._alignment_remarks()

    def _alignment_remarks(self) -> list[str]:
        found = self._alignment.finish()
        by_time = self._options.pair == "time"
        if found is None:
            return self._partners.remarks()
        from_start = found.frame == self.selection.frames[0]
        remedy = "--offset auto" if from_start and not by_time else "--pair time, or --start and --offset"
        return [
            f"the two videos {OUT_OF_STEP} at frame {found.frame}: from there it matches "
            f"reference frame n{found.shift:+} better than frame n, so the scores are likely too low; try "
            f"{'--offset N' if by_time else remedy}",
            *(self._partners.remarks() if by_time else []),
        ]
