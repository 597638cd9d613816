"""One pass of a decoder over a file, which lets no damage go unreported."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import av
from av.codec.hwaccel import HWAccel

from gpuqa.video.containers import choose_stream, has_timestamps, open_container
from gpuqa.video.format import MAX_PIXELS
from gpuqa.video.raw_names import RawLayout

_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _ffv1_checksums_hold(packet: av.Packet) -> bool:
    """Each slice ends in bytes that bring its CRC-32 to zero. zlib has that CRC with the bits reversed."""
    return zlib.crc32(bytes(packet).translate(_REVERSED_BITS), 0xFFFFFFFF) == 0xFFFFFFFF


@dataclass
class PacketTally:
    """The video packets that are shown."""

    count: int = 0
    bytes: int = 0
    earliest_pts: float = float("inf")
    latest_pts: float = float("-inf")
    complete: bool = False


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
        self.tally = PacketTally()
        self._on_damage = on_damage
        self._timed = has_timestamps(self.container)
        self._awaited_pts: set[int] = set()
        self._checksum_verdicts: set[bool] = set()
        self._context = context = self.stream.codec_context
        context.options = {"max_pixels": str(MAX_PIXELS)}
        if not conceal:  # By default FFmpeg patches over errors and says nothing.
            context.options |= {"err_detect": "crccheck+explode"}
        # Concealment depends on the timing of threads.
        context.thread_count = 1 if conceal or hwaccel else threads
        context.thread_type = "AUTO"

    def packets(self) -> Iterator[av.Packet]:
        tally = self.tally
        try:
            for packet in self.container.demux(self.stream):
                if not packet.size:
                    continue
                if packet.is_corrupt or self._fails_checksum(packet):
                    self._on_damage(f"is damaged or cut off near frame {tally.count}")
                if not self._timed:
                    packet.pts = tally.count  # Only to recognise its frame by.
                if not packet.is_discard:
                    tally.count += 1
                    tally.bytes += packet.size
                    if (pts := packet.pts if packet.pts is not None else packet.dts) is not None:
                        tally.earliest_pts = min(tally.earliest_pts, pts)
                        tally.latest_pts = max(tally.latest_pts, pts)
                yield packet
        except av.FFmpegError as error:
            self._on_damage(f"cannot be read past frame {tally.count} ({error.strerror})")
        tally.complete = True

    def _fails_checksum(self, packet: av.Packet) -> bool:
        """FFmpeg fills a bad FFV1 slice from the frame before, and only logs it."""
        if self._context.name == "ffv1":  # Checksums are optional, so all packets have them or none does.
            self._checksum_verdicts.add(_ffv1_checksums_hold(packet))
        return len(self._checksum_verdicts) > 1

    def decode(self, packet: av.Packet | None) -> list[av.VideoFrame]:
        """The frames that this packet completes. None drains the decoder and readies it for a key frame."""
        if packet is not None and packet.pts is not None and not packet.is_discard:
            self._awaited_pts.add(packet.pts)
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
        return self._context.thread_count != 1 and self.tally.latest_pts in self._awaited_pts

    def close(self) -> None:
        self.container.close()
