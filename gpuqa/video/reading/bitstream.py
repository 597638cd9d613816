"""The few things that need the bytes of a packet."""

import re
import zlib
from collections.abc import Iterator

import av

_MPEG4_END_CODE = b"\x00\x00\x01\xb1"  # FFmpeg makes a packet of it, and then fails to decode that.
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_H264_SLICE, _H264_IDR_SLICE = 1, 5
_HEVC_FIRST_NON_SLICE = 32
_H264_FILLER_UNIT = b"\x0c\xff\x80"


def is_empty(packet: av.Packet) -> bool:
    return not packet.size or (packet.size == len(_MPEG4_END_CODE) and bytes(packet) == _MPEG4_END_CODE)


def ffv1_checksums_hold(packet: av.Packet) -> bool:
    """Each slice ends in bytes that bring its CRC-32 to zero. zlib has that CRC with the bits reversed."""
    return zlib.crc32(bytes(packet).translate(_REVERSED_BITS), 0xFFFFFFFF) == 0xFFFFFFFF


def is_hidden(packet: av.Packet, codec: str) -> bool:
    """Whether it is a VP8 or VP9 frame that is only predicted from, and never shown."""
    if codec not in ("vp8", "vp9"):
        return False
    data = memoryview(packet)
    if codec == "vp8":
        return not data[0] & 0x10
    is_superframe = data[-1] >> 5 == 0b110
    flags = data[0] << (data[0] >> 4 == 0b1011)  # Profile 3 has one more bit before them.
    return not (is_superframe or flags & 0b1010)  # show_existing_frame and show_frame.


def starts_mid_gop(first: av.Packet, context: av.VideoCodecContext) -> bool:
    """Whether a stream with this first packet may refer to pictures from before it."""
    if (codec := context.codec.canonical_name) != "h264":
        return not first.is_keyframe and codec in ("hevc", "vvc")
    if not (size := length_size_of(context)):  # With start codes, it can be cut at any byte.
        return not re.search(rb"\x00\x00\x01[\x25\x45\x65]", bytes(first))
    kinds = {header & 0x1F for header in _unit_headers(memoryview(first), size)}
    return _H264_IDR_SLICE not in kinds and _H264_SLICE in kinds


def h264_filler(context: av.VideoCodecContext) -> av.Packet:
    unit, size = _H264_FILLER_UNIT, length_size_of(context)
    data = (len(unit).to_bytes(size) if size else b"\0\0\0\1") + unit
    packet = av.Packet(len(data))  # Made thus, it has the padding that a decoder reads past its end.
    packet.update(data)
    return packet


def count_slices(packet: av.Packet, codec: str, length_size: int) -> int:
    headers = _unit_headers(memoryview(packet), length_size)
    if codec == "hevc":
        return sum(header >> 1 < _HEVC_FIRST_NON_SLICE for header in headers)
    return sum(header & 0x1F in (_H264_SLICE, _H264_IDR_SLICE) for header in headers)


def length_size_of(context: av.VideoCodecContext) -> int:
    """The bytes that give each unit's length in H.264 or HEVC, or 0 if units have start codes."""
    extradata, at = context.extradata or b"", 21 if context.codec.canonical_name == "hevc" else 4
    return (extradata[at] & 3) + 1 if extradata[:1] == b"\1" and len(extradata) > at else 0


def _unit_headers(data: memoryview, length_size: int) -> Iterator[int]:
    """The first byte of each unit."""
    if not length_size:
        yield from b"".join(re.findall(rb"(?s)\x00\x00\x01(.)", data))
        return
    at = 0
    while at + length_size < len(data):
        yield data[at + length_size]
        at += length_size + int.from_bytes(data[at : at + length_size])
