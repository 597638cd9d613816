"""One input's frames, decoded and converted ahead of the pairing."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpuqa.video.alignment import sketch
from gpuqa.video.convert import Converter
from gpuqa.video.picture import Planes
from gpuqa.video.prefetch import in_background
from gpuqa.video.source import Video, Wanted


class ReadyFrame(NamedTuple):
    number: int
    seconds: float
    duration: float
    versions: Sequence[Planes]  # One for each converter; none if the frame was not wanted.
    sketch: np.ndarray | None


def start_feed(
    video: Video, converters: Sequence[Converter], wanted: Wanted | None, *, skip: int = 0, budget_bytes: int
) -> Iterator[ReadyFrame]:
    """Start reading now, if that is real work. The first `skip` frames are left out."""

    def prepare() -> Iterator[ReadyFrame]:
        for frame in itertools.islice(video.frames(wanted), skip, None):
            versions = (
                [convert(frame.picture, frame.index) for convert in converters] if frame.picture else []
            )
            outline = sketch(versions[0][0], converters[0].target.peak) if versions else None
            yield ReadyFrame(frame.index, frame.seconds, frame.duration, versions, outline)

    frame_bytes = sum(convert.target.frame_bytes for convert in converters)
    costly = any(convert.is_costly for convert in converters)
    return in_background(video, prepare(), budget_bytes // frame_bytes, costly=costly)
