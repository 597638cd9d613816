"""Skipping the groups of pictures that nobody wants, where that is exact.

Packets are read and counted but not decoded, so no index or timestamp has to be trusted for a frame's number.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import av
from av.video.frame import PictureType

from gpuqa.video.reading.decoder import Decoder
from gpuqa.video.reading.source import Wanted
from gpuqa.video.reading.stretches import KeyFrame

# One packet is one frame in these codecs, unless it is a field.
_INTRA_CODECS = {"prores", "dnxhd", "ffv1", "mjpeg", "png", "huffyuv", "utvideo", "v210"}
_CODECS = {"h264", "hevc", "vp9", "av1", *_INTRA_CODECS}
# These keep the parameter sets in their header. Segments check their joins, so they can use more.
_CONTAINERS = ("mov", "matroska")
_CONTAINERS_FOR_SEGMENTS = (*_CONTAINERS, "mpegts", "ivf", "mxf")
_MAX_GROUP_BYTES = 128 << 20

Shown = av.VideoFrame | av.Packet  # A frame, or its packet if it was not decoded.


class InexactSeek(Exception):
    """The stream is not what skipping relies on, so it has to be decoded from its start."""


class _Owed(NamedTuple):
    """A frame that the decoder has yet to give."""

    packet: av.Packet
    is_needed: bool


def can_skip(decoder: Decoder) -> bool:
    return decoder.codec in _CODECS and decoder.container.format.name.startswith(_CONTAINERS)


def why_no_index(decoder: Decoder, is_interlaced: bool) -> str | None:
    """Why its packets do not tell the numbers of its frames, in words that follow its name."""
    if not decoder.container.format.name.startswith(_CONTAINERS_FOR_SEGMENTS):
        return "is not in MP4, MOV, Matroska, MPEG-TS, IVF or MXF"
    if decoder.codec not in _CODECS:
        return f"is {decoder.codec}, whose frames cannot be counted without decoding them"
    if is_interlaced and decoder.codec not in _INTRA_CODECS:
        return "is interlaced"
    return "begins inside a GOP" if decoder.left_out else None


def indexed_packets(decoder: Decoder, keys: list[KeyFrame]) -> Iterator[av.Packet]:
    """The packet of each frame, in display order. Key frames are added to `keys` on the way."""
    count = 0
    for group, shown in _groups(decoder):
        key, leading = group[0], sum(_pts(packet) < _pts(group[0]) for packet in shown)
        keys.append(KeyFrame(count + leading, count, _pts(key), min(_pts(key), key.dts or _pts(key))))
        yield from shown
        count += len(shown)


def frames_with_skips(decoder: Decoder, wanted: Wanted, count: int = 0) -> Iterator[Shown]:
    """In display order. `count` frames come before the group at which the decoder stands."""
    owed: deque[_Owed] = deque()
    skipped: list[av.Packet] = []
    running, entry_pts = False, None
    for group, shown in _groups(decoder):
        needed = [wanted(count + position) for position in range(len(shown))]
        # The first group is always decoded, to show that packets and frames agree from the start.
        if count and not any(needed):
            if running:
                yield from _drain(decoder, owed, entry_pts)
            running, skipped = False, group
            yield from shown
        else:
            owed.extend(map(_Owed, shown, needed))
            packets = group
            if count and not running:
                packets = _entry_packets(skipped, group, owed)
                entry_pts = packets[0].pts
            for packet in packets:
                yield from _match(decoder.decode(packet), owed, entry_pts, exact=entry_pts is None)
            running = True
        count += len(shown)
    if running:
        yield from _drain(decoder, owed, entry_pts)


def _pts(packet: av.Packet) -> int:
    return packet.pts or 0


def _groups(decoder: Decoder) -> Iterator[tuple[list[av.Packet], list[av.Packet]]]:
    """The packets from each key frame to the next, and those of them that are shown, in display order."""
    latest = None
    for group in _split_at_key_frames(decoder.packets()):
        shown = sorted(filter(decoder.is_shown, group), key=_pts)
        if len(set(map(_pts, shown))) < len(shown) or (
            shown and latest is not None and _pts(shown[0]) <= latest
        ):
            raise InexactSeek
        latest = _pts(shown[-1]) if shown else latest
        yield group, shown


def _split_at_key_frames(packets: Iterable[av.Packet]) -> Iterator[list[av.Packet]]:
    group: list[av.Packet] = []
    size = 0
    for packet in packets:
        if packet.is_keyframe and group:
            yield group
            group, size = [], 0
        size += packet.size
        if packet.pts is None or size > _MAX_GROUP_BYTES or packet.has_sidedata("new_extradata"):
            raise InexactSeek
        group.append(packet)
    if group:
        yield group


def _entry_packets(before: list[av.Packet], group: list[av.Packet], owed: Iterable[_Owed]) -> list[av.Packet]:
    """The packets to restart with. Frames shown before their key frame lean on the group before it."""
    if any(is_needed and _pts(packet) < _pts(group[0]) for packet, is_needed in owed):
        return _without_leading(before) + group
    return _without_leading(group)


def _without_leading(group: list[av.Packet]) -> list[av.Packet]:
    return [packet for packet in group if _pts(packet) >= _pts(group[0])]


def _match(
    frames: list[av.VideoFrame], owed: deque[_Owed], entry_pts: int | None, *, exact: bool
) -> Iterator[Shown]:
    for frame in frames:
        if frame.pts is None or frame.is_corrupt:
            raise InexactSeek
        if frame.pts == entry_pts and frame.pict_type != PictureType.I:
            raise InexactSeek  # With gradual refresh, a packet marked as key is not a whole picture.
        while owed and _pts(owed[0].packet) < frame.pts:
            packet, is_needed = owed.popleft()
            if is_needed or exact:
                raise InexactSeek
            yield packet
        if owed and owed[0].packet.pts == frame.pts:
            owed.popleft()
            yield frame
        elif exact:
            raise InexactSeek


def _drain(decoder: Decoder, owed: deque[_Owed], entry_pts: int | None) -> Iterator[Shown]:
    yield from _match(decoder.decode(None), owed, entry_pts, exact=False)
    if owed:
        raise InexactSeek
