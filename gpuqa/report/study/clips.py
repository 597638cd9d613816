"""Clips that browsers play and that lose nothing: lossless VP9, 8-bit 4:2:0, in WebM.

Lossless H.264 needs the High 4:4:4 Predictive profile; lossless VP9 stays within the basic one.
"""

import hashlib
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Self

import av

from gpuqa.core import GpuqaError
from gpuqa.video import (
    MATRIX_CODES,
    Conversion,
    Converter,
    Picture,
    VideoFormat,
    color_range,
    plane_views,
    to_av_frame,
)

# Against the fastest speed, 5 makes the clips a fifth smaller and easier to decode in time.
_VP9 = {"lossless": "1", "deadline": "realtime", "cpu-used": "5", "lag-in-frames": "0", "row-mt": "1"}


class ClipWriter:
    """Writes one clip. Leaving the `with` block decodes it again, and fails unless every sample came back."""

    def __init__(self, path: Path, video_format: VideoFormat, fps: Fraction, matrix: str) -> None:
        self._path, self._format, self._fps = path, replace(video_format, chroma="420", bits=8), fps
        self._convert = Converter(Conversion(self._format, matrix))
        self._written, self._count = hashlib.sha1(usedforsecurity=False), 0
        self._container = av.open(f"file:{path}", "w", format="webm", options={"fflags": "+bitexact"})
        self._stream = self._container.add_stream("libvpx-vp9", fps, _VP9)
        assert isinstance(self._stream, av.VideoStream)
        encoder = self._stream.codec_context
        encoder.width, encoder.height, encoder.pix_fmt = video_format.width, video_format.height, "yuv420p"
        encoder.color_range = color_range(video_format.full_range)
        encoder.colorspace = MATRIX_CODES["bt601" if matrix == "fcc" else matrix]  # VP9 has no tag for that.

    def write(self, picture: Picture) -> None:
        frame = to_av_frame(self._convert(picture))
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
