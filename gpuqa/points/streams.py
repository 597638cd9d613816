"""A stream, apart from its frames: its size, and its way to the run's folder."""

import re
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

import av

from gpuqa.core import GpuqaError, Message, file_digest
from gpuqa.points.records import SentStream
from gpuqa.video import header_banner_bytes, open_container

_BANNER = re.compile(rb"x26[45] [ -~]{200,}")  # x264 and x265 write out their version and options.
_LONGEST_BANNER = 4096
_NOTABLE_SHARE = 0.02


def send(stream: Path, inbox: Path) -> SentStream:
    suffix, digest = _real_suffix(stream), file_digest(stream)
    copy = inbox / secrets.token_hex(12)
    try:
        shutil.copyfile(stream, copy)
    except (FileNotFoundError, PermissionError):
        return SentStream(stream.read_bytes(), suffix, digest)
    return SentStream(copy, suffix, digest)


def _real_suffix(stream: Path) -> str:
    """PyAV's encoders write Matroska, MP4 or QuickTime where NUT cannot hold the stream."""
    if stream.suffix != ".nut":
        return stream.suffix
    with stream.open("rb") as file:
        head = file.read(10)
    if head[4:8] == b"ftyp":
        return ".mov" if head.endswith(b"qt") else ".mp4"
    return ".mkv" if head.startswith(b"\x1a\x45\xdf\xa3") else ".nut"


def packet_bytes(stream: Path) -> int | None:
    """The size of the video packets of a stream that FFmpeg need not be able to decode, if it finds any."""
    with suppress(GpuqaError, av.FFmpegError, IndexError), open_container(str(stream)) as container:
        video = container.streams.video[0]
        first = next(packets := container.demux(video))
        banner = header_banner_bytes(first, video.codec_context) if video.codec_context else 0
        return banner + first.size + sum(packet.size for packet in packets) or None
    return None


def banner_notes(stream: Path, size: int) -> list[Message]:
    """A banner counts in the bitrate, whether it is in a packet or in the container's header."""
    if size * _NOTABLE_SHARE >= _LONGEST_BANNER:
        return []
    with suppress(GpuqaError, av.FFmpegError, IndexError), open_container(str(stream)) as container:
        video = container.streams.video[0]
        header = video.codec_context and video.codec_context.extradata
        banner = _BANNER.search((header or b"") + bytes(next(container.demux(video))))
        if banner and len(banner[0]) > size * _NOTABLE_SHARE:
            note = (
                "the encoder's banner is over {share:.0%} of some streams, because they are so short, and "
                "counts in their bitrate"
            )
            return [Message("banner", None, note, share=_NOTABLE_SHARE)]
    return []
