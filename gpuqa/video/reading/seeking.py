"""Skipping the groups of pictures that nobody wants, where that is exact.

Packets are read and counted but not decoded, so no index or timestamp has to be trusted for a frame's number.
"""

from collections import deque
from collections.abc import Iterable, Iterator

import av
from av.video.frame import PictureType

from gpuqa.video.reading.decoder import Decoder
from gpuqa.video.reading.source import Wanted

# One packet is one frame in these codecs, and these containers keep the parameter sets in their header.
_CODECS = {
    "h264",
    "hevc",
    "vp9",
    "av1",
    "prores",
    "dnxhd",
    "ffv1",
    "mjpeg",
    "png",
    "huffyuv",
    "utvideo",
    "v210",
}
_CONTAINERS = ("mov", "matroska")
_MAX_GROUP_BYTES = 128 << 20

Timed = tuple[int | None, av.VideoFrame | None]


class InexactSeek(Exception):
    """The stream is not what skipping relies on, so it has to be decoded from its start."""


def can_skip(decoder: Decoder) -> bool:
    return decoder.codec in _CODECS and decoder.container.format.name.startswith(_CONTAINERS)


def frames_with_skips(decoder: Decoder, wanted: Wanted) -> Iterator[Timed]:
    """(pts, frame) in display order, with no frame where it was skipped."""
    owed: deque[tuple[int, bool]] = deque()  # (pts, wanted) of the frames that the decoder has yet to give
    skipped: list[av.Packet] = []
    count, running, entry_pts = 0, False, None
    for group, shown in _groups(decoder):
        needed = [wanted(count + position) for position in range(len(shown))]
        # The first group is always decoded, to show that packets and frames agree from the start.
        if count and not any(needed):
            if running:
                yield from _drain(decoder, owed, entry_pts)
            running, skipped = False, group
            yield from ((pts, None) for pts in shown)
        else:
            owed.extend(zip(shown, needed, strict=True))
            packets = group
            if not running and skipped:
                packets = _entry_packets(skipped, group, owed)
                entry_pts = packets[0].pts
            for packet in packets:
                yield from _match(decoder.decode(packet), owed, entry_pts, exact=not skipped)
            running = True
        count += len(shown)
    if running:
        yield from _drain(decoder, owed, entry_pts)


def _groups(decoder: Decoder) -> Iterator[tuple[list[av.Packet], list[int]]]:
    """The packets from each key frame to the next, and their times in display order."""
    latest = None
    for group in _split_at_key_frames(decoder.packets()):
        shown = sorted(packet.pts for packet in group if packet.pts is not None and decoder.is_shown(packet))
        if len(set(shown)) < len(shown) or (shown and latest is not None and shown[0] <= latest):
            raise InexactSeek
        latest = shown[-1] if shown else latest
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


def _entry_packets(
    before: list[av.Packet], group: list[av.Packet], owed: Iterable[tuple[int, bool]]
) -> list[av.Packet]:
    """The packets to restart with. Frames shown before their key frame lean on the group before it."""
    key_pts = group[0].pts or 0
    if any(needed and pts < key_pts for pts, needed in owed):
        return _without_leading(before) + group
    return _without_leading(group)


def _without_leading(group: list[av.Packet]) -> list[av.Packet]:
    return [packet for packet in group if (packet.pts or 0) >= (group[0].pts or 0)]


def _match(
    frames: list[av.VideoFrame], owed: deque[tuple[int, bool]], entry_pts: int | None, *, exact: bool
) -> Iterator[Timed]:
    for frame in frames:
        if frame.pts is None or frame.is_corrupt:
            raise InexactSeek
        if frame.pts == entry_pts and frame.pict_type != PictureType.I:
            raise InexactSeek  # With gradual refresh, a packet marked as key is not a whole picture.
        while owed and owed[0][0] < frame.pts:
            pts, needed = owed.popleft()
            if needed or exact:
                raise InexactSeek
            yield pts, None
        if owed and owed[0][0] == frame.pts:
            yield owed.popleft()[0], frame
        elif exact:
            raise InexactSeek


def _drain(decoder: Decoder, owed: deque[tuple[int, bool]], entry_pts: int | None) -> Iterator[Timed]:
    yield from _match(decoder.decode(None), owed, entry_pts, exact=False)
    if owed:
        raise InexactSeek
