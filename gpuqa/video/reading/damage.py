"""The damage that shows in a stream's packets, which FFmpeg's decoders would pass over."""

from pathlib import Path

import av

from gpuqa.video.reading import bitstream
from gpuqa.video.reading.playlists import listed_files
from gpuqa.video.reading.slices import SliceCheck, lacks_first_row
from gpuqa.video.reading.transport import Continuity

_PROGRESSIVE = 1  # An AVFieldOrder.


class PacketCheck:
    """Every packet of one pass goes through `damage`, in turn."""

    def __init__(self, path: str, stream: av.VideoStream, *, check_slices: bool) -> None:
        context, name = stream.codec_context, stream.container.format.name
        self._codec = context.codec.canonical_name
        self._checksum_verdicts: set[bool] = set()
        self._continuity: Continuity | None = None
        if name == "mpegts":
            self._continuity = Continuity(path, stream.id, [])
        elif name == "hls":
            self._continuity = Continuity(path, None, listed_files(Path(path)))
        has_slices = self._codec == "hevc" or (self._codec == "h264" and context.field_order != _PROGRESSIVE)
        self._slices = SliceCheck(context) if has_slices and check_slices else None

    def damage(self, packet: av.Packet, number: int) -> str | None:
        """In words that follow the file's name."""
        joins = self._continuity
        if joins and joins.is_damaged(number, packet.pos, packet.is_corrupt, packet.is_keyframe):
            return f"has lost packets near frame {number}"
        if (packet.is_corrupt and not joins) or self._has_hidden_damage(packet):
            return f"is damaged or cut off near frame {number}"
        if self._slices and (short := self._slices.first_incomplete(packet, number)) is not None:
            self._slices = None
            return f"has lost a slice near frame {short}"
        return None

    @property
    def damage_at_the_end(self) -> str | None:
        return (
            "has lost packets near its end" if self._continuity and self._continuity.has_loss_left else None
        )

    @property
    def first_join(self) -> int | None:
        """The packet near which one segment ends and another begins, in a stream with no damage."""
        return self._continuity.first_marked if self._continuity else None

    def _has_hidden_damage(self, packet: av.Packet) -> bool:
        if self._codec in ("mpeg1video", "mpeg2video"):
            return lacks_first_row(packet)
        # FFmpeg fills a bad FFV1 slice from the frame before, and only logs it.
        if self._codec == "ffv1":  # Checksums are optional, so all packets have them or none does.
            self._checksum_verdicts.add(bitstream.ffv1_checksums_hold(packet))
        return len(self._checksum_verdicts) > 1

    def close(self) -> None:
        self._slices = None  # It holds packets.
