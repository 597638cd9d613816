"""Lost slices that FFmpeg neither conceals nor reports: the picture keeps whatever its buffer held."""

import re
from collections import Counter

import av

from gpuqa.video.reading import bitstream

_MPEG_FIRST_SLICE = re.compile(rb"\x00\x00\x01\x00.*?\x00\x00\x01([\x01-\xaf])", re.DOTALL)
_SAMPLE_PACKETS = 8
_USUAL_SHARE = 0.75


def lacks_first_row(packet: av.Packet) -> bool:
    """Of MPEG-1 or MPEG-2. FFmpeg's threads look for missing macroblocks only from the first slice on."""
    first = _MPEG_FIRST_SLICE.search(memoryview(packet))
    return first is not None and first[1] != b"\1"


class SliceCounts:
    """Of HEVC and H.264. Only decoding tells where a slice ends, but most encoders cut all pictures alike."""

    def __init__(self, context: av.VideoCodecContext) -> None:
        self._syntax = context.codec.canonical_name, bitstream.length_size_of(context)
        self._packets = Counter[int]()
        self._first_with: dict[int, int] = {}

    def add(self, packet: av.Packet, number: int) -> None:
        if self._packets.total() < _SAMPLE_PACKETS or self._usual:
            slices = bitstream.count_slices(packet, *self._syntax)
            self._packets[slices] += 1
            self._first_with.setdefault(slices, number)

    @property
    def _usual(self) -> int | None:
        most = max(self._packets, default=0)
        return most if most > 1 and self._packets[most] >= _USUAL_SHARE * self._packets.total() else None

    @property
    def first_short(self) -> int | None:
        """The first packet with fewer slices than nearly all others."""
        usual = self._usual or 0
        return min(
            (number for slices, number in self._first_with.items() if 0 < slices < usual), default=None
        )
