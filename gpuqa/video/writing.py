"""Writing batches to a file without loss."""

import itertools
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import av
import numpy as np

from gpuqa.core import INTERNAL, GpuqaError, StrPath, about, atomic_path, is_standard_output, standard_output
from gpuqa.video import y4m
from gpuqa.video.batch import FrameBatch
from gpuqa.video.conversion.av_frames import color_range, set_tags, to_av_frame
from gpuqa.video.format import VideoFormat
from gpuqa.video.parsing import RateLike, parse_rate, rate_text
from gpuqa.video.picture import Picture, on_host
from gpuqa.video.reading.source import Video

_FFV1 = ("ffv1", {"level": "3", "g": "1"})
_X264 = ("libx264", {"qp": "0", "preset": "veryfast"})
_LOSSLESS = {".mkv": _FFV1, ".nut": _FFV1, ".avi": _FFV1, ".mp4": _X264, ".mov": _X264}
_TIMED = (".mkv", ".nut", ".mp4", ".mov")
_TAGGED = (".mkv", ".mp4", ".mov")
VARIABLE_TIME_BASE = Fraction(1, 60000)  # MPEG-4 takes none finer than 1/65535.


def _pictures(batch: FrameBatch) -> Iterator[Picture]:
    for planes in zip(*(on_host(plane) for plane in batch.planes), strict=True):
        yield Picture(planes, batch.format, batch.colour)


def to_av_frames(batch: FrameBatch) -> Iterator[av.VideoFrame]:
    """Copies of the frames with their colour tags, ready for an encoder. Their times are not set."""
    for frame in map(to_av_frame, _pictures(batch)):
        set_tags(frame, batch.colour)
        yield frame


def write_video(
    path: StrPath,
    batches: Iterable[FrameBatch],
    fps: RateLike,
    *,
    keep_times: bool = False,
    pixel_aspect: Fraction | None = None,
) -> int:
    """Write losslessly and atomically, in the form that the suffix names, and return the number of frames.

    `.y4m` and `.yuv` are uncompressed; `.mkv`, `.nut` and `.avi` hold FFV1; `.mp4` and `.mov` hold H.264.
    `-` is Y4M on standard output. `keep_times` writes the batches' own times, where the form can hold them.
    `pixel_aspect` is stated in Y4M and H.264. Like `open`, it replaces any file of that name.
    """
    suffix = ".y4m" if is_standard_output(path) else Path(path).suffix.lower()
    if suffix not in (".y4m", ".yuv", *_LOSSLESS):
        raise GpuqaError(
            f"{path}: no lossless format has that suffix; use .y4m, .yuv, {', '.join(_LOSSLESS)}"
        )
    rate, remaining = parse_rate(fps), iter(batches)
    first = next(remaining, None)
    if first is None:
        raise GpuqaError(f"{path}: there are no frames to write; check the input and the frame range")
    with about(path):
        header = y4m.format_header(first.format, rate, first.colour) if suffix == ".y4m" else b""
        if pixel_aspect and pixel_aspect != 1:
            header = header.replace(b" A0:0 ", b" A%d:%d " % pixel_aspect.as_integer_ratio())
        if suffix in _LOSSLESS:
            _check_encodable(_LOSSLESS[suffix][0], first.format)
    everything = itertools.chain([first], remaining)
    if is_standard_output(path):
        return _write_uncompressed(standard_output().buffer, header, everything)
    with atomic_path(path, INTERNAL) as temporary:
        if suffix in _LOSSLESS:
            timed = keep_times and suffix in _TIMED and bool(first.seconds)
            return _encode(temporary, everything, first, rate, timed, pixel_aspect)
        with temporary.open("wb") as file:
            return _write_uncompressed(file, header, everything)


def left_out(path: StrPath, source: Video) -> Iterator[str]:
    """What a file of that name cannot hold of `source`."""
    suffix = Path(path).suffix.lower()
    if source.colour.is_tagged and suffix not in _TAGGED:
        yield "cannot hold the source's colour tags; .mkv can"
    if source.has_variable_rate and suffix not in _TIMED:
        yield f"cannot hold the source's variable frame rate, so it gets {rate_text(source.fps)}; .mkv can"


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


def _encode(
    path: Path,
    batches: Iterable[FrameBatch],
    first: FrameBatch,
    rate: Fraction,
    timed: bool,
    aspect: Fraction | None,
) -> int:
    (encoder, options), video_format = _LOSSLESS[path.suffix.lower()], first.format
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
        set_tags(context, first.colour)
        if aspect and aspect != 1:
            context.sample_aspect_ratio = aspect
        context.time_base = time_base = VARIABLE_TIME_BASE if timed else 1 / rate
        for batch in batches:
            for at, frame in enumerate(to_av_frames(batch)):
                frame.pts = round((batch.seconds[at] - first.seconds[0]) / time_base) if timed else count
                frame.time_base = time_base
                container.mux(stream.encode(frame))
                count += 1
        container.mux(stream.encode(None))
    return count
