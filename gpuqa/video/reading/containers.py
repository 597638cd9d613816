"""Opening a file with FFmpeg, and what its headers say."""

import math
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

import av
import av.filter
from av.codec.hwaccel import HWAccel
from av.container import InputContainer
from av.format import Flags
from av.stream import Disposition

from gpuqa.core.errors import GpuqaError, about
from gpuqa.video.format import MAX_PIXELS, check_frame_size
from gpuqa.video.reading.raw_names import RawLayout

_FIELD_ORDERS: dict[int, Literal["tt", "bb"]] = {2: "tt", 3: "bb", 4: "tt", 5: "bb"}  # By AVFieldOrder.
# FFmpeg would draw these text files as pictures.
_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")
# Tags need not be UTF-8. PyAV 19 takes any bytes, and has dropped this argument.
_ANY_METADATA: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}
_MATROSKA_SEGMENT = bytes.fromhex("18538067")


def open_container(path: str, raw: RawLayout | None = None, hwaccel: HWAccel | None = None) -> InputContainer:
    # A name is never a URL or a pattern, and a playlist cannot reach the network.
    options = {"protocol_whitelist": "file", "pattern_type": "none", "max_pixels": str(MAX_PIXELS)}
    if raw:
        options |= {"video_size": f"{raw.width}x{raw.height}", "pixel_format": raw.pix_fmt}
    try:
        demuxer = "rawvideo" if raw else None
        return av.open(f"file:{path}", format=demuxer, options=options, hwaccel=hwaccel, **_ANY_METADATA)
    except av.FFmpegError as error:
        if hwaccel:  # The file itself has been opened before, without it.
            raise GpuqaError(f"{path}: NVDEC did not start ({error.strerror}); leave out --nvdec") from None
        raise GpuqaError(
            f"{path}: FFmpeg cannot read it as video ({error.strerror}); check that it is complete, or if it "
            "is raw video name it .yuv and give --size"
        ) from None


def choose_stream(path: str, container: InputContainer) -> tuple[av.VideoStream, str | None]:
    """The main video stream, with a note if there was a choice. Cover art and thumbnails do not count."""
    stills = Disposition.attached_pic | Disposition.timed_thumbnails
    streams = [stream for stream in container.streams.video if not stream.disposition & stills]
    if not streams or container.format.name in _TEXT_FORMATS:
        raise GpuqaError(f"{path}: has no video stream; give a video or image file")
    decodable = [stream for stream in streams if stream.codec_context is not None]
    if not decodable:
        raise GpuqaError(
            f"{path}: has no decodable video (it is cut off, or this FFmpeg lacks its codec); get an intact "
            "copy, or decode it to Y4M first"
        )
    if any(stream.disposition & Disposition.dependent for stream in decodable[:1]):
        raise GpuqaError(f"{path}: is stored as separate tiles; convert it to PNG or Y4M first")
    stream = max(decodable, key=_importance)
    if all(_size(stream)):
        with about(path):
            check_frame_size(*_size(stream))
    note = f"{path}: has {len(streams)} video streams; stream {stream.index} is scored"
    return stream, note if len(streams) > 1 else None


def _size(stream: av.VideoStream) -> tuple[int, int]:
    return stream.codec_context.width, stream.codec_context.height


def _importance(stream: av.VideoStream) -> tuple[bool, bool, int]:
    """Animated AVIF has a still picture beside its video, and both are marked default."""
    return bool(stream.disposition & Disposition.default), stream.frames != 1, math.prod(_size(stream))


def is_image(container: InputContainer) -> bool:
    return container.format.name == "image2" or container.format.name.endswith("_pipe")


def has_timestamps(container: InputContainer) -> bool:
    """False for elementary streams and pictures, whose times FFmpeg makes up."""
    made_up = container.format.name == "rawvideo" or is_image(container)
    return not (made_up or container.format.flags & Flags.no_timestamps.value)  # type: ignore[operator]


def stated_rate(container: InputContainer, stream: av.VideoStream) -> Fraction | None:
    if has_timestamps(container):
        rate = stream.guessed_rate or stream.average_rate
    else:
        rate = stream.codec_context.framerate
    return _fraction(rate)


def _fraction(ratio: Any) -> Fraction | None:
    """PyAV 19 has a type of its own for ratios, which is 0/1 where 18 gives None."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio and ratio > 0 else None


def pixel_aspect(stream: av.VideoStream) -> Fraction | None:
    return _fraction(stream.sample_aspect_ratio)


def field_order(stream: av.VideoStream, frame: av.VideoFrame) -> Literal["progressive", "tt", "bb"]:
    if not frame.interlaced_frame:
        return _FIELD_ORDERS.get(stream.codec_context.field_order, "progressive")
    # PyAV does not show a frame's own flag, but a filter can test it.
    graph = av.filter.Graph()
    source = graph.add_buffer(
        width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1)
    )
    graph.link_nodes(source, graph.add("select", "eq(interlace_type,BOTTOMFIRST)"), graph.add("buffersink"))
    graph.push(frame)
    try:
        graph.pull()
    except av.BlockingIOError:
        return "tt"
    return "bb"


def missing_bytes(path: str, container: InputContainer, stream: av.VideoStream) -> int:
    """How much shorter the file is than its own structure says. FFmpeg reads such a file without a word."""
    name = container.format.name
    if name.startswith("mov"):
        entries = stream.index_entries
        promised = max((entry.pos + entry.size for entry in entries[-1:]), default=0)
    elif name == "avi" or name.startswith("matroska"):
        with Path(path).open("rb") as file:
            head = file.read(256)
        promised = _riff_end(head) if name == "avi" else _segment_end(head)
    else:
        promised = 0
    return max(0, promised - Path(path).stat().st_size)


def _riff_end(head: bytes) -> int:
    size = int.from_bytes(head[4:8], "little")
    return 0 if size == 0xFFFFFFFF else 8 + size


def _segment_end(head: bytes) -> int:
    start = head.find(_MATROSKA_SEGMENT) + len(_MATROSKA_SEGMENT)
    if not len(_MATROSKA_SEGMENT) <= start < len(head):
        return 0
    length = 9 - head[start].bit_length()
    unknown = (1 << 7 * length) - 1  # All ones: written as a live stream.
    size = int.from_bytes(head[start : start + length], "big") & unknown
    return 0 if size == unknown else start + length + size
