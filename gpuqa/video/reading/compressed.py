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
from gpuqa.core.wording import counted
from gpuqa.video.conversion.av_frames import Unpacker, losses
from gpuqa.video.picture import Frame, Picture, cropped
from gpuqa.video.reading import containers
from gpuqa.video.reading.aperture import video_aperture
from gpuqa.video.reading.cadence import Cadence, find_cadence
from gpuqa.video.reading.decoder import Decoder
from gpuqa.video.reading.orientation import Orientation
from gpuqa.video.reading.raw_names import RawLayout
from gpuqa.video.reading.seeking import InexactSeek, Timed, can_skip, frames_with_skips
from gpuqa.video.reading.side_data import SideData, film_grain_note
from gpuqa.video.reading.source import Video, Wanted
from gpuqa.video.reading.timing import DRIFT_FRAMES, Clock, PacketTally, shown_for, with_stamps_sorted

if TYPE_CHECKING:
    from gpuqa.video.reading.nvdec import Nvdec

_MAX_DECODER_THREADS = 16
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
        self._first_pts: int | None = None
        self._decoded: tuple[int, float] | None = None  # The frames and the seconds of a whole pass.
        self._picture_types = bytearray()
        with closing(self._open_decoder()) as decoder:
            self._probe(decoder, fps)

    def _open_decoder(
        self, *, threads: int = 1, nvdec: "Nvdec | None" = None, film_grain: bool = True
    ) -> Decoder:
        with nvdec.opening() if nvdec else nullcontext() as hwaccel:
            return Decoder(
                self.path,
                self.report_damage,
                raw=self._raw,
                threads=threads,
                conceal=self._allow_damaged,
                hwaccel=hwaccel,
                film_grain=film_grain and self.film_grain,
                first_pts=self._first_pts,
            )

    def _probe(self, decoder: Decoder, fps: Fraction | None) -> None:
        """Learn the format from a decoded frame: headers can be wrong."""
        container, stream = decoder.container, decoder.stream
        if missing := containers.missing_bytes(self.path, container, stream):
            self.report_damage(f"is cut off, {missing:,} bytes short of what its header promises")
        first = next(decoder.frames(), None)
        if first is None:
            raise GpuqaError(f"{self.path}: no frame could be decoded from it; get an intact copy")
        self._first_pts, self._timed, tally = first.pts, decoder.is_timed, decoder.tally
        self._cadence = Cadence(None) if self._raw else find_cadence(decoder, self._open_decoder)
        self.stated_fps = (self._cadence.rate or fps) if self._timed else (fps or self._cadence.rate)
        side_data = SideData.of(first, decoder.codec, self.path)
        self._orientation, self.icc_profile = Orientation.of(side_data.display_matrix), side_data.icc_profile
        self.codec, aspect = decoder.codec, containers.pixel_aspect(stream)
        self.pixel_aspect = 1 / aspect if aspect and self._orientation.transpose else aspect
        fields = "progressive" if self._cadence.has_pulldown else containers.field_order(stream, first)
        self._unpack, self._is_image = Unpacker(fields), containers.is_image(container)
        with about(self.path):
            self._stored = self._unpack(first).format
        self.aperture = video_aperture(self.path, stream, self._stored)
        self.first_picture, self._can_splice = self._picture(first), tally.can_splice
        self.expected_frames = tally.count if self._is_image and tally.complete else stream.frames or None
        self.is_still = self._is_image and self.expected_frames == 1
        if self._raw:
            self._check_whole_frames(tally.bytes // tally.count)
        crop = self.aperture and f"cropped to {self.aperture}, as its container says"
        remarks = (crop, self._orientation.note, *losses(first.format))
        self.notes += [f"{self.path}: {remark}" for remark in remarks if remark]
        self.notes += [decoder.note] if decoder.note else []

    def _note_film_grain(self) -> None:
        with closing(self._open_decoder(film_grain=False)) as decoder:
            if SideData.of(next(decoder.frames()), self.codec, self.path).has_film_grain:
                self.notes.append(film_grain_note(self.path, self.film_grain))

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
                picture = self._nvdec.picture(frame, self.first_picture)
            else:
                picture = self._unpack(frame)
        if self.aperture and picture.format.plane_shapes[0] == self._stored.plane_shapes[0]:
            picture = cropped(picture, self.aperture)
        return self._orientation.apply(picture)

    def frames(self, wanted: Wanted | None = None) -> Generator[Frame, None, None]:
        if self.codec == "av1":
            self._note_film_grain()
        interval, cadence, decoder = float(1 / self.fps), self._cadence, self._restart()
        clock, frame = Clock(interval, self._can_splice, cadence.has_pulldown), None
        stamped: Iterator[tuple[float | None, av.VideoFrame | None]] = (
            (decoder.seconds(pts) if each is None else decoder.stamp(each) if self._timed else None, each)
            for pts, each in self._decode(decoder, wanted)
        )
        stamped = with_stamps_sorted(stamped) if cadence.in_decode_order else stamped
        for index, (stamp, decoded) in enumerate(stamped):
            if not index and self._decoder and self._decoder.left_out:
                lost = counted(self._decoder.left_out, "frame")
                self.notes.append(f"{self.path}: begins inside a GOP, so its first {lost} cannot be decoded")
            self._picture_types.append(decoded.pict_type if decoded is not None else 0)
            stated, picture = None, None
            if decoded is not None:
                if decoded.is_corrupt:
                    self.report_damage(f"frame {index} is damaged")
                stated = (
                    decoder.seconds(decoded.duration) if self._timed and not cadence.has_pulldown else None
                )
                picture = self._picture(decoded) if not wanted or wanted(index) else None
            frame = Frame(index, clock.advance(stamp), shown_for(stated or 0, interval), picture)
            yield frame
        if frame and not wanted:
            self._decoded = frame.index + 1, frame.seconds + frame.duration
        if decoder.discontinuity is not None:
            self.notes.append(
                f"{self.path}: packets are lost or segments joined near frame {decoder.discontinuity}, "
                "but it decodes without error"
            )

    def _decode(self, decoder: Decoder, wanted: Wanted | None) -> Iterator[Timed]:
        given = 0
        # Field pictures can be two packets to a frame, and lost frames would go uncounted.
        is_safe = not (self.colour.interlaced or self._allow_damaged or self._cadence.in_decode_order)
        if wanted and can_skip(decoder) and is_safe:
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
            with closing(self._open_decoder()) as careful:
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
        with closing(Decoder(self.path, lambda _: None, raw=self._raw, first_pts=self._first_pts)) as reader:
            for _ in reader.packets():
                pass
        return reader.tally

    @property
    def packet_count(self) -> int:
        if not self._cadence.has_field_packets:
            return self._whole_tally.count
        with closing(self._open_decoder(threads=_MAX_DECODER_THREADS)) as decoder:
            return sum(1 for _ in decoder.frames())

    @property
    def packet_bytes(self) -> int:
        return self._whole_tally.bytes

    @property
    def has_variable_rate(self) -> bool:
        tally, interval = self._whole_tally, float(1 / self.fps)
        return (
            self._timed
            and not self._cadence.has_pulldown
            and abs(tally.seconds(interval) / interval - self.packet_count) > DRIFT_FRAMES
        )

    @property
    def bitrate_kbps(self) -> float:
        tally, interval = self._whole_tally, float(1 / self.fps)
        if self._decoded:
            seconds = self._decoded[1] if self._timed else self._decoded[0] * interval
        elif self._timed:
            seconds = tally.seconds(interval)
        else:
            rate = self._cadence.rate
            seconds = (tally.seconds(float(1 / rate)) * float(rate) if rate else tally.count) * interval
        return (Path(self.path).stat().st_size if self.is_still else tally.bytes) * 8 / 1000 / seconds

    def _release(self) -> None:
        if self._decoder:
            self._decoder.close()
