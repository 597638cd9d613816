"""The few things that need the bytes of a packet."""

import re
import zlib
from collections.abc import Iterable, Iterator

import av

_MPEG4_END_CODE = b"\x00\x00\x01\xb1"  # FFmpeg makes a packet of it, and then fails to decode that.
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_H264_SLICE, _H264_IDR_SLICE = 1, 5
_H264_PARAMETER_SETS, _H264_OTHER_LAYERS = (7, 8), (20, 21)
_HEVC_FIRST_NON_SLICE, _HEVC_PARAMETER_SETS = 32, (32, 33, 34)
_H264_SEI = _RECOVERY_POINT = 6
_SEI_MESSAGE = re.compile(rb"(\xff*+.)(\xff*+.)", re.DOTALL)  # Its type and its size.
_START_CODE = re.compile(b"\0\0\1")
_BANNER = re.compile(rb"x26[45] [ -~]{200,}")  # x264 and x265 write out their version and options.
_AV1_DELIMITER, _AV1_SEQUENCE_HEADER = b"\x12\x00", 0x0A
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
    kinds = {unit[0] & 0x1F for unit in units(first, size)}
    return _H264_IDR_SLICE not in kinds and _H264_SLICE in kinds


def may_have_film_grain(first: av.Packet) -> bool:
    """Of AV1. The flag is the sequence header's last, before a single 1 and then zeros."""
    data = memoryview(first)
    at = 2 * (data[:2] == _AV1_DELIMITER)
    if len(data) < at + 2 or data[at] != _AV1_SEQUENCE_HEADER or data[at + 1] > 127:
        return True
    bits = int.from_bytes(data[at + 2 : at + 2 + data[at + 1]])
    return bool(bits & 2 * (bits & -bits))


def refreshes_gradually(key: av.Packet, context: av.VideoCodecContext) -> bool:
    """Whether H.264's recovery point says that the picture is whole only some frames later."""
    for unit in units(key, length_size_of(context)):
        at = 1
        while unit[0] & 0x1F == _H264_SEI and (message := _SEI_MESSAGE.match(unit, at)):
            at = message.end()
            if sum(message[1]) == _RECOVERY_POINT and at < len(unit):
                return not unit[at] & 0x80  # The code for a count of zero is a single 1.
            at += sum(message[2])
    return False


def without_exif(png: av.Packet) -> av.Packet | None:
    """None if it has none."""
    data, at = bytes(png), 8
    while at < len(data):
        end = at + 12 + int.from_bytes(data[at : at + 4])
        if data[at + 4 : at + 8] == b"eXIf":
            packet = packet_of(data[:at] + data[end:])
            packet.pts = png.pts
            return packet
        at = end
    return None


def h264_filler(context: av.VideoCodecContext) -> av.Packet:
    return packet_of(joined([_H264_FILLER_UNIT], length_size_of(context)))


def packet_of(data: bytes) -> av.Packet:
    packet = av.Packet(len(data))  # Made thus, it has the padding that a decoder reads past its end.
    packet.update(data)
    return packet


def is_slice(unit: memoryview, codec: str) -> bool:
    """Of the base layer."""
    if codec == "hevc":
        return unit[0] >> 1 < _HEVC_FIRST_NON_SLICE and not _hevc_layer(unit)
    return unit[0] & 0x1F in (_H264_SLICE, _H264_IDR_SLICE)


def is_parameter_set(unit: memoryview, codec: str) -> bool:
    return unit[0] >> 1 in _HEVC_PARAMETER_SETS if codec == "hevc" else unit[0] & 0x1F in _H264_PARAMETER_SETS


def _hevc_layer(unit: memoryview) -> int:
    return int.from_bytes(unit[:2]) >> 3 & 0x3F


def has_more_layers(packet: av.Packet, context: av.VideoCodecContext) -> bool:
    """Whether it holds slices of a second view or layer, as in MV-HEVC, SHVC, MVC and SVC."""
    found = units(packet, length_size_of(context))
    if (codec := context.codec.canonical_name) == "hevc":
        return any(unit[0] >> 1 < _HEVC_FIRST_NON_SLICE and _hevc_layer(unit) for unit in found)
    return codec == "h264" and any(unit[0] & 0x1F in _H264_OTHER_LAYERS for unit in found)


def header_banner_bytes(first: av.Packet, context: av.VideoCodecContext) -> int:
    """The size of a header that holds the encoder's banner, which a bare stream has in its first packet."""
    header, codec = context.extradata or b"", context.codec.canonical_name
    if codec not in ("h264", "hevc") or not _BANNER.search(header) or _BANNER.search(memoryview(first)):
        return 0
    if not length_size_of(context):
        return len(header)
    if codec == "h264":  # Its record has no place for a banner, so that can only follow the record.
        return sum(len(banner) for banner in _BANNER.findall(header))
    total, at = 0, 23  # The arrays of units in an hvcC record.
    for _ in range(header[22]):
        start_code = 4 if header[at : at + 1] and header[at] & 0x3F in _HEVC_PARAMETER_SETS else 3
        count, at = int.from_bytes(header[at + 1 : at + 3]), at + 3
        for _ in range(count):
            size = int.from_bytes(header[at : at + 2])
            total, at = total + start_code + size, at + 2 + size
    return min(total, 2 * len(header))


def length_size_of(context: av.VideoCodecContext) -> int:
    """The bytes that give each unit's length in H.264 or HEVC, or 0 if units have start codes."""
    extradata, at = context.extradata or b"", 21 if context.codec.canonical_name == "hevc" else 4
    return (extradata[at] & 3) + 1 if extradata[:1] == b"\1" and len(extradata) > at else 0


def units(packet: av.Packet, length_size: int) -> Iterator[memoryview]:
    """The NAL units of H.264 or HEVC."""
    data = memoryview(packet)
    if not length_size:
        starts = [found.end() for found in _START_CODE.finditer(data)]
        ends = [*(start - 3 for start in starts[1:]), len(data)]
        yield from (data[start:end] for start, end in zip(starts, ends, strict=False) if end > start)
        return
    at = length_size
    while at < len(data):
        if size := int.from_bytes(data[at - length_size : at]):
            yield data[at : at + size]
        at += size + length_size


def joined(found: Iterable[bytes], length_size: int) -> bytes:
    """The reverse of `units`."""
    return b"".join(
        (len(unit).to_bytes(length_size) if length_size else b"\0\0\0\1") + unit for unit in found
    )
