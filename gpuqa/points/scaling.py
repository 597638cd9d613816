"""Shrinking a clip for its encoder."""

from collections.abc import Iterator
from pathlib import Path

from av.video.reformatter import Interpolation, VideoReformatter

from gpuqa.points.clips import Clip
from gpuqa.video import FrameBatch, plane_views, to_av_frame

# The same bytes on every processor.
_LANCZOS = Interpolation.LANCZOS | Interpolation.ACCURATE_RND | Interpolation.BITEXACT


def scaled_batches(clip: Clip, unscaled: Path) -> Iterator[FrameBatch]:
    """`unscaled` is the raw file of the clip at its own size."""
    reformatter, target = VideoReformatter(), clip.encoded_format
    with clip.open_written(unscaled) as video:
        for frame in video.frames():
            assert frame.picture
            scaled = reformatter.reformat(
                to_av_frame(frame.picture), target.width, target.height, interpolation=_LANCZOS, threads=1
            )
            yield FrameBatch(tuple(plane[None] for plane in plane_views(scaled, target)), target, clip.colour)
