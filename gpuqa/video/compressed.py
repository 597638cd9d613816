"""Any file that FFmpeg decodes."""

import itertools
from collections.abc import Generator, Iterator
from contextlib import closing
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import av

from gpuqa.core.errors import GpuqaError
from gpuqa.core.machine import core_count
from gpuqa.video import containers
from gpuqa.video.av_pictures import Unpacker, losses
from gpuqa.video.decoder import Decoder, PacketTally
from gpuqa.video.orientation import Orientation
from gpuqa.video.picture import Frame, Picture
from gpuqa.video.raw_names import RawLayout
from gpuqa.video.seeking import InexactSeek, Timed, can_skip, frames_with_skips
from gpuqa.video.source import Video, Wanted

if TYPE_CHECKING:
    from gpuqa.video.nvdec import Nvdec

_MAX_DECODER_THREADS = 16
_TYPE_LETTERS = "?IPBPIPB"  # By AVPictureType; S, SI, SP and BI count as their plain kind.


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
        self._unpack = Unpacker()
        self._decoder: Decoder | None = None
        self._frame_count: int | None = None
        self._picture_types = bytearray()
        with closing(self._open_decoder(threads=1)) as decoder:
            self._probe(decoder, fps)

    def _open_decoder(self, *, threads: int, nvdec: "Nvdec | None" = None) -> Decoder:
        return Decoder(
            self.path,
            self.report_damage,
            raw=self._raw,
            threads=threads,
            conceal=self._allow_damaged,
            hwaccel=nvdec.hwaccel() if nvdec else None,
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
        self.first_picture = self._picture(first)
        self.traits = containers.traits_of(stream, first).upright(self._orientation.transpose)
        self._timed = containers.has_timestamps(container)
        self._seconds_per_tick = float(stream.time_base or 0)
        stated = None if self._raw else containers.stated_rate(container, stream)
        self.stated_fps = (stated or fps) if self._timed else (fps or stated)
        self.expected_frames = stream.frames or None
        if self._raw:
            self._check_whole_frames(decoder.tally.bytes // decoder.tally.count)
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
        try:
            if self._nvdec and frame.format.name == "cuda":
                return self._orientation.apply(self._nvdec.picture(frame, self.format.bits))
            return self._orientation.apply(self._unpack(frame))
        except GpuqaError as error:
            raise GpuqaError(f"{self.path}: {error}") from None

    def frames(self, wanted: Wanted | None = None) -> Generator[Frame, None, None]:
        interval = float(1 / self.fps)
        seconds, origin, index = -interval, None, -1
        for index, (pts, decoded) in enumerate(self._decode(wanted)):
            self._picture_types.append(decoded.pict_type if decoded is not None else 0)
            if decoded is not None and decoded.is_corrupt:
                self.report_damage(f"frame {index} is damaged")
            stamp = pts * self._seconds_per_tick if self._timed and pts is not None else None
            # Where stamps are absent or run backwards, as after a splice, time goes on at the frame rate.
            if stamp is not None and origin is not None and stamp - origin > seconds:
                seconds = stamp - origin
            else:
                seconds += interval
                origin = None if stamp is None else stamp - seconds
            keep = not wanted or wanted(index)
            yield Frame(index, seconds, self._picture(decoded) if keep and decoded is not None else None)
        self._frame_count = index + 1

    def _decode(self, wanted: Wanted | None) -> Iterator[Timed]:
        given = 0
        decoder = self._restart()
        # Field pictures can be two packets to a frame, and lost frames would go uncounted.
        if wanted and can_skip(decoder) and not (self.traits.interlaced or self._allow_damaged):
            try:
                for timed in frames_with_skips(decoder, wanted):
                    yield self._watch_hardware(timed)
                    given += 1
                return
            except (InexactSeek, GpuqaError):  # Real damage is found again below.
                decoder = self._restart()
        for frame in itertools.islice(decoder.frames(), given, None):
            yield self._watch_hardware((frame.pts, frame))
        if decoder.may_have_hidden_an_error and not self.traits.interlaced:
            with closing(self._open_decoder(threads=1)) as careful:
                for _ in careful.frames():
                    pass

    def _restart(self) -> Decoder:
        self._release()
        threads = min(self.threads or core_count() + 1, _MAX_DECODER_THREADS)
        self._decoder = self._open_decoder(threads=threads, nvdec=self._nvdec)
        return self._decoder

    def _watch_hardware(self, timed: Timed) -> Timed:
        """FFmpeg falls back to software without a word."""
        if self._nvdec and timed[1] is not None and timed[1].format.name != "cuda":
            note = f"{self.path}: NVDEC cannot decode this stream, so the CPU does"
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
    def bitrate_kbps(self) -> float:
        tally = self._whole_tally
        span = (tally.latest_pts - tally.earliest_pts) * self._seconds_per_tick
        if self._timed and span > 0:
            seconds = span + float(1 / self.fps)
        else:
            seconds = float((self._frame_count or tally.count) / self.fps)
        return tally.bytes * 8 / 1000 / seconds

    def _release(self) -> None:
        if self._decoder:
            self._decoder.close()
