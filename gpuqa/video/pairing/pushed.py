"""Frames that another program hands over, in any of the forms that `MetricSet.update` takes."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpuqa.core import GpuqaError, Message
from gpuqa.video.batch import FrameBatch
from gpuqa.video.colour import Colour
from gpuqa.video.format import CHROMA_SHIFTS, VideoFormat
from gpuqa.video.pairing.matching import Match, match_formats
from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.parsing import parse_rate
from gpuqa.video.picture import Frame, Picture
from gpuqa.video.reading.format_changes import FormatWatch
from gpuqa.video.reading.source import Video, Wanted

_NAMES = "the reference", "the distorted video"


class _PushedVideo(Video):
    """It is matched like a pipe, by its first picture alone."""

    is_pipe = gives_alpha = True

    def __init__(self, name: str, first: Picture, options: PairingOptions) -> None:
        super().__init__(name, allow_damaged=False)
        self.first_picture, self.stated_fps = first, None if options.fps is None else parse_rate(options.fps)
        if first.alpha:
            self.found_transparency()

    def frames(self, wanted: Wanted | None = None) -> Generator[Frame, None, None]:
        yield Frame(0, 0, 0, self.first_picture)

    def _release(self) -> None:
        """It holds no file."""


class PushedPair:
    """`format` is the reference's, if the caller gave it, and `colour` has tags for frames without any."""

    def __init__(self, format: VideoFormat | None, colour: Colour, options: PairingOptions) -> None:
        self._format, self._colour, self._options = format, colour, options
        self._videos: list[Video] = []
        self._watches: list[FormatWatch] = []
        self.frames = 0  # The number of the next frame.

    @property
    def notes(self) -> list[Message]:
        return [note for video in self._videos for note in video.notes]

    def expected_match(self) -> Match:
        """For two videos in the given format."""
        assert self._format is not None
        return self._matched([Picture((), self._format, self._colour)] * 2)

    def match(self, ref: FrameBatch, dist: FrameBatch) -> Match:
        """From the first frames. They come to the host only if their formats differ."""
        if self._format and replace(ref.format, full_range=self._format.full_range) != self._format:
            raise GpuqaError(
                f"the reference is {ref.format}, not {self._format}; give MetricSet its format, or none"
            )
        differ = ref.format != dist.format or ref.colour.rgb != dist.colour.rgb
        planes = (side[:1].as_arrays().planes if differ else () for side in (ref, dist))
        pictures = [
            Picture(tuple(plane[0] for plane in own), side.format, side.colour, *side.alphas[:1])
            for own, side in zip(planes, (ref, dist), strict=True)
        ]
        match = self._matched(pictures)
        sides = zip(self._videos, match.conversions(rgb=False), strict=True)
        self._watches = [FormatWatch(video, [conversion]) for video, conversion in sides]
        return match

    def _matched(self, pictures: Sequence[Picture]) -> Match:
        options = self._options
        if pictures[0].format == pictures[1].format:  # Then there is no range to find from the levels.
            options = replace(options, keep_range=True)
        self._videos = [_PushedVideo(*side, options) for side in zip(_NAMES, pictures, strict=True)]
        return match_formats(self._videos[0], self._videos[1], options, lambda video: video)

    def take(self, ref: Any, dist: Any, copy: bool) -> tuple[FrameBatch, FrameBatch]:
        """Both as batches that kernels can trust. Those on the host hold NumPy arrays."""
        batches = [self._batch(name, given) for name, given in zip(_NAMES, (ref, dist), strict=True)]
        if len(batches[0]) != len(batches[1]):
            raise GpuqaError(
                f"got {len(batches[0])} reference frames and {len(batches[1])} distorted ones; give as many "
                "of each"
            )
        for watch, batch in zip(self._watches, batches, strict=False):
            watch.see(batch.format, self.frames)
        numbers = range(self.frames, self.frames + len(batches[0]))
        ref, dist = (_own(replace(batch, numbers=numbers), copy) for batch in batches)
        return ref, dist

    def _batch(self, name: str, given: Any) -> FrameBatch:
        if isinstance(given, tuple | list):
            given = self._from_planes(name, given)
        elif hasattr(given, "reformat"):
            given = replace(
                FrameBatch.of(self._unpack(given)), seconds=() if given.time is None else (given.time,)
            )
        if not isinstance(given, FrameBatch):
            raise GpuqaError(
                f"{name}: is a {type(given).__name__}; give a PyAV frame, a tuple of planes, or a FrameBatch"
            )
        video = given.format
        found = [(tuple(plane.shape), _type_of(plane)) for plane in given.planes]
        if found != [((len(given), *shape), video.dtype.name) for shape in video.plane_shapes]:
            raise GpuqaError(
                f"{name}: its planes are {found}, which is not {video}; correct the planes or the format"
            )
        return (
            given
            if self._colour == given.colour
            else replace(given, colour=given.colour.completed_by(self._colour))
        )

    @cached_property
    def _unpackers(self) -> dict[bool, Any]:
        from gpuqa.video.conversion.av_frames import Unpacker

        return {False: Unpacker(), True: Unpacker("tt")}

    def _unpack(self, frame: Any) -> Picture:
        return self._unpackers[frame.interlaced_frame](frame)

    def _from_planes(self, name: str, planes: Sequence[Any]) -> FrameBatch:
        if len(planes) not in (1, 3) or any(getattr(plane, "ndim", 0) not in (2, 3) for plane in planes):
            raise GpuqaError(
                f"{name}: is not a picture; give the planes Y, U and V, or Y alone, as [H, W] or [N, H, W]"
            )
        planes = tuple(plane[None] if plane.ndim == 2 else plane for plane in planes)
        (height, width), kind = planes[0].shape[1:], _type_of(planes[0])
        like = self._format or VideoFormat(width, height, "444", full_range=self._colour.rgb)
        if kind != "uint8" and not (kind == "uint16" and like.bits > 8):
            raise GpuqaError(
                f"{name}: has samples of {kind}; give uint8, or uint16 with a format that states their depth"
            )
        like = replace(like, width=width, height=height, bits=8 if kind == "uint8" else like.bits)
        layouts = (replace(like, chroma=chroma) for chroma in (like.chroma, *CHROMA_SHIFTS))
        shapes = tuple(tuple(plane.shape[1:]) for plane in planes)
        return FrameBatch(
            planes, next((video for video in layouts if video.plane_shapes == shapes), like), self._colour
        )


def _type_of(plane: Any) -> str:
    return str(plane.dtype).removeprefix("torch.")


def _own(batch: FrameBatch, copy: bool) -> FrameBatch:
    """Work on a GPU is queued before any later write of the caller's, so its frames need no copy."""
    if str(batch.device) != "cpu":
        return batch
    return replace(
        batch,
        alphas=[
            own and own._replace(samples=np.array(own.samples, copy=copy or None)) for own in batch.alphas
        ],
        planes=tuple(
            np.array(plane, copy=copy or None, order="C" if copy else "K")
            for plane in batch.as_arrays().planes
        ),
    )
