"""One input's frames, decoded and converted ahead of the pairing."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpuqa.video.conversion.converter import Conversion
from gpuqa.video.pairing.alignment import thumbnail
from gpuqa.video.picture import Frame
from gpuqa.video.reading.converted import FrameConverter
from gpuqa.video.reading.prefetch import in_background
from gpuqa.video.reading.source import Video, Wanted


class ReadyFrame(NamedTuple):
    number: int
    seconds: float
    duration: float
    versions: Sequence[Frame]  # One for each conversion; none if the frame was not wanted.
    thumbnail: np.ndarray | None


def start_feed(
    video: Video, conversions: Sequence[Conversion], wanted: Wanted | None, budget_bytes: int, skip: int = 0
) -> Iterator[ReadyFrame]:
    """Start reading now, if that is real work. The first `skip` frames are left out."""
    converters, peak = [FrameConverter(video, each) for each in conversions], conversions[0].target.peak

    def prepare() -> Iterator[ReadyFrame]:
        for frame in itertools.islice(video.frames(wanted), skip, None):
            versions = [convert(frame) for convert in converters] if frame.picture else []
            first = versions[0].picture if versions else None
            small = thumbnail(first.planes[0], peak) if first else None
            yield ReadyFrame(frame.index, frame.seconds, frame.duration, versions, small)

    frame_bytes = sum(each.target.frame_bytes for each in conversions)
    costly = any(convert.is_costly for convert in converters)
    return in_background(video, prepare(), budget_bytes // frame_bytes, costly=costly)
