"""One distorted video of a comparison: the partner of each reference frame, and what to say of them."""

from typing import NamedTuple

from gpuqa.core import Message
from gpuqa.video.pairing.alignment import AlignmentCheck, Side
from gpuqa.video.pairing.feed import Feed, Read, Readers, ReadyFrame
from gpuqa.video.pairing.matching import Match
from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.pairing.partners import (
    ByIndex,
    ByTime,
    Itself,
    Partners,
    conversion_slack,
    length_refusal,
    rates_differ,
)
from gpuqa.video.pairing.refusals import alpha_refusal, fields_refusal, slip_note, slip_refusal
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
        selection: Selection,
        checks_alpha: bool,
    ) -> None:
        self.video, self.match, self.offset, self.selection = dist, match, match.offset, selection
        self._ref, self._options, self._checks_alpha = ref, options, checks_alpha
        self._notes: list[Message] = []
        self._last_notes: list[Message] = []
        self.partner: ReadyFrame | None = None  # Of the latest reference frame.
        self.checked_from = 0  # The first frame that the alignment check sees.
        self._scored = 0
        self._unpaired_from: int | None = None
        # With gaps between scored frames, each further neighbour would have to be read.
        self._check_reach = _CHECK_REACH if options.every == 1 else _CHECK_REACH // 2
        self._paired: range | None = None  # This video's frames that the scored part spans.
        self._check_rates()
        sides = [
            Side(video.colour.interlaced, (side.crop or video.format).height != side.target.height)
            for video, side in ((ref, match.reference), (dist, match.distorted))
        ]
        tolerance = conversion_slack(ref, dist) if options.pair == "time" else 0
        self.alignment = AlignmentCheck(match.format.peak, sides, tolerance)
        if not (self.offset or options.start):
            self._check_alpha()

    @property
    def notes(self) -> list[Message]:
        slips = [slip_note(self.video, self.alignment.slip)] if self.alignment.slip else []
        return [
            *self._ref.notes,
            *self.video.notes,
            *self.match.notes,
            *self._notes,
            *slips,
            *self._last_notes,
        ]

    @property
    def bitrate_kbps(self) -> float:
        """Of the part that is scored."""
        options, paired = self._options, self._paired
        is_whole = not (options.start or options.frames or options.shortest or self.offset < 0)
        if is_whole or paired is None or self.video.is_still:
            return self.video.bitrate_kbps
        return self.video.bitrate_between(paired.start, paired.stop)

    def _check_alpha(self) -> None:
        if self._checks_alpha and self._ref.has_transparency and not self.video.has_transparency:
            raise alpha_refusal(self._ref, self.video)

    def _check_rates(self) -> None:
        ref, dist, by_time = self._ref, self.video, self._options.pair == "time"
        if by_time and not ref.stated_fps:
            self._notes.append(
                Message(
                    "assumed_fps",
                    ref.path,
                    "states no frame rate, so {fps} is assumed (see --fps)",
                    fps=ref.fps,
                )
            )
        if not dist.stated_fps:
            dist.stated_fps = ref.stated_fps
            if by_time or (dist.is_compressed and dist.expected_frames != 1):
                self._notes.append(
                    Message(
                        "assumed_fps",
                        dist.path,
                        "states no frame rate, so {fps} is assumed (see --fps)",
                        fps=rate_text(dist.fps),
                    )
                )
        if by_time or not rates_differ(ref, dist):
            return
        ref_count, dist_count = ref.packet_count or 0, dist.packet_count or 0
        # Equal durations show a rate conversion, after which pairs by number mean nothing.
        converted = abs(dist_count / dist.fps * ref.fps - ref_count) < abs(dist_count - ref_count) / 2
        if ref_count and dist_count and converted and self._options.pair is None:
            raise length_refusal(ref, dist, ref_count, dist_count, self.offset)
        self._notes.append(
            Message(
                "rates_differ",
                dist.path,
                "is {fps} frames/s and the reference {reference_fps}; frames are paired by number (--pair "
                "time pairs them by time)",
                fps=rate_text(dist.fps),
                reference_fps=rate_text(ref.fps),
            )
        )

    def start(self, reference: Feed, version: int, neighbours: int, budget_bytes: int, read: Read) -> Feed:
        """Begin decoding. `version` is the place of this pair's conversion among those of the reference."""
        self.version, self._neighbours = version, neighbours
        self._last_needed = max(self.selection.frames[-1] + neighbours, self.selection.stop - 1)
        by_time = self._options.pair == "time"
        if self.video is self._ref:
            feed = reference
            self.partners: Partners = Itself(self._ref, self.video, iter(()), 0)
        else:
            skips = (self.selection.has_gaps or self.offset < 0) and not by_time
            wanted = self._wants_distorted if skips else None
            skip, is_scored = max(-self.offset, 0), not (skips or by_time)
            frames = read(self.video, wanted)
            feed = Feed(self.video, [self.match.distorted], frames, budget_bytes, skip, is_scored=is_scored)
            self.partners = (ByTime if by_time else ByIndex)(self._ref, self.video, feed, self.offset)
        own = None if by_time and feed is not reference else feed
        self._readers = Readers(reference, own) if self._options.every == 1 else None
        return feed

    def _wants_distorted(self, index: int) -> bool:
        return self.selection.near(index + self.offset, self._neighbours)

    def wants_reference(self, index: int, neighbours: int) -> bool:
        return self.selection.near(index, max(neighbours, self._check_reach))

    def pair(self, frame: ReadyFrame) -> Pair | None:
        """Call for every reference frame in turn."""
        index, other = frame.number, None
        if self.offset <= index <= self._last_needed and self._unpaired_from is None:
            other = self.partners.partner(frame)
            self._unpaired_from = None if other else index
        if other and self.selection.frames[0] <= index < self.selection.stop:
            self._paired = range(self._paired.start if self._paired else other.number, other.number + 1)
        self.partner, scored = other, other is not None and self.selection.near(index)
        if frame.thumbnails and self.video is not self._ref and index >= self.checked_from:
            partner = other.thumbnails[0] if other and scored and other.thumbnails else None
            if self.alignment.see(index, frame.thumbnails[self.version], partner):
                self._check_pictures()
        self._scored += scored
        if other is None or not (scored or self.selection.near(index, self._neighbours)):
            return None
        return Pair(frame.stored, other.stored, scored, self._readers)

    @property
    def _ran_out(self) -> bool:
        return self._unpaired_from is not None and self._unpaired_from < self.selection.stop

    def is_done(self, index: int) -> bool:
        """After running out, the reference is read on, to be counted for the refusal."""
        return self._options.shortest if self._ran_out else index >= self._last_needed

    def finish(self, last: ReadyFrame) -> None:
        """Check the lengths, given the last reference frame that was read."""
        if self._ran_out:
            uneven = self.partners.falls_short_of(last)
            remark = Message(
                "ends_early",
                self.video.path,
                "ends before the reference does; frames from {frame} on are not scored",
                frame=self._unpaired_from,
            )
            self._notes.append(remark)
        elif self.offset <= last.number < self.selection.stop - 1:
            if uneven := self.partners.outlasts(last):
                self._notes.append(
                    Message(
                        "runs_longer",
                        self.video.path,
                        "is longer than the reference's {number} frames; the rest is not scored",
                        number=last.number + 1,
                    )
                )
            elif self._options.frames:
                self._notes.append(
                    Message(
                        "fewer_frames",
                        self.video.path,
                        "ends with the reference at frame {number}, short of --frames",
                        number=last.number,
                    )
                )
        else:
            uneven = False
        if uneven and not self._options.shortest:
            raise self.partners.refusal(last)
        if not self._scored:
            raise self.video.refusal(
                "no_frames",
                "has no frame to pair with frame {frame} or later of {reference}; give a smaller "
                "--start or --offset",
                frame=self.selection.frames[0],
                reference=self._ref.path,
            )
        self._check_alpha()
        self.finish_alignment()
        self._last_notes = self.partners.notes()

    def finish_alignment(self) -> None:
        self.alignment.finish()
        self._check_pictures()

    def _check_pictures(self) -> None:
        """Refuse what the pictures so far show, unless the user has said to score them as they are."""
        ref, dist, options, found = self._ref, self.video, self._options, self.alignment
        if found.slip and options.pair != "index" and not isinstance(options.offset, int):
            times_differ = rates_differ(ref, dist) or self.partners.drift_from is not None
            how = self.selection.frames[0], self.offset, options.pair == "time", times_differ
            raise slip_refusal(dist, found.slip, *how)
        if found.woven is not None and not (options.keep_fields or found.slip or ref.is_still):
            raise fields_refusal(ref, dist, found.woven)
