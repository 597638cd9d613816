"""Any file that FFmpeg decodes."""

import bisect
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, nullcontext
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import av
import numpy as np
from av.video.reformatter import ColorRange

from gpuqa.core import GpuqaError, Message, about, counted
from gpuqa.video.conversion.av_frames import Unpacker, can_be_transparent, losses
from gpuqa.video.picture import Alpha, Frame, Picture, cropped, on_host
from gpuqa.video.reading import containers, head_start
from gpuqa.video.reading.alpha import has_alpha_track
from gpuqa.video.reading.aperture import aperture_note, video_aperture
from gpuqa.video.reading.cadence import Cadence, find_cadence, has_false_edit
from gpuqa.video.reading.decoder import Decoder, NotForNvdec
from gpuqa.video.reading.decoder_threads import MOST_THREADS, decoder_threads
from gpuqa.video.reading.orientation import Orientation
from gpuqa.video.reading.playlists import fixed_files
from gpuqa.video.reading.prefetch import in_bursts
from gpuqa.video.reading.raw_names import RawLayout
from gpuqa.video.reading.seeking import (
    InexactSeek,
    Shown,
    can_skip,
    frames_with_skips,
    indexed_packets,
    why_no_index,
)
from gpuqa.video.reading.side_data import SideData, film_grain_note
from gpuqa.video.reading.source import DRIFT_FRAMES, Video, Wanted
from gpuqa.video.reading.stretches import KeyFrame, Stretch, Timing, unsplit
from gpuqa.video.reading.timing import MOST_REORDERED, Clock, PacketTally, shown_for, with_stamps_sorted

if TYPE_CHECKING:
    from gpuqa.video.reading.nvdec import Nvdec, Surfaces

_BURST_BYTES = 5 << 20
_TYPE_LETTERS = "?IPBPIPB"  # By AVPictureType; S, SI, SP and BI count as their plain kind.


def _leave_to_the_cpu(damage: str) -> None:
    raise NotForNvdec(f"on NVDEC, {damage}")


def _first_counted(decoder: Decoder, first: av.VideoFrame) -> int | None:
    """The lowest pts that decodes. Where those count packets, leading pictures follow their key frame."""
    may_lead = decoder.codec in ("hevc", "vvc") or (decoder.codec == "h264" and not decoder.starts_mid_gop)
    if may_lead and not first.key_frame and first.pts is not None and decoder.entry_pts is not None:
        return min(first.pts, decoder.entry_pts)
    return first.pts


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
        threads: int = 1,
    ) -> None:
        """If the frames are later read on as many `threads`, the decoder that probed the file goes on."""
        super().__init__(path, allow_damaged=allow_damaged, files=[path] if raw else fixed_files(Path(path)))
        self._raw = raw
        self._nvdec = nvdec
        self._surfaces: Surfaces | None = None
        self._decoder: Decoder | None = None
        self._first_pts: int | None = None
        self._decoded: tuple[int, float] | None = None  # The frames and the seconds of a whole pass.
        self._picture_types = bytearray()
        self._timings: list[Timing] = []
        self._keys: list[KeyFrame] = []
        self._begun: Iterator[av.VideoFrame] | None = None
        self._probe_threads, self._ignore_edits = threads, False
        with ExitStack() as stack:
            decoder, frames = self._begin(threads)
            stack.callback(decoder.close)
            first = self._first_frame(decoder, frames)
            if has_false_edit(decoder, partial(self._open_decoder, ignore_edits=True)):
                self._ignore_edits = True
                decoder = stack.enter_context(closing(self._open_decoder()))
                first = self._first_frame(decoder, frames := decoder.frames())
            self._probe(decoder, first, fps)
            if self._could_go_on(decoder):
                self._decoder, self._begun = decoder, itertools.chain([first], frames)
                stack.pop_all()

    def _begin(self, threads: int) -> head_start.Begun:
        has_options = self._raw or self._allow_damaged
        if begun := head_start.take(self.path, None if has_options else threads):
            begun[0].on_damage = self.report_damage
            return begun
        decoder = self._open_decoder(threads=threads)
        return decoder, decoder.frames()

    def _open_decoder(
        self, *, threads: int = 1, film_grain: bool = True, on_gpu: bool = False, ignore_edits: bool = False
    ) -> Decoder:
        with self._nvdec.opening() if self._nvdec and on_gpu else nullcontext() as hwaccel:
            return Decoder(
                self.path,
                _leave_to_the_cpu if on_gpu else self.report_damage,
                raw=self._raw,
                threads=threads,
                conceal=self._allow_damaged and not on_gpu,
                hwaccel=hwaccel,
                film_grain=film_grain and self.film_grain,
                first_pts=self._first_pts,
                ignore_edits=ignore_edits or self._ignore_edits,
            )

    def _first_frame(self, decoder: Decoder, frames: Iterator[av.VideoFrame]) -> av.VideoFrame:
        if missing := containers.missing_bytes(self.path, decoder.container, decoder.stream):
            self.report_damage(f"is cut off, {missing:,} bytes short of what its header promises")
        first = next(frames, None)
        if first is None:
            raise GpuqaError(f"{self.path}: no frame could be decoded from it; get an intact copy")
        return first

    def _probe(self, decoder: Decoder, first: av.VideoFrame, fps: Fraction | None) -> None:
        """Learn the format from a decoded frame: headers can be wrong."""
        container, stream = decoder.container, decoder.stream
        self._first_pts, self._timed, tally = _first_counted(decoder, first), decoder.is_timed, decoder.tally
        self._cadence = Cadence(None) if self._raw else find_cadence(decoder, self._open_decoder)
        self.stated_fps = (self._cadence.rate or fps) if self._timed else (fps or self._cadence.rate)
        side_data = SideData.of(first, decoder.codec, self.path)
        self._orientation, self.metadata = Orientation.of(side_data.display_matrix), side_data.metadata
        self.gives_alpha = can_be_transparent(first.format.name) or bool(decoder.webm_alpha)
        self.codec, aspect = decoder.codec, containers.pixel_aspect(stream)
        self.pixel_aspect = 1 / aspect if aspect and self._orientation.transpose else aspect
        fields = "progressive" if self._cadence.has_pulldown else containers.field_order(stream, first)
        self._unpack, self._is_image = Unpacker(fields), containers.is_image(container)
        with about(self.path):
            self._stored = self._unpack(first).format
        self.aperture = video_aperture(self.path, stream, self._stored)
        self.first_picture, self._can_splice = self._picture(first), tally.can_splice
        self.expected_frames = tally.count if self._is_image and tally.complete else stream.frames or None
        self._may_have_film_grain = decoder.may_have_film_grain
        self.stated_seconds = container.duration and container.duration / av.time_base
        self._why_no_index = why_no_index(decoder, self.colour.interlaced or self._cadence.has_field_packets)
        self.is_still = self._is_image and self.expected_frames == 1
        if self._raw:
            self._check_whole_frames(tally.bytes // tally.count)
        notes = (
            self.aperture and aperture_note(self.aperture),
            self._orientation.note,
            *losses(first.format),
        )
        self.notes += [note.about(self.path) for note in notes if note]
        if decoder.has_more_layers and not can_be_transparent(first.format.name):  # Alpha is a layer too.
            self.note(
                "base_view",
                "has several views or layers; only the base view is scored, and the bitrate is of all",
            )
        self.notes += [decoder.note] if decoder.note else []
        if decoder.has_transparency or (
            container.format.name.startswith("mov") and has_alpha_track(self.path)
        ):
            self.found_transparency()

    def _could_go_on(self, probe: Decoder) -> bool:
        """Whether a new decoder would do just the same. Opening a file is a tenth of a short clip's time."""
        is_whole = not (probe.starts_mid_gop or probe.left_out or self._allow_damaged or self._ignore_edits)
        first = probe.seconds(self._first_pts)
        return is_whole and first is not None and min(probe.tally.first_stamps, default=None) == first

    def _note_film_grain(self) -> None:
        if not self._may_have_film_grain:
            return
        with closing(self._open_decoder(film_grain=False)) as decoder:
            if SideData.of(next(decoder.frames()), self.codec, self.path).has_film_grain:
                self.notes.append(film_grain_note(self.path, self.film_grain))

    def _check_whole_frames(self, frame_bytes: int) -> None:
        self.expected_frames, left_over = divmod(Path(self.path).stat().st_size, frame_bytes)
        if left_over:
            cause = "is cut off within frame {frame}, or --size or --pix-fmt is wrong"
            self.report_damage(Message("damaged", None, cause, frame=self.expected_frames))

    def _picture(self, frame: av.VideoFrame) -> Picture:
        if self._is_image and frame.color_range == ColorRange.UNSPECIFIED and "yuv" not in frame.format.name:
            frame.color_range = ColorRange.JPEG  # Grey pictures use every level, though few formats say so.
        try:  # Not `about`, which costs too much for each frame.
            if self._surfaces and frame.format.name == "cuda":
                picture = self._surfaces.picture(frame)
            else:
                picture = self._unpack(frame)
        except GpuqaError as error:
            raise GpuqaError(f"{self.path}: {error}") from None
        if self.gives_alpha and isinstance(frame.opaque, Alpha):
            picture = replace(picture, alpha=frame.opaque)
        if picture.alpha:
            self.found_transparency()
        if self.aperture and picture.format.plane_shapes[0] == self._stored.plane_shapes[0]:
            picture = cropped(picture, self.aperture)
        return self._orientation.apply(picture)

    def frames(self, wanted: Wanted | None = None) -> Generator[Frame, None, None]:
        self._note_film_grain()
        self._try_nvdec()
        is_plain = self.threads == self._probe_threads and self.film_grain and not (wanted or self._nvdec)
        decoder = self._decoder if self._begun and self._decoder and is_plain else self._restart()
        yield from self._whole(decoder, self._anywhere(decoder, partial(self._decode, wanted=wanted)), wanted)

    @property
    def why_unsplittable(self) -> str | None:
        return self._why_no_index or ("has no display times" if self._cadence.in_decode_order else None)

    def outline(self, wanted: Wanted | None = None) -> Iterator[Frame]:
        self.threads, self._nvdec = 1, None
        self._note_film_grain()
        decoder = self._restart()
        return self._exactly(self._whole(decoder, indexed_packets(decoder, self._keys), wanted))

    @property
    def key_frames(self) -> list[int]:
        return [key.number for key in self._keys]

    def stretch(self, frames: range) -> Stretch:
        timings = self._timings[frames.start : frames.stop]
        at = bisect.bisect_right(self._keys, frames.start, key=lambda key: key.number) - 1
        # Containers can land a little late, so the seek aims at an earlier key frame.
        key = self._keys[at]._replace(seek_stamp=self._keys[max(at - 2, 0)].seek_stamp)
        return Stretch(frames[: len(timings)], timings, key if at > 0 and key.first_of_group else None)

    def frames_in(self, stretch: Stretch, wanted: Wanted | None = None) -> Iterator[Frame]:
        self._try_nvdec()
        return self._exactly(self._part(stretch, wanted))

    def _exactly(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        try:
            yield from frames
        except InexactSeek:
            raise unsplit(self.path, "does not decode as its key frames and timestamps say") from None

    def _part(self, stretch: Stretch, wanted: Wanted | None) -> Iterator[Frame]:
        numbers, first = stretch.frames, stretch.key.first_of_group if stretch.key else 0

        def decode(decoder: Decoder) -> Iterator[Shown]:
            decoder.begin_at(stretch.key)
            return frames_with_skips(decoder, lambda at: at in numbers and (not wanted or wanted(at)), first)

        shown = itertools.islice(self._anywhere(self._restart(), decode, first), numbers.start - first, None)
        self._picture_types = bytearray(numbers.start)
        for number, (pts, seconds, duration) in zip(numbers, stretch.timings, strict=True):
            if (item := next(shown, None)) is None or item.pts != pts:
                raise InexactSeek
            yield Frame(number, seconds, duration, self._taken(item, number, wanted))
        if self._decoder and self._decoder.may_have_missed_damage:
            raise InexactSeek

    def _taken(self, item: Shown, number: int, wanted: Wanted | None) -> Picture | None:
        if isinstance(item, av.Packet):
            self._picture_types.append(0)
            return None
        self._picture_types.append(item.pict_type)
        if item.is_corrupt:
            self.report_damage(f"frame {number} is damaged")
        if self._decoder and self._decoder.has_transparency:
            self.found_transparency()
        return self._picture(item) if not wanted or wanted(number) else None

    def _whole(self, decoder: Decoder, shown: Iterable[Shown], wanted: Wanted | None) -> Iterator[Frame]:
        frame, self._timings = None, []
        for index, (item, seconds, duration) in enumerate(self._clocked(decoder, shown)):
            if not index and self._decoder and self._decoder.left_out:
                note = "begins inside a GOP, so its first {lost} cannot be decoded"
                self.note("leading_frames_lost", note, lost=counted(self._decoder.left_out, "frame"))
            self._timings.append((item.pts, seconds, duration))
            yield (frame := Frame(index, seconds, duration, self._taken(item, index, wanted)))
        if frame and not wanted:
            self._decoded = frame.index + 1, frame.seconds + frame.duration
        if self._decoder and (joint := self._decoder.check.first_join) is not None and not self.is_damaged:
            self.note(
                "joined_segments",
                "is joined from segments, the first of which ends near frame {joint}",
                joint=joint,
            )
        self.check_unchanged()

    def _clocked(self, decoder: Decoder, shown: Iterable[Shown]) -> Iterator[tuple[Shown, float, float]]:
        """Each frame with its time and its duration."""
        interval, cadence = float(1 / self.fps), self._cadence
        clock = Clock(interval, self._can_splice, cadence.has_pulldown)
        has_durations = self._timed and not cadence.has_pulldown
        stamped = ((decoder.stamp(item) if self._timed else None, item) for item in shown)
        for stamp, item in with_stamps_sorted(stamped) if cadence.in_decode_order else stamped:
            stated = decoder.seconds(item.duration) if has_durations else None
            yield item, clock.advance(stamp), shown_for(stated or 0, interval)

    def _decode(self, decoder: Decoder, wanted: Wanted | None) -> Iterator[Shown]:
        given = 0
        # Field pictures can be two packets to a frame, and lost frames would go uncounted.
        is_safe = not (self.colour.interlaced or self._allow_damaged or self._cadence.in_decode_order)
        if wanted and can_skip(decoder) and is_safe:
            try:
                for item in frames_with_skips(decoder, wanted):
                    yield item
                    given += 1
                return
            except (InexactSeek, GpuqaError):  # Real damage is found again below.
                decoder = self._restart()
        frames = self._begun or decoder.frames()
        if self.threads == 1 and not self._nvdec:
            frames = in_bursts(frames, max(1, _BURST_BYTES // self.format.frame_bytes))
        yield from itertools.islice(frames, given, None)
        if decoder.may_have_hidden_an_error and not self.colour.interlaced:
            with closing(self._open_decoder()) as careful:
                for _ in careful.frames():
                    if self.is_closed:
                        return

    def _anywhere(
        self, decoder: Decoder, decode: Callable[[Decoder], Iterator[Shown]], first: int = 0
    ) -> Iterator[Shown]:
        """The CPU takes over wherever NVDEC gives up, and is the judge of any damage."""
        given = 0
        try:
            for item in decode(decoder):
                if self._nvdec and self._surfaces and self._decoder and isinstance(item, av.VideoFrame):
                    self._surfaces.check(item, self._decoder.shown_size)
                yield item
                given += 1
        except NotForNvdec as why:
            self._give_up_nvdec(f"{why}, so the CPU decodes it from frame {first + given} on")
            yield from itertools.islice(decode(self._restart()), given, None)

    def _try_nvdec(self) -> None:
        """It is used only if its first frame is the CPU's, sample for sample."""
        if not (nvdec := self._nvdec):
            return
        from gpuqa.video.reading.nvdec import Surfaces, why_no_nvdec

        if why := why_no_nvdec():
            self._nvdec = None
            self.notes.append(
                Message("nvdec_unused", None, "the CPU decodes in place of NVDEC: {why}", why=why)
            )
            return
        try:
            self._surfaces = Surfaces(self._stored, self.colour, nvdec.device)
            with closing(self._open_decoder(on_gpu=True)) as decoder:
                if (first := next(decoder.frames(), None)) is None:
                    raise NotForNvdec("gives no frame on NVDEC")
                self._surfaces.check(first, decoder.shown_size)
                planes = map(on_host, self._picture(first).planes)
                if not all(map(np.array_equal, planes, self.first_picture.planes)):
                    raise NotForNvdec("comes out of NVDEC with different samples from the CPU decoder's")
        except NotForNvdec as why:
            self._give_up_nvdec(f"{why}, so the CPU decodes it")

    def _give_up_nvdec(self, note: str) -> None:
        self._nvdec = None
        self.note("nvdec_unused", "{why}", why=note)

    def _restart(self) -> Decoder:
        self._release()
        threads = self.threads or decoder_threads()
        self._decoder = self._open_decoder(threads=threads, on_gpu=self._nvdec is not None)
        return self._decoder

    @property
    def frame_types(self) -> str:
        return "".join(_TYPE_LETTERS[picture_type] for picture_type in self._picture_types)

    @property
    def decoded_on(self) -> str:
        return "nvdec" if self._nvdec else "cpu"

    @cached_property
    def _whole_tally(self) -> PacketTally:
        if self._decoder and self._decoder.tally.complete:
            return self._decoder.tally
        quickly = self.codec in ("h264", "hevc")
        reader = Decoder(
            self.path,
            lambda _: None,
            raw=self._raw,
            first_pts=self._first_pts,
            quickly=quickly,
            ignore_edits=self._ignore_edits,
        )
        with closing(reader):
            for _ in reader.packets():
                pass
        return reader.tally

    @property
    def packet_count(self) -> int:
        if not self._cadence.has_field_packets:
            return self._whole_tally.count
        with closing(self._open_decoder(threads=MOST_THREADS)) as decoder:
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

    def bitrate_between(self, first: int, stop: int) -> float:
        first, has_fields = max(first, 0), self._cadence.has_field_packets
        count = self._decoded[0] if self._decoded else self._whole_tally.count
        if self.is_still or (first == 0 and stop >= count):
            return self.bitrate_kbps
        # Only the frames around it show whether a packet is a second field.
        needed, shown = min(stop + MOST_REORDERED * has_fields, count), self._timings[:]
        if len(shown) < needed:
            with closing(self._open_decoder(threads=decoder_threads())) as decoder:
                clocked = itertools.islice(self._clocked(decoder, decoder.frames()), needed)
                shown = [(frame.pts, seconds, duration) for frame, seconds, duration in clocked]
        if not (part := shown[first:stop]):
            return self.bitrate_kbps
        sizes = self._whole_tally.frame_bytes((pts for pts, _, _ in shown), has_fields)
        return sum(sizes[first:stop]) * 8 / 1000 / (part[-1][1] + part[-1][2] - part[0][1])

    def _release(self) -> None:
        self._begun = None
        if self._decoder:
            self._decoder.close()
