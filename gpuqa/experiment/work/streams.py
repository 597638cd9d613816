"""The size of a stream, apart from its frames."""

import re
from contextlib import suppress
from pathlib import Path

import av

from gpuqa.core.errors import GpuqaError
from gpuqa.video.reading.containers import open_container

_BANNER = re.compile(rb"x26[45] [ -~]{200,}")  # x264 and x265 write out their version and options.
_LONGEST_BANNER = 4096
_NOTABLE_SHARE = 0.02


def packet_bytes(stream: Path) -> int | None:
    """The size of the video packets of a stream that FFmpeg need not be able to decode, if it finds any."""
    with suppress(GpuqaError, av.FFmpegError, IndexError), open_container(str(stream)) as container:
        return sum(packet.size for packet in container.demux(container.streams.video[0])) or None
    return None


def banner_notes(stream: Path, size: int) -> list[str]:
    """A banner counts in the bitrate where it is in a packet, and not where the container holds it apart."""
    if size * _NOTABLE_SHARE >= _LONGEST_BANNER:
        return []
    with suppress(GpuqaError, av.FFmpegError, IndexError), open_container(str(stream)) as container:
        banner = _BANNER.search(bytes(next(container.demux(container.streams.video[0]))))
        if banner and len(banner[0]) > size * _NOTABLE_SHARE:
            return [
                f"the encoder's banner is over {_NOTABLE_SHARE:.0%} of some streams, and counts in their "
                "bitrate; use longer clips"
            ]
    return []
