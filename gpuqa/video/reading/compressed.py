"""Any file that FFmpeg decodes."""

import itertools
from collections.abc import Generator, Iterator
from contextlib import closing, nullcontext
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import av
from av.video.reformatter import ColorRange

from gpuqa.core.errors import GpuqaError, about
from gpuqa.core.machine import core_count
from gpuqa.video.conversion.av_frames import Unpacker, losses
from gpuqa.video.picture import Frame, Picture
from gpuqa.video.reading import containers
from gpuqa.video.reading.decoder import Decoder
from gpuqa.video.reading.orientation import Orientation
from gpuqa.video.reading.raw_names import RawLayout
from gpuqa.video.reading.seeking import InexactSeek, Timed, can_skip, frames_with_skips
from gpuqa.video.reading.source import Video, Wanted
from gpuqa.video.reading.timing import (
    DRIFT_FRAMES,
    RATE_SAMPLE_PACKETS,
    Clock,
    PacketTally,
    real_rate,
    shown_for,
)

if TYPE_CHECKING:
    from gpuqa.video.reading.nvdec import Nvdec

_MAX_DECODER_THREADS = 16
_RATE_SAMPLE_BYTES = 32 << 20
_TYPE_LETTERS = "?IPBPIPB"  # By AVPictureType; S, SI, SP and BI count as their plain kind.


def decoder_threads(decoders: int = 1) -> int:
    """More than there are cores, since a frame's thread often waits for the frames that it refers to."""
    return max(2, 3 * core_count() // decoders)


class CompressedVideo(Video):
    is_compressed = True

    def __init__(
        self,
        path: str,
        raw: RawLayout | None = None,
        fps: Fraction | None = None,
        *,
        allow_damaged: bool = False,
        nvdec: "Nvdec | None" = None,
    ) -> None:
        super().__init__(path, allow_damaged=allow_damaged)
        self._raw = raw
        self._nvdec = nvdec
        self._decoder: Decoder | None = None
        self._frame_count: int | None = None
        self._picture_types = bytearray()
        with closing(self._open_decoder(threads=1)) as decoder:
            self._probe(decoder, fps)

    def _open_decoder(self, *, threads: int, nvdec: "Nvdec | None" = None) -> Decoder:
        with nvdec.opening() if nvdec else nullcontext() as hwaccel:
            return Decoder(
                self.path,
                self.report_damage,
                raw=self._raw,
                threads=threads,
                conceal=self._allow_damaged,
                hwaccel=hwaccel,
            )

    def _probe(self, decoder: Decoder, fps: Fraction | None) -> None:
        """Learn the format from a decoded frame: headers can be wrong."""
        container, stream = decoder.container, decoder.stream
        if missing := containers.missing_bytes(self.path, container, stream):
            self.report_damage(f"is cut off, {missing:,} bytes short of what its header promises")
        first = next(decoder.frames(), None)
        if first is None:
            raise GpuqaError(f"{self.path}: no frame could be decoded from it; get an intact copy")
        self._orientation = Orientation.of(first)
        self.codec, aspect = stream.codec_context.codec.canonical_name, containers.pixel_aspect(stream)
        self.pixel_aspect = 1 / aspect if aspect and self._orientation.transpose else aspect
        self._unpack = Unpacker(containers.field_order(stream, first))
        self._is_image = containers.is_image(container)
        self.first_picture = self._picture(first)
        self._timed = containers.has_timestamps(container)
        tally = decoder.tally
        for _ in () if tally.complete or self._raw else decoder.packets():
            if tally.count >= RATE_SAMPLE_PACKETS or tally.bytes > _RATE_SAMPLE_BYTES:
                break
        stated = (
            None if self._raw else real_rate(containers.stated_rate(container, stream), tally.first_stamps)
        )
        self.stated_fps = (stated or fps) if self._timed else (fps or stated)
        self._can_splice = tally.can_splice
        self.expected_frames = tally.count if self._is_image and tally.complete else stream.frames or None
        if self._raw:
            self._check_whole_frames(tally.bytes // tally.count)
        remarks = (self._orientation.note, *losses(first.format))
        self.notes += [f"{self.path}: {remark}" for remark in remarks if remark]
        self.notes += [decoder.note] if decoder.note else []

    def _check_whole_frames(self, frame_bytes: int) -> None:
        self.expected_frames, left_over = divmod(Path(self.path).stat().st_size, frame_bytes)
        if left_over:
            self.report_damage(
                f"is cut off within frame {self.expected_frames}, or --size or --pix-fmt is wrong"
            )

    def _picture(self, frame: av.VideoFrame) -> Picture:
        if self._is_image and frame.color_range == ColorRange.UNSPECIFIED and "yuv" not in frame.format.name:
            frame.color_range = ColorRange.JPEG  # Grey pictures use every level, though few formats say so.
        with about(self.path):
            if self._nvdec and frame.format.name == "cuda":
                return self._orientation.apply(self._nvdec.picture(frame, self.first_picture))
            return self._orientation.apply(self._unpack(frame))

    def frames(self, wanted: Wanted | None = None) -> Generator[Frame, None, None]:
        interval = float(1 / self.fps)
        clock, decoder, index = Clock(interval, self._can_splice), self._restart(), -1
        for index, (pts, decoded) in enumerate(self._decode(decoder, wanted)):
            self._picture_types.append(decoded.pict_type if decoded is not None else 0)
            if decoded is not None and decoded.is_corrupt:
                self.report_damage(f"frame {index} is damaged")
            if decoded is None:
                yield Frame(index, clock.advance(decoder.seconds(pts)), interval, None)
                continue
            stated = decoder.seconds(decoded.duration) if self._timed else None
            picture = self._picture(decoded) if not wanted or wanted(index) else None
            yield Frame(
                index, clock.advance(decoder.stamp(decoded)), shown_for(stated or 0, interval), picture
            )
        self._frame_count = index + 1
        if decoder.discontinuity is not None:
            self.notes.append(
                f"{self.path}: packets are lost or segments joined near frame {decoder.discontinuity}, "
                "but it decodes without error"
            )

    def _decode(self, decoder: Decoder, wanted: Wanted | None) -> Iterator[Timed]:
        given = 0
        # Field pictures can be two packets to a frame, and lost frames would go uncounted.
        if wanted and can_skip(decoder) and not (self.colour.interlaced or self._allow_damaged):
            try:
                for timed in frames_with_skips(decoder, wanted):
                    yield self._watch_hardware(timed)
                    given += 1
                return
            except (InexactSeek, GpuqaError):  # Real damage is found again below.
                decoder = self._restart()
        for frame in itertools.islice(decoder.frames(), given, None):
            yield self._watch_hardware((frame.pts, frame))
        if decoder.may_have_hidden_an_error and not self.colour.interlaced:
            with closing(self._open_decoder(threads=1)) as careful:
                for _ in careful.frames():
                    if self.is_closed:
                        return

    def _restart(self) -> Decoder:
        self._release()
        threads = min(self.threads or decoder_threads(), _MAX_DECODER_THREADS)
        self._decoder = self._open_decoder(threads=threads, nvdec=self._nvdec)
        return self._decoder

    def _watch_hardware(self, timed: Timed) -> Timed:
        """FFmpeg falls back to software without a word."""
        if self._nvdec and timed[1] is not None and timed[1].format.name != "cuda":
            note = f"{self.path}: PyAV offers no NVDEC decoder for this stream, so the CPU decodes it"
            if note not in self.notes:
                self.notes.append(note)
        return timed

    @property
    def frame_types(self) -> str:
        return "".join(_TYPE_LETTERS[picture_type] for picture_type in self._picture_types)

    @cached_property
    def _whole_tally(self) -> PacketTally:
        if self._decoder and self._decoder.tally.complete:
            return self._decoder.tally
        with closing(Decoder(self.path, on_damage=lambda _: None, raw=self._raw)) as reader:
            for _ in reader.packets():
                pass
        return reader.tally

    @property
    def packet_count(self) -> int:
        return self._whole_tally.count

    @property
    def packet_bytes(self) -> int:
        return self._whole_tally.bytes

    @property
    def has_variable_rate(self) -> bool:
        tally, interval = self._whole_tally, float(1 / self.fps)
        return self._timed and abs(tally.seconds(interval) / interval - tally.count) > DRIFT_FRAMES

    @property
    def bitrate_kbps(self) -> float:
        tally = self._whole_tally
        interval = float(1 / self.fps)
        seconds = tally.seconds(interval) if self._timed else (self._frame_count or tally.count) * interval
        return tally.bytes * 8 / 1000 / seconds

    def _release(self) -> None:
        if self._decoder:
            self._decoder.close()
