"""Opening a file with FFmpeg, and what its headers say."""

import itertools
import math
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

import av
from av.codec.hwaccel import HWAccel
from av.container import InputContainer
from av.format import Flags
from av.stream import Disposition

from gpuqa.core import GpuqaError, Message, about
from gpuqa.video.format import MAX_PIXELS, check_frame_size
from gpuqa.video.reading.boxes import is_heif_still, matroska_segment
from gpuqa.video.reading.graphs import filter_graph, pulled
from gpuqa.video.reading.heif_items import check_tiles
from gpuqa.video.reading.playlists import playlist_arguments
from gpuqa.video.reading.raw_names import RawLayout

_FIELD_ORDERS: dict[int, Literal["tt", "bb"]] = {2: "tt", 3: "bb", 4: "tt", 5: "bb"}  # By AVFieldOrder.
# FFmpeg would draw these text files as pictures.
_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")
# Tags need not be UTF-8. PyAV 19 takes any bytes, and has dropped this argument.
_ANY_METADATA: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}


def open_container(
    path: str,
    raw: RawLayout | None = None,
    hwaccel: HWAccel | None = None,
    *,
    quickly: bool = False,
    ignore_edits: bool = False,
) -> InputContainer:
    """`quickly` stops FFmpeg from decoding frames to learn their format; packets can still be counted."""
    # A name is never a URL or a pattern, and a playlist cannot reach the network.
    options = {"protocol_whitelist": "file", "pattern_type": "none", "max_pixels": str(MAX_PIXELS)}
    if quickly:
        options |= {"skip_frame": "all"}
    if ignore_edits:
        options |= {"ignore_editlist": "1"}
    if raw:
        options |= {"video_size": f"{raw.width}x{raw.height}", "pixel_format": raw.pix_fmt}
    if not raw:
        check_tiles(path)
    try:
        demuxer = {"format": "rawvideo"} if raw else playlist_arguments(path)
        return av.open(f"file:{path}", options=options, hwaccel=hwaccel, **demuxer, **_ANY_METADATA)
    except av.FFmpegError as error:
        if hwaccel:  # The file itself has been opened before, without it.
            raise GpuqaError(f"{path}: NVDEC did not start ({error.strerror}); leave out --nvdec") from None
        if isinstance(error, av.error.PatchWelcomeError):
            raise GpuqaError(
                f"{path}: uses a feature that FFmpeg does not support; convert it first"
            ) from None
        raise GpuqaError(
            Message(
                "unreadable",
                path,
                "FFmpeg cannot read it as video ({strerror}); check that it is complete, or if it is raw "
                "video name it .yuv and give --size",
                strerror=error.strerror,
            )
        ) from None


def choose_stream(
    path: str, container: InputContainer, item: int | None = None
) -> tuple[av.VideoStream, Message | None]:
    """The main video stream, with a note if there was a choice. Cover art and thumbnails do not count."""
    stills = Disposition.attached_pic | Disposition.timed_thumbnails
    streams = [stream for stream in container.streams.video if not stream.disposition & stills]
    if item is not None:  # Of a HEIF file.
        streams = [stream for stream in container.streams.video if stream.id == item]
    if not streams or container.format.name in _TEXT_FORMATS:
        raise GpuqaError(f"{path}: has no video stream; give a video or image file")
    decodable = [stream for stream in streams if stream.codec_context is not None]
    if not decodable:
        raise GpuqaError(
            f"{path}: has no decodable video (it is cut off, or this FFmpeg lacks its codec); get an intact "
            "copy, or decode it to Y4M first"
        )
    if container.format.name == "webp_pipe" and _is_animated_webp(path):
        raise GpuqaError(f"{path}: animated WebP is not supported by this FFmpeg; convert it to PNG images")
    stream = max(decodable, key=_importance)
    if all(_size(stream)):
        with about(path):
            check_frame_size(*_size(stream))
    note = Message(
        "several_streams",
        path,
        "has {count} video streams; stream {index} is scored",
        count=len(streams),
        index=stream.index,
    )
    return stream, note if len(streams) > 1 else None


def _is_animated_webp(path: str) -> bool:
    with Path(path).open("rb") as file:
        head = file.read(21)
    return head[12:16] == b"VP8X" and bool(head[-1] & 2)


def _size(stream: av.VideoStream) -> tuple[int, int]:
    return stream.codec_context.width, stream.codec_context.height


def _importance(stream: av.VideoStream) -> tuple[bool, bool, int]:
    """Animated AVIF has a still picture beside its video, and both are marked default."""
    return bool(stream.disposition & Disposition.default), stream.frames != 1, math.prod(_size(stream))


def is_image(container: InputContainer) -> bool:
    return container.format.name == "image2" or container.format.name.endswith("_pipe")


def holds_several_frames(path: str) -> bool:
    """Whether it is a video or an animation, and neither a still picture nor something else."""
    with suppress(GpuqaError, av.FFmpegError, OSError):
        if not is_heif_still(path):
            with open_container(path) as container:
                packets = (
                    packet for packet in container.demux(choose_stream(path, container)[0]) if packet.size
                )
                return not is_image(container) and len(list(itertools.islice(packets, 2))) > 1
    return False


def has_timestamps(container: InputContainer) -> bool:
    """False for elementary streams and pictures, whose times FFmpeg makes up."""
    made_up = container.format.name == "rawvideo" or is_image(container)
    return not (made_up or container.format.flags & Flags.no_timestamps.value)  # type: ignore[operator]


def stated_rate(container: InputContainer, stream: av.VideoStream) -> Fraction | None:
    if has_timestamps(container):
        return _fraction(stream.guessed_rate or stream.average_rate)
    return coded_rate(stream)


def coded_rate(stream: av.VideoStream) -> Fraction | None:
    return _fraction(stream.codec_context.framerate)


def _fraction(ratio: Any) -> Fraction | None:
    """PyAV 19 has a type of its own for ratios, which is 0/1 where 18 gives None."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio and ratio > 0 else None


def pixel_aspect(stream: av.VideoStream) -> Fraction | None:
    return _fraction(stream.sample_aspect_ratio)


def field_order(stream: av.VideoStream, frame: av.VideoFrame) -> Literal["progressive", "tt", "bb"]:
    if not frame.interlaced_frame:
        return _FIELD_ORDERS.get(stream.codec_context.field_order, "progressive")
    # PyAV does not show a frame's own flag, but a filter can test it.
    with filter_graph(frame, ("select", "eq(interlace_type,BOTTOMFIRST)")) as graph:
        graph.push(frame)
        return "bb" if list(pulled(graph)) else "tt"


def missing_bytes(path: str, container: InputContainer, stream: av.VideoStream) -> int:
    """How much shorter the file is than its own structure says. FFmpeg reads such a file without a word."""
    name = container.format.name
    if name.startswith("mov"):
        entries = stream.index_entries
        promised = max((entry.pos + entry.size for entry in entries[-1:]), default=0)
    elif name == "avi" or name.startswith("matroska"):
        with Path(path).open("rb") as file:
            segment = None if name == "avi" else matroska_segment(file)
            promised = segment.end if segment else _riff_end(file.read(8))
    else:
        promised = 0
    return max(0, promised - Path(path).stat().st_size)


def _riff_end(head: bytes) -> int:
    size = int.from_bytes(head[4:8], "little")
    return 0 if size == 0xFFFFFFFF else 8 + size
