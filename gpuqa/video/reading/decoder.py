"""One pass of a decoder over a file, which lets no damage go unreported."""

import zlib
from collections.abc import Callable, Iterator

import av
from av.codec.hwaccel import HWAccel

from gpuqa.video.format import MAX_PIXELS
from gpuqa.video.reading.containers import choose_stream, has_timestamps, open_container
from gpuqa.video.reading.raw_names import RawLayout
from gpuqa.video.reading.timing import PacketTally

_BROADCAST_FORMATS = ("mpegts", "mpeg")
# These store only decoding times; FFmpeg's guesses at display times are wrong when there are B-frames.
_FORMATS_WITHOUT_PTS = ("avi", "asf")
_MPEG4_END_CODE = b"\x00\x00\x01\xb1"  # FFmpeg makes a packet of it, and then fails to decode that.
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _ffv1_checksums_hold(packet: av.Packet) -> bool:
    """Each slice ends in bytes that bring its CRC-32 to zero. zlib has that CRC with the bits reversed."""
    return zlib.crc32(bytes(packet).translate(_REVERSED_BITS), 0xFFFFFFFF) == 0xFFFFFFFF


class Decoder:
    def __init__(
        self,
        path: str,
        on_damage: Callable[[str], None],
        *,
        raw: RawLayout | None = None,
        threads: int = 1,
        conceal: bool = False,
        hwaccel: HWAccel | None = None,
    ) -> None:
        self.container = open_container(path, raw, hwaccel)
        try:
            self.stream, self.note = choose_stream(path, self.container)
        except BaseException:
            self.container.close()
            raise
        name = self.container.format.name
        self.tally = PacketTally(can_splice=name in _BROADCAST_FORMATS)
        self.discontinuity: int | None = None  # The first packet that the transport stream marks as bad.
        self._seconds_per_tick = float(self.stream.time_base or 0)
        self._in_coded_order = name in _FORMATS_WITHOUT_PTS
        self._elapsed = 0.0 if name == "mpegvideo" else None  # Its packets' durations show soft telecine.
        self._on_damage = on_damage
        self._timed = has_timestamps(self.container)
        self._awaited_pts: set[int] = set()
        self._latest_pts: int | None = None
        self._checksum_verdicts: set[bool] = set()
        self._context = context = self.stream.codec_context
        context.options = {"max_pixels": str(MAX_PIXELS)}
        # By default FFmpeg patches over errors and says nothing. But TIFF would fail on any unknown tag.
        if not conceal and context.name != "tiff":
            context.options |= {"err_detect": "crccheck+explode"}
        # Concealment depends on the timing of threads.
        context.thread_count = 1 if conceal or hwaccel else threads
        context.thread_type = "AUTO"

    def packets(self) -> Iterator[av.Packet]:
        tally = self.tally
        try:
            for packet in self.container.demux(self.stream):
                if not packet.size or (packet.size == 4 and bytes(packet) == _MPEG4_END_CODE):
                    continue
                if (
                    packet.is_corrupt and tally.can_splice
                ):  # Joined segments look the same; the decoder judges.
                    self.discontinuity = tally.count if self.discontinuity is None else self.discontinuity
                elif packet.is_corrupt or self._fails_checksum(packet):
                    self._on_damage(f"is damaged or cut off near frame {tally.count}")
                if not self._timed:
                    packet.pts = tally.count  # Only to recognise its frame by.
                if not packet.is_discard:
                    self._count(packet)
                yield packet
        except av.FFmpegError as error:
            self._on_damage(f"cannot be read past frame {tally.count} ({error.strerror})")
        tally.complete = True

    def _count(self, packet: av.Packet) -> None:
        stamp, duration = self.stamp(packet), self.seconds(packet.duration) or 0.0
        if self._elapsed is not None:
            stamp, self._elapsed = self._elapsed, self._elapsed + duration
        self.tally.add(packet.size, stamp, self.seconds(packet.dts), duration)

    def seconds(self, ticks: int | None) -> float | None:
        return None if ticks is None else ticks * self._seconds_per_tick

    def stamp(self, item: av.Packet | av.VideoFrame) -> float | None:
        """When it is shown, if the file says."""
        return self.seconds(item.dts if self._in_coded_order else item.pts) if self._timed else None

    def _fails_checksum(self, packet: av.Packet) -> bool:
        """FFmpeg fills a bad FFV1 slice from the frame before, and only logs it."""
        if self._context.name == "ffv1":  # Checksums are optional, so all packets have them or none does.
            self._checksum_verdicts.add(_ffv1_checksums_hold(packet))
        return len(self._checksum_verdicts) > 1

    def decode(self, packet: av.Packet | None) -> list[av.VideoFrame]:
        """The frames that this packet completes. None drains the decoder and readies it for a key frame."""
        if packet is not None and packet.pts is not None and not packet.is_discard:
            self._awaited_pts.add(packet.pts)
            self._latest_pts = packet.pts if self._latest_pts is None else max(self._latest_pts, packet.pts)
        try:
            frames = self._context.decode(packet)
        except av.FFmpegError as error:
            self._on_damage(
                f"has a decoding error near frame {max(self.tally.count - 1, 0)} ({error.strerror})"
            )
            frames = []
        for frame in frames:
            self._awaited_pts.discard(frame.pts)
        if packet is None:
            self._context.flush_buffers()
        return frames

    def frames(self) -> Iterator[av.VideoFrame]:
        for packet in self.packets():
            yield from self.decode(packet)
        yield from self.decode(None)

    @property
    def may_have_hidden_an_error(self) -> bool:
        """PyAV drops an error that comes while it drains a threaded decoder, and the frames after it."""
        return self._context.thread_count != 1 and self._latest_pts in self._awaited_pts

    def close(self) -> None:
        self.container.close()
