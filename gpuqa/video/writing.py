"""Writing batches to a file without loss."""

import itertools
import sys
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import av
import numpy as np

from gpuqa.core.errors import GpuqaError
from gpuqa.core.outputs import STANDARD_OUTPUT, StrPath, atomic_path
from gpuqa.video import y4m
from gpuqa.video.av_pictures import color_range, to_av_frame
from gpuqa.video.batch import FrameBatch
from gpuqa.video.format import VideoFormat
from gpuqa.video.parsing import RateLike, parse_rate
from gpuqa.video.picture import Picture

_FFV1 = ("ffv1", {"level": "3", "g": "1"})
_X264 = ("libx264", {"qp": "0", "preset": "veryfast"})
_LOSSLESS = {".mkv": _FFV1, ".nut": _FFV1, ".avi": _FFV1, ".mp4": _X264, ".mov": _X264}


def _pictures(batch: FrameBatch) -> Iterator[Picture]:
    for planes in zip(*(plane.cpu().numpy() for plane in batch.planes), strict=True):
        yield Picture(planes, batch.format)


def to_av_frames(batch: FrameBatch) -> Iterator[av.VideoFrame]:
    """Copies of the frames, ready for an encoder. Their times are not set."""
    return map(to_av_frame, _pictures(batch))


def write_video(path: StrPath, batches: Iterable[FrameBatch], fps: RateLike) -> int:
    """Write losslessly and atomically, in the form that the suffix names, and return the number of frames.

    `.y4m` and `.yuv` are uncompressed; `.mkv`, `.nut` and `.avi` hold FFV1; `.mp4` and `.mov` hold H.264.
    `-` is Y4M on standard output.
    """
    suffix = ".y4m" if str(path) == STANDARD_OUTPUT else Path(path).suffix.lower()
    if suffix not in (".y4m", ".yuv", *_LOSSLESS):
        raise GpuqaError(
            f"{path}: no lossless format has that suffix; use .y4m, .yuv, {', '.join(_LOSSLESS)}"
        )
    rate, remaining = parse_rate(fps), iter(batches)
    first = next(remaining, None)
    if first is None:
        raise GpuqaError(f"{path}: there are no frames to write; check the input and the frame range")
    try:
        header = y4m.format_header(first.format, rate) if suffix == ".y4m" else b""
        if suffix in _LOSSLESS:
            _check_encodable(_LOSSLESS[suffix][0], first.format)
    except GpuqaError as error:
        raise GpuqaError(f"{path}: {error}") from None
    everything = itertools.chain([first], remaining)
    if str(path) == STANDARD_OUTPUT:
        return _write_uncompressed(sys.stdout.buffer, header, everything)
    with atomic_path(path) as temporary:
        if suffix in _LOSSLESS:
            return _encode(temporary, everything, first.format, rate)
        with temporary.open("wb") as file:
            return _write_uncompressed(file, header, everything)


def _write_uncompressed(file: BinaryIO, y4m_header: bytes, batches: Iterable[FrameBatch]) -> int:
    file.write(y4m_header)
    count = 0
    for picture in itertools.chain.from_iterable(map(_pictures, batches)):
        file.write(y4m.FRAME_MARKER if y4m_header else b"")
        file.writelines(np.ascontiguousarray(plane).view(np.uint8).data for plane in picture.planes)
        count += 1
    file.flush()
    return count


def _check_encodable(encoder: str, video_format: VideoFormat) -> None:
    across, down = video_format.chroma_shift
    odd = encoder == "libx264" and (video_format.width % (1 << across) or video_format.height % (1 << down))
    if odd or video_format.pix_fmt not in {
        known.name for known in av.Codec(encoder, "w").video_formats or ()
    }:
        raise GpuqaError(f"{encoder} cannot hold {video_format} without loss; use .y4m")


def _encode(path: Path, batches: Iterable[FrameBatch], video_format: VideoFormat, rate: Fraction) -> int:
    encoder, options = _LOSSLESS[path.suffix.lower()]
    if encoder == "ffv1" and min(video_format.width, video_format.height) < 16:
        options = options | {"level": "1"}  # Level 3 cuts frames into slices.
    count = 0
    with av.open(f"file:{path}", "w", options={"fflags": "+bitexact"}) as container:
        stream = container.add_stream(encoder, rate, options)
        assert isinstance(stream, av.VideoStream)
        context = stream.codec_context
        context.width, context.height = video_format.width, video_format.height
        context.pix_fmt = video_format.pix_fmt
        context.color_range = color_range(video_format.full_range)
        for frame in itertools.chain.from_iterable(map(to_av_frames, batches)):
            frame.pts, frame.time_base = count, 1 / rate
            container.mux(stream.encode(frame))
            count += 1
        container.mux(stream.encode(None))
    return count
