"""One input's frames, decoded ahead of the pairing."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from gpuqa.video.conversion.converter import Conversion
from gpuqa.video.pairing.sampling import Sampler
from gpuqa.video.pairing.thumbnails import Thumbnail, shows_fields
from gpuqa.video.picture import Frame
from gpuqa.video.reading.format_changes import FormatWatch
from gpuqa.video.reading.prefetch import Prefetcher, in_background
from gpuqa.video.reading.source import Video, Wanted

FrameStep = Callable[[Frame], Frame]
Read = Callable[[Video, Wanted | None], Iterator[Frame]]


class ReadyFrame(NamedTuple):
    number: int
    seconds: float
    duration: float
    stored: Frame
    thumbnails: Sequence[Thumbnail]  # One for each conversion, or none if the frame was not wanted.


class Feed(Iterator[ReadyFrame]):
    """Starts reading at once, if that is real work. Frames numbered below `skip` are left out.

    If every frame `is_scored` with the frame of its own number, only some thumbnails need to show fields.
    """

    def __init__(
        self,
        video: Video,
        conversions: Sequence[Conversion],
        frames: Iterator[Frame],
        budget_bytes: int,
        skip: int = 0,
        *,
        is_scored: bool = False,
    ) -> None:
        self._video, self._last_steps = video, list[FrameStep]()
        frames = map(
            FormatWatch(video, conversions), itertools.dropwhile(lambda frame: frame.index < skip, frames)
        )
        ready = _made_ready(frames, [*map(Sampler, conversions)], self._last_steps, is_scored)
        self._frames = in_background(video, ready, budget_bytes // video.format.frame_bytes, costly=False)

    def end_with(self, step: FrameStep, queued: int) -> None:
        """From now on the reader takes this step too, on a thread with `queued` frames if it had none."""
        self._last_steps[:] = [step]
        if not isinstance(self._frames, Prefetcher):
            self._frames = in_background(self._video, self._frames, queued, costly=True)

    def __next__(self) -> ReadyFrame:
        return next(self._frames)

    def close(self) -> None:
        """The reader can be in a cycle with its owner, and would keep what the steps have allocated."""
        self._frames, self._last_steps = iter(()), []


class Readers(NamedTuple):
    """Of a pair's two sides. `distorted` is None where many of its frames may be passed over."""

    reference: Feed
    distorted: Feed | None

    def end_with(self, reference: FrameStep | None, distorted: FrameStep | None, queued: int) -> None:
        if self.reference is self.distorted:  # One video stands for both.
            reference, distorted = distorted, None
        for feed, step in ((self.reference, reference), (self.distorted, distorted)):
            if feed and step:
                feed.end_with(step, queued)


def _made_ready(
    frames: Iterator[Frame], samplers: Sequence[Sampler], last_steps: Sequence[FrameStep], is_scored: bool
) -> Iterator[ReadyFrame]:
    for frame in frames:
        picture, fields = frame.picture, not is_scored or shows_fields(frame.index)
        thumbnails = [sample(picture, fields) for sample in samplers] if picture else []
        for step in last_steps if picture else ():  # Another thread may add it meanwhile.
            frame = step(frame)
        yield ReadyFrame(frame.index, frame.seconds, frame.duration, frame, thumbnails)
