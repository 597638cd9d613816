"""Clips that browsers play and that lose nothing: lossless VP9, 8-bit 4:2:0, in WebM.

Lossless H.264 needs the High 4:4:4 Predictive profile; lossless VP9 stays within the basic one.
"""

import hashlib
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Self

import av
import numpy as np

from gpuqa.core.errors import GpuqaError
from gpuqa.video.av_pictures import BICUBIC, color_range, plane_views, to_av_frame
from gpuqa.video.convert import range_table
from gpuqa.video.format import VideoFormat
from gpuqa.video.picture import Picture

# Against the fastest speed, 5 makes the clips a fifth smaller and easier to decode in time.
_VP9 = {"lossless": "1", "deadline": "realtime", "cpu-used": "5", "lag-in-frames": "0", "row-mt": "1"}
_MATRIX_TAGS = {"bt709": 1, "smpte240m": 7, "bt2020": 9}
_BT601_TAG = 6


def browser_format(video_format: VideoFormat) -> VideoFormat:
    return replace(video_format, chroma="420", bits=8)


def _browser_frame(picture: Picture) -> av.VideoFrame:
    stored, planes = picture.format, picture.planes
    if stored.bits > 8:
        shallow = replace(stored, bits=8)
        tables = (range_table(stored, shallow, index > 0) for index in range(len(planes)))
        stored, planes = (
            shallow,
            tuple(table.take(plane, mode="clip") for table, plane in zip(tables, planes, strict=True)),
        )
    if stored.chroma == "grey":
        stored = browser_format(stored)
        planes = (planes[0], *[np.full(stored.plane_shapes[1], 128, np.uint8)] * 2)
    return to_av_frame(Picture(planes, stored)).reformat(format="yuv420p", interpolation=BICUBIC)


class ClipWriter:
    """Writes one clip. Leaving the `with` block decodes it again, and fails unless every sample came back."""

    def __init__(self, path: Path, video_format: VideoFormat, fps: Fraction, matrix: str) -> None:
        self._path, self._format, self._fps = path, browser_format(video_format), fps
        self._written, self._count = hashlib.sha1(usedforsecurity=False), 0
        self._container = av.open(f"file:{path}", "w", format="webm", options={"fflags": "+bitexact"})
        self._stream = self._container.add_stream("libvpx-vp9", fps, _VP9)
        assert isinstance(self._stream, av.VideoStream)
        encoder = self._stream.codec_context
        encoder.width, encoder.height, encoder.pix_fmt = video_format.width, video_format.height, "yuv420p"
        encoder.color_range = color_range(video_format.full_range)
        encoder.colorspace = _MATRIX_TAGS.get(matrix, _BT601_TAG)

    def write(self, picture: Picture) -> None:
        frame = _browser_frame(picture)
        frame.pts, frame.time_base = self._count, 1 / self._fps
        self._written.update(self._samples(frame))
        self._container.mux(self._stream.encode(frame))
        self._count += 1

    def _samples(self, frame: av.VideoFrame) -> bytes:
        return b"".join(plane.tobytes() for plane in plane_views(frame, self._format))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        with self._container:
            if error_type is not None:
                return
            self._container.mux(self._stream.encode(None))
        decoded = hashlib.sha1(usedforsecurity=False)
        with av.open(f"file:{self._path}") as container:
            for frame in container.decode(video=0):
                decoded.update(self._samples(frame))
        if decoded.digest() != self._written.digest():
            raise GpuqaError("this PyAV's VP9 encoder changed the pictures; install PyAV's own wheel")
