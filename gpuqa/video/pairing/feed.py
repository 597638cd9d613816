"""One input's frames, decoded and converted ahead of the pairing."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from gpuqa.video.conversion.converter import Conversion
from gpuqa.video.pairing.thumbnails import Thumbnail, shows_fields, thumbnail
from gpuqa.video.picture import Frame
from gpuqa.video.reading.converted import FrameConverter
from gpuqa.video.reading.prefetch import Prefetcher, in_background
from gpuqa.video.reading.source import Video, Wanted

FrameStep = Callable[[Frame], Frame]


class ReadyFrame(NamedTuple):
    number: int
    seconds: float
    duration: float
    versions: Sequence[Frame]  # One for each conversion; none if the frame was not wanted.
    thumbnails: Sequence[Thumbnail]  # One for each version.


class Feed(Iterator[ReadyFrame]):
    """Starts reading at once, if that is real work. The first `skip` frames are left out.

    If every frame `is_scored` with the frame of its own number, only some thumbnails need to show fields.
    """

    def __init__(
        self,
        video: Video,
        conversions: Sequence[Conversion],
        wanted: Wanted | None,
        budget_bytes: int,
        skip: int = 0,
        *,
        is_scored: bool = False,
    ) -> None:
        converters = [FrameConverter(video, each) for each in conversions]
        self._video, self._last_steps = video, dict[int, FrameStep]()
        frames = itertools.islice(video.frames(wanted), skip, None)
        ready = _made_ready(frames, converters, self._last_steps, is_scored)
        frame_bytes = sum(each.target.frame_bytes for each in conversions)
        costly = any(convert.is_costly for convert in converters)
        self._frames = in_background(video, ready, budget_bytes // frame_bytes, costly=costly)

    def end_with(self, version: int, step: FrameStep, queued: int) -> None:
        """From now on the reader takes this step too, on a thread with `queued` frames if it had none."""
        self._last_steps[version] = step
        if not isinstance(self._frames, Prefetcher):
            self._frames = in_background(self._video, self._frames, queued, costly=True)

    def __next__(self) -> ReadyFrame:
        return next(self._frames)

    def close(self) -> None:
        """The reader can be in a cycle with its owner, and would keep what the steps have allocated."""
        self._frames, self._last_steps = iter(()), {}


class Readers(NamedTuple):
    """Of a pair's two sides. `distorted` is None where many of its frames may be passed over."""

    reference: Feed
    version: int
    distorted: Feed | None

    def end_with(self, reference: FrameStep | None, distorted: FrameStep | None, queued: int) -> None:
        if self.reference is self.distorted:  # One video stands for both.
            reference, distorted = distorted, None
        for feed, version, step in (
            (self.reference, self.version, reference),
            (self.distorted, 0, distorted),
        ):
            if feed and step:
                feed.end_with(version, step, queued)


def _made_ready(
    frames: Iterator[Frame],
    converters: Sequence[FrameStep],
    last_steps: Mapping[int, FrameStep],
    is_scored: bool,
) -> Iterator[ReadyFrame]:
    for frame in frames:
        versions = [convert(frame) for convert in converters] if frame.picture else []
        fields = not is_scored or shows_fields(frame.index)
        small = [thumbnail(each.picture.planes[0], fields=fields) for each in versions if each.picture]
        if last_steps:  # Another thread may add one meanwhile.
            versions = [last_steps[at](one) if at in last_steps else one for at, one in enumerate(versions)]
        yield ReadyFrame(frame.index, frame.seconds, frame.duration, versions, small)
