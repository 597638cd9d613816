"""Finding the distorted frame that belongs to each reference frame: by number, or by time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from gpuqa.core import GpuqaError, Message, counted
from gpuqa.video.pairing.feed import ReadyFrame
from gpuqa.video.parsing import rate_text
from gpuqa.video.reading.source import DRIFT_FRAMES, Video

_SAME_RATE = 0.005  # 29.97 and 30 frames/s are the same for pairing.
_LENGTH_SLACK_FRAMES = (
    2.1  # What FFmpeg's rate conversion can add to a length, in frames of the slower video.
)


def rates_differ(ref: Video, dist: Video) -> bool:
    return bool(ref.stated_fps and dist.stated_fps and abs(dist.fps / ref.fps - 1) > _SAME_RATE)


def conversion_slack(ref: Video, dist: Video) -> int:
    """In reference frames, how far from its own time a rate converter may have put a picture."""
    return round(_LENGTH_SLACK_FRAMES * max(1.0, float(ref.fps / dist.fps))) if rates_differ(ref, dist) else 0


def length_refusal(ref: Video, dist: Video, ref_count: int, dist_count: int, offset: int) -> GpuqaError:
    if rates_differ(ref, dist):
        template = (
            "has {frames} at {fps} frames/s, and {reference} has {reference_frames} at {reference_fps}; use "
            "--pair time, or --pair index with --shortest"
        )
    else:
        shifted = ", which an offset of {offset} does not make up for" if offset else ""
        template = (
            "has {frames} and {reference} has {reference_frames}"
            + shifted
            + "; use --shortest if one ends early, "
            "--offset auto if one starts late, or --pair time if frames were dropped or repeated"
        )
    return dist.refusal(
        "lengths_differ", template, frames=counted(dist_count, "frame"), fps=rate_text(dist.fps),
        reference=ref.path, reference_frames=f"{ref_count:,}", reference_fps=rate_text(ref.fps),
        offset=offset,
    )  # fmt: skip


class Partners(ABC):
    """`partner` is called for each reference frame from the offset on, until it gives None."""

    drift_from: int | None = None  # The frame from which the timestamps speak against pairing by number.

    def __init__(self, ref: Video, dist: Video, frames: Iterator[ReadyFrame], offset: int) -> None:
        self._ref, self._dist, self._frames, self._offset = ref, dist, frames, offset
        self.origins: tuple[float, float] | None = None  # The times of the first pair.
        self._intervals = float(1 / ref.fps), float(1 / dist.fps)
        self._latest: ReadyFrame | None = None

    @abstractmethod
    def partner(self, frame: ReadyFrame) -> ReadyFrame | None: ...

    @abstractmethod
    def outlasts(self, last: ReadyFrame) -> bool:
        """Whether the distorted video goes on after the reference's last frame."""

    @abstractmethod
    def falls_short_of(self, last: ReadyFrame) -> bool:
        """Whether, having run out, it did so before the reference's last frame by enough to matter."""

    @abstractmethod
    def refusal(self, last: ReadyFrame) -> GpuqaError: ...

    @abstractmethod
    def notes(self) -> list[Message]: ...

    def _read_to_end(self) -> ReadyFrame | None:
        for frame in self._frames:
            self._latest = frame
        return self._latest


class ByIndex(Partners):
    def partner(self, frame: ReadyFrame) -> ReadyFrame | None:
        other = next(self._frames, None)
        if other is None:
            return None
        self._latest = other
        self.origins = self.origins or (frame.seconds, other.seconds)
        ref_seconds, dist_seconds = frame.seconds - self.origins[0], other.seconds - self.origins[1]
        # Apart both in seconds and in frames of each one's own rate: a gap or a repeat, not a new label.
        ref_step, dist_step = self._intervals
        apart = min(
            abs(ref_seconds - dist_seconds) / ref_step, abs(ref_seconds / ref_step - dist_seconds / dist_step)
        )
        if self.drift_from is None and apart > DRIFT_FRAMES:
            self.drift_from = frame.number
        return other

    def outlasts(self, last: ReadyFrame) -> bool:
        following = next(self._frames, None)
        self._latest = following or self._latest
        return following is not None

    def falls_short_of(self, last: ReadyFrame) -> bool:
        return True

    def refusal(self, last: ReadyFrame) -> GpuqaError:
        final = self._read_to_end()
        return length_refusal(
            self._ref, self._dist, last.number + 1, final.number + 1 if final else 0, self._offset
        )

    def notes(self) -> list[Message]:
        if self.drift_from is None:
            return []
        return [
            Message(
                "timestamps_drift",
                self._dist.path,
                "its timestamps drift from the reference's at frame {frame}; --pair time follows them",
                frame=self.drift_from,
            )
        ]


def _look_ahead(ref_interval: float, dist_interval: float) -> float:
    """How long after a reference frame's time a distorted frame may begin and still be its partner."""
    ratio = ref_interval / dist_interval
    if ratio < 1 - _SAME_RATE:
        return 0.49 * ref_interval
    # A rate converter puts each frame in the nearest slot, and rounds a half up. Where the next reference
    # frame leaves room, look a little further, since containers round times too.
    return dist_interval * min(max(ratio / 2, 0.5001), 0.6)


class Itself(ByIndex):
    """For a video that is scored alone."""

    def partner(self, frame: ReadyFrame) -> ReadyFrame:
        return frame

    def outlasts(self, last: ReadyFrame) -> bool:
        return False


class ByTime(Partners):
    """Each reference frame meets the distorted frame that is on screen at its time."""

    def __init__(self, ref: Video, dist: Video, frames: Iterator[ReadyFrame], offset: int) -> None:
        super().__init__(ref, dist, frames, offset)
        self._tolerance = _look_ahead(*self._intervals)
        self._slack = _LENGTH_SLACK_FRAMES / float(min(ref.fps, dist.fps))
        self._upcoming: ReadyFrame | None = None
        self._repeated = self._passed_over = 0

    def partner(self, frame: ReadyFrame) -> ReadyFrame | None:
        if not (self._latest or self._upcoming):
            self._upcoming = next(self._frames, None)
            self.origins = self.origins or (frame.seconds, self._upcoming.seconds if self._upcoming else 0.0)
        now, steps = self._on_distorted_clock(frame) + self._tolerance, 0
        while self._upcoming and self._upcoming.seconds <= now:
            self._latest, self._upcoming = self._upcoming, next(self._frames, None)
            steps += 1
        if not self._latest or (not self._upcoming and now >= self._latest.seconds + self._latest.duration):
            return None
        self._repeated += steps == 0
        self._passed_over += max(steps - 1, 0)
        # A held frame is bound to resemble an earlier reference frame, which is no sign of misalignment.
        return self._latest if steps else self._latest._replace(thumbnails=())

    def _on_distorted_clock(self, frame: ReadyFrame) -> float:
        ref_seconds, dist_seconds = self.origins or (0.0, 0.0)
        return frame.seconds - ref_seconds + dist_seconds

    def _ends(self, last: ReadyFrame) -> tuple[float, float]:
        dist_seconds = self._latest.seconds + self._latest.duration if self._latest else 0.0
        return self._on_distorted_clock(last) + last.duration, dist_seconds

    def outlasts(self, last: ReadyFrame) -> bool:
        while self._upcoming:
            self._latest, self._upcoming = self._upcoming, next(self._frames, None)
            ref_seconds, dist_seconds = self._ends(last)
            if dist_seconds > ref_seconds + self._slack:
                return True
        return False

    def falls_short_of(self, last: ReadyFrame) -> bool:
        ref_seconds, dist_seconds = self._ends(last)
        return ref_seconds > dist_seconds + self._slack

    def refusal(self, last: ReadyFrame) -> GpuqaError:
        self._latest = self._upcoming or self._latest
        self._read_to_end()
        ref_seconds, dist_seconds = (end - (self.origins or (0.0, 0.0))[1] for end in self._ends(last))
        return self._dist.refusal(
            "lengths_differ",
            "lasts {seconds:.3f} s and {reference} lasts {reference_seconds:.3f} s; use --shortest if one "
            "ends early, or --offset N if one starts late",
            seconds=dist_seconds,
            reference=self._ref.path,
            reference_seconds=ref_seconds,
        )

    def notes(self) -> list[Message]:
        note = (
            "paired by time (reference frames scored against a repeated frame: {repeated}; distorted frames "
            "skipped: {skipped})"
        )
        return [
            Message(
                "paired_by_time", self._dist.path, note, repeated=self._repeated, skipped=self._passed_over
            )
        ]
