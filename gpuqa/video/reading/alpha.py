"""Transparency that FFmpeg's decoders leave out of their frames."""

from collections.abc import Iterable
from pathlib import Path

import av

from gpuqa.video.reading.bitstream import packet_of
from gpuqa.video.reading.boxes import mp4_file

_ALPHA_BLOCK = (1).to_bytes(8)  # WebM's BlockAddID for alpha.
LOSSY_OPAQUE = 250  # An opaque plane that was coded with loss can come back a few levels lower.


class WebmAlpha:
    """VP8 and VP9 carry alpha as a second stream beside each packet, which FFmpeg's own decoders skip."""

    def __init__(self, codec: str) -> None:
        self._context = av.CodecContext.create(codec, "r")
        self._context.thread_count = 1
        self._waiting: dict[int | None, object] = {}  # By pts, until the frame comes out.

    @staticmethod
    def is_declared(stream: av.VideoStream) -> bool:
        """FFmpeg copies the declaration into encodes that have lost the alpha, so it proves nothing."""
        return any(key.lower() == "alpha_mode" and value == "1" for key, value in stream.metadata.items())

    def read(self, packet: av.Packet) -> bool:
        """Whether its picture is transparent. Call for each packet that is decoded, in turn."""
        from gpuqa.video.conversion.av_frames import Unpacker  # Late, so that decoders start before NumPy.
        from gpuqa.video.picture import Alpha

        has_block = packet.has_sidedata("matroska_block_additional")
        data = bytes(packet.get_sidedata("matroska_block_additional")) if has_block else b""
        if not data.startswith(_ALPHA_BLOCK) or data == _ALPHA_BLOCK:
            return False
        for frame in self._context.decode(packet_of(data.removeprefix(_ALPHA_BLOCK))):  # type: ignore[attr-defined]
            picture = Unpacker()(frame)
            if picture.planes[0].min() < LOSSY_OPAQUE << picture.format.bits - 8:
                self._waiting[packet.pts] = Alpha(picture.planes[0], picture.format.peak)
        return packet.pts in self._waiting

    def attach(self, frames: Iterable[av.VideoFrame]) -> None:
        """As each frame's `opaque`, the field that FFmpeg leaves to its callers."""
        for frame in frames:
            if alpha := self._waiting.pop(frame.pts, None):
                frame.opaque = alpha


def has_alpha_track(path: str) -> bool:
    """Of an animated AVIF or HEIF file, which declares it as an auxiliary track."""
    with Path(path).open("rb") as file:
        if b"msf1" not in file.read(64):
            return False
        tracks = mp4_file(file).find(b"moov", b"trak")
        described = (track for track in tracks if any(track.find(b"tref", b"auxl")))
        entries = (
            box.read() for track in described for box in track.find(b"mdia", b"minf", b"stbl", b"stsd")
        )
        return any(map(names_alpha, entries))


def names_alpha(box: bytes) -> bool:
    """Whether the type of an auxiliary picture is alpha, and not depth or a gain map."""
    return b"auxiliary:alpha" in box or b"hevc:2015:auxid:1" in box
