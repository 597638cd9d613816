"""Lost slices that FFmpeg neither conceals nor reports: the picture keeps whatever its buffer held."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import av

from gpuqa.video.format import MAX_PIXELS
from gpuqa.video.reading import bitstream

_MPEG_FIRST_SLICE = re.compile(rb"\x00\x00\x01\x00.*?\x00\x00\x01([\x01-\xaf])", re.DOTALL)
_MOST_PARAMETER_SETS = 128


def lacks_first_row(packet: av.Packet) -> bool:
    """Of MPEG-1 or MPEG-2. FFmpeg's threads look for missing macroblocks only from the first slice on."""
    first = _MPEG_FIRST_SLICE.search(memoryview(packet))
    return first is not None and first[1] != b"\1"


class _Suspect(NamedTuple):
    number: int
    parameter_sets: list[bytes]
    previous: av.Packet | None
    packet: av.Packet


class SliceCheck:
    """Of HEVC, and of H.264 with fields; FFmpeg marks H.264 frames itself.

    Only decoding tells where a slice ends. Most encoders cut all pictures alike, so pictures are tried only
    once the number of slices has varied.
    """

    def __init__(self, context: av.VideoCodecContext) -> None:
        self._codec, self._length_size = context.codec.canonical_name, bitstream.length_size_of(context)
        self._extradata = context.extradata
        self._parameter_sets: dict[bytes, None] = {}  # Those met in packets, with the latest last.
        self._first: _Suspect | None = None
        self._latest: av.Packet | None = None
        self._counts: set[int] = set()

    def first_incomplete(self, packet: av.Packet, number: int) -> int | None:
        """The number of a picture that lacks a slice: this one, or the stream's first."""
        slices, before = 0, list(self._parameter_sets)
        for unit in bitstream.units(packet, self._length_size):
            slices += bitstream.is_slice(unit, self._codec)
            if bitstream.is_parameter_set(unit, self._codec):
                self._parameter_sets.pop(kept := bytes(unit), None)
                self._parameter_sets[kept] = None
        for old in before[:-_MOST_PARAMETER_SETS]:
            del self._parameter_sets[old]
        previous, self._latest = self._latest, packet
        if not slices or self._counts == {slices}:
            return None
        picture = _Suspect(number, before, previous, packet)
        self._counts.add(slices)
        if len(self._counts) == 1:
            self._first = picture
            return None
        suspects, self._first = filter(None, [self._first, picture]), None
        return next((suspect.number for suspect in suspects if self._has_hole(suspect)), None)

    def _has_hole(self, suspect: _Suspect) -> bool:
        """Whether the picture, decoded alone, shows through to what its buffer held before."""
        context = av.CodecContext.create(self._codec, "r")
        context.extradata, context.thread_count = self._extradata, 1
        # These make the decoder put grey in place of the pictures that this one refers to.
        context.options = {"flags": "+output_corrupt", "flags2": "+showall", "max_pixels": str(MAX_PIXELS)}
        if self._codec == "h264":  # Otherwise a slice that cannot be decoded alone would leave a hole.
            context.options |= {"err_detect": "explode"}
        assert isinstance(context, av.VideoCodecContext)
        with suppress(av.FFmpegError):  # The real decoder reports errors.
            header = bitstream.joined(suspect.parameter_sets, self._length_size)
            fresh = list(_decode_and_spoil(context, data := header + bytes(suspect.packet)))
            # It may be a second field.
            if not fresh and self._codec == "h264" and suspect.previous is not None:
                data = header + bytes(suspect.previous) + bytes(suspect.packet)
                fresh = list(_decode_and_spoil(context, data))
            # A new buffer holds zeros, so a picture with no run of them is whole.
            if fresh and bytes(8) in fresh[0]:
                return list(_decode_and_spoil(context, data))[:1] not in ([], fresh[:1])
        return False


def _decode_and_spoil(context: av.VideoCodecContext, data: bytes) -> Iterator[bytes]:
    """Each picture's luma. Its buffer, which the decoder will use again, is then overwritten."""
    import numpy as np  # Late, so that decoders can start before it loads.

    frames = context.decode(bitstream.packet_of(data)) + context.decode(None)
    context.flush_buffers()
    for frame in frames:
        luma, sample_bytes = frame.planes[0], -(-frame.format.components[0].bits // 8)
        padded = np.frombuffer(luma, np.uint8).reshape(-1, luma.line_size)  # type: ignore[call-overload]
        rows = padded[: frame.height, : frame.width * sample_bytes]
        yield rows.tobytes()
        rows[...] = 1
