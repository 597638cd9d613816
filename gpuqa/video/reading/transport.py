"""Telling lost packets from joined segments in an MPEG transport stream, which FFmpeg marks alike.

Both break the count that each 188-byte packet carries. But a segment ends with a whole frame, whose last
packet is padded, and the next begins with a new frame, usually after tables whose count starts anew too.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_SYNC, _PACKET_BYTES = 0x47, 188
_STRIDES = 188, 192, 204  # Plain, with M2TS's times, and with error correction.
_CHUNK_BYTES = 4 << 20
_TABLES = 0  # The program association table's PID.


class Break(NamedTuple):
    position: int  # A frame that begins here or later cannot be trusted, if packets were lost.
    is_loss: bool  # Otherwise whole frames were lost, unless a key frame follows.


def find_breaks(path: Path, pid: int | None) -> Iterator[Break]:
    """Those in the video's count that are not plainly joins. By default, the first video that appears."""
    count = table_count = None
    frame_start, frame_left, is_whole, has_new_tables, has_first_table = 0, None, True, False, False
    for position, packet in _packets(path):
        own, has_payload = (packet[1] & 0x1F) << 8 | packet[2], packet[3] & 0x10
        if own == _TABLES:
            has_new_tables |= table_count is not None and packet[3] & 15 != (table_count + 1) & 15
            table_count, has_first_table = packet[3] & 15, not packet[3] & 15
        has_padding, starts_frame = bool(packet[3] & 0x20), packet[1] & 0x40
        payload = packet[5 + packet[4] if has_padding else 4 :]
        if pid is None and starts_frame and b"\0\0\1\xe0" <= payload[:4] <= b"\0\0\1\xef":
            pid = own
        if own != pid:
            continue
        is_announced = has_padding and packet[4] and packet[5] & 0x80
        is_broken = count is not None and packet[3] & 15 != (count + bool(has_payload)) & 15
        count = packet[3] & 15
        if packet[1] & 0x80:  # The receiver could not correct it.
            yield Break(frame_start, True)
        elif is_broken and not is_announced:
            is_new = has_new_tables or (has_first_table and not count)
            if has_payload and not (starts_frame and (is_whole or (is_new and frame_left is None))):
                yield Break(frame_start, True)
            elif has_payload and not is_new:
                yield Break(position, False)
        if not has_payload:
            continue
        if starts_frame:
            stated = int.from_bytes(payload[4:6])
            frame_start, frame_left = position, stated + 6 if stated else None
        if frame_left is not None:
            frame_left -= len(payload)
        is_whole = has_padding if frame_left is None else frame_left == 0
        has_new_tables = has_first_table = False
    if frame_left and frame_left > 0:
        yield Break(frame_start, True)


def _packets(path: Path) -> Iterator[tuple[int, bytes]]:
    """Each packet, and a position a little before it, where any prefix would begin."""
    with path.open("rb") as file:
        data, start, at = file.read(_CHUNK_BYTES), 0, 0
        stride = max(_STRIDES, key=lambda step: max(data[at::step][:32].count(_SYNC) for at in range(step)))
        is_in_step = False
        while True:
            if len(data) - at < 3 * stride and (more := file.read(_CHUNK_BYTES)):
                data, start, at = data[at:] + more, start + at, 0
            if len(data) - at < _PACKET_BYTES:
                return
            is_in_step = data[at] == _SYNC and (
                is_in_step or set(data[at : at + 3 * stride : stride]) == {_SYNC}
            )
            if is_in_step:
                yield start + at - (stride - _PACKET_BYTES), data[at : at + _PACKET_BYTES]
            at += stride if is_in_step else 1


class Continuity:
    """Judges one pass over a transport stream with this `pid`, or over a playlist's segments."""

    def __init__(self, path: str, pid: int | None, segments: list[Path]) -> None:
        self.first_marked: int | None = None  # The first packet that FFmpeg marked as corrupt.
        self._path, self._pid, self._segments = Path(path), pid, segments
        self._breaks: list[Break] = []  # The nearest is last.

    def is_damaged(self, number: int, position: int | None, is_marked: bool, is_key: bool) -> bool:
        if is_marked and self.first_marked is None:  # An intact file is never read twice.
            self.first_marked = number
            if any(gap.is_loss for segment in self._segments for gap in find_breaks(segment, None)):
                return True
            if self._pid is not None:
                self._breaks = sorted(find_breaks(self._path, self._pid), reverse=True)
        is_damaged = False
        while self._breaks and position is not None and position >= self._breaks[-1].position:
            is_damaged |= self._breaks.pop().is_loss or not is_key
        return is_damaged

    @property
    def has_loss_left(self) -> bool:
        """After the last packet."""
        return any(gap.is_loss for gap in self._breaks)
