"""One pass of a decoder over a file, which lets no damage go unreported."""

import errno
import itertools
import math
import sys
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from typing import Any, TypeVar
from weakref import WeakSet

import av
from av.codec.hwaccel import HWAccel

from gpuqa.core import GpuqaError, core_count, counted
from gpuqa.video.format import MAX_PIXELS
from gpuqa.video.reading import bitstream
from gpuqa.video.reading.alpha import WebmAlpha
from gpuqa.video.reading.containers import (
    choose_stream,
    coded_rate,
    has_timestamps,
    is_image,
    open_container,
    stated_rate,
)
from gpuqa.video.reading.damage import PacketCheck
from gpuqa.video.reading.decoder_threads import MOST_THREADS
from gpuqa.video.reading.h264_threads import HeldPictures
from gpuqa.video.reading.raw_names import RawLayout
from gpuqa.video.reading.stretches import KeyFrame
from gpuqa.video.reading.timing import RATE_SAMPLE_BYTES, RATE_SAMPLE_PACKETS, HiddenSlots, PacketTally

Item = TypeVar("Item")

_BROADCAST_FORMATS = ("mpegts", "mpeg", "hls")
# These store only decoding times; FFmpeg's guesses at display times are wrong when there are B-frames.
_FORMATS_WITHOUT_PTS = ("avi", "asf")
_FORMATS_WITH_DURATIONS = ("mpegvideo", "h264")  # No times, but durations that show pulldown and fields.
# Given packets from before the first key frame, these make up pictures or fail. Others wait by themselves.
_CODECS_THAT_NEED_A_KEY = ("mpeg1video", "mpeg2video", "mpeg4", "vp8", "vp9", "av1")

NOT_OFFERED = "has a codec or a profile that NVDEC, or PyAV's FFmpeg, does not offer"


class NotForNvdec(Exception):
    """Why the CPU has to decode a stream, in words that follow its name."""


def _av1_on_gpu(software: av.VideoCodecContext, hwaccel: HWAccel) -> av.VideoCodecContext:
    """PyAV gives AV1 to dav1d. Only FFmpeg's own AV1 decoder drives NVDEC."""
    context = av.CodecContext.create("av1", "r", hwaccel=hwaccel)
    assert isinstance(context, av.VideoCodecContext)
    context.extradata = software.extradata
    context.pix_fmt = "yuv420p"  # PyAV presets "cuda", and the decoder would then never start NVDEC.
    return context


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
        film_grain: bool = True,
        first_pts: int | None = None,
        item: int | None = None,
        quickly: bool = False,
        ignore_edits: bool = False,
    ) -> None:
        """Packets before `first_pts`, which is that of the first frame that decodes, are not counted."""
        self.container = open_container(path, raw, hwaccel, quickly=quickly, ignore_edits=ignore_edits)
        try:
            self.stream, self.note = choose_stream(path, self.container, item)
        except BaseException:
            self.container.close()
            raise
        name = self.container.format.name
        self.tally = PacketTally(can_splice=name in _BROADCAST_FORMATS)
        self.check = PacketCheck(path, self.stream, check_slices=not quickly)
        self.has_more_layers = self.may_have_film_grain = self._opens_with_whole_picture = False
        self.entry_pts: int | None = None  # Of the first key packet.
        self._passes: WeakSet[Generator[Any, None, None]] = WeakSet()
        self.is_timed = has_timestamps(self.container)
        self.has_display_times = self.is_timed and name not in _FORMATS_WITHOUT_PTS
        self.starts_mid_gop: bool | None = None
        self.edited_out = 0  # Packets that an edit list hides.
        self.left_out = 0  # Packets before the first picture.
        self._path, self.on_damage = path, on_damage
        self._seconds_per_tick = float(self.stream.time_base or 0)
        self._in_coded_order = name in _FORMATS_WITHOUT_PTS
        self._adds_durations = name in _FORMATS_WITH_DURATIONS and bool(coded_rate(self.stream))
        self._first_pts, self._elapsed, self._has_begun = first_pts, 0, False
        rate = stated_rate(self.container, self.stream)
        self._hidden_slots = HiddenSlots(
            1 / float(rate) / self._seconds_per_tick if rate and self._seconds_per_tick else math.inf
        )
        self._ahead: deque[av.Packet] = deque()
        self._sought: KeyFrame | None = None
        self._checks_packets = True
        self._awaited_pts: set[int] = set()
        self._latest_pts: int | None = None
        self._context = context = self.stream.codec_context
        self.codec = context.codec.canonical_name
        if hwaccel and self.codec == "av1" and not context.is_hwaccel:
            self._context = context = _av1_on_gpu(context, hwaccel)
        self.has_transparency = False  # In the alpha that WebM keeps beside the packets.
        has_alpha = self.codec in ("vp8", "vp9") and WebmAlpha.is_declared(self.stream)
        self.webm_alpha = WebmAlpha(self.codec) if has_alpha else None
        # Without "unaligned", FFmpeg rounds a crop on the left down to a multiple of 32 or more.
        context.options = {"max_pixels": str(MAX_PIXELS), "flags": "+unaligned"}
        if not film_grain:
            context.options |= {"export_side_data": "film_grain"}
        self._is_strict = not conceal and context.name != "tiff"  # TIFF would fail on any unknown tag.
        # Concealment depends on the timing of threads.
        self._is_png = self.codec == "png" and is_image(self.container)
        context.thread_count = 1 if conceal or hwaccel or self._is_png else min(threads, MOST_THREADS)
        if context.name == "libdav1d":  # Its threads never wait for each other, so more only get in the way.
            context.thread_count = min(context.thread_count, core_count())
        context.thread_type = "AUTO"
        self._held = HeldPictures(context) if context.name == "h264" and context.thread_count > 1 else None

    def _closed_with_it(self, items: Generator[Item, None, None]) -> Iterator[Item]:
        self._passes.add(items)
        return items

    def packets(self) -> Iterator[av.Packet]:
        return self._closed_with_it(self._packets())

    def frames(self) -> Iterator[av.VideoFrame]:
        return self._closed_with_it(self._frames())

    def begin_at(self, key: KeyFrame | None) -> None:
        """For a part of a stream whose packets another pass has checked."""
        self._sought, self._checks_packets = key, False

    def _demuxed(self) -> Iterator[av.Packet]:
        if key := self._sought:
            self.container.seek(key.seek_stamp, stream=self.stream)
        packets = itertools.filterfalse(bitstream.is_empty, self.container.demux(self.stream))
        if key:
            return itertools.dropwhile(
                lambda packet: not packet.is_keyframe or packet.pts != key.pts, packets
            )
        return packets

    def _packets(self) -> Generator[av.Packet, None, None]:
        tally = self.tally
        try:
            for packet in self._demuxed():
                if (
                    self.starts_mid_gop is None
                    and self.codec in _CODECS_THAT_NEED_A_KEY
                    and not packet.is_keyframe
                ):
                    self.left_out += not packet.is_discard
                    continue
                if self.starts_mid_gop is None:
                    self._begin(packet)
                if self._checks_packets and (damage := self.check.damage(packet, tally.count)):
                    self.on_damage(damage)
                if not self.is_timed:
                    packet.pts = self._elapsed
                    self._elapsed += max(packet.duration or 0, 1) if self._adds_durations else 1
                elif packet.pts is not None and self.codec in ("vp8", "vp9"):
                    packet.pts = packet.dts = self._hidden_slots.close_up(
                        packet.pts, bitstream.is_hidden(packet, self.codec)
                    )
                if self.entry_pts is None and packet.is_keyframe:
                    self.entry_pts = packet.pts
                self.edited_out += packet.is_discard
                if not packet.is_discard:
                    self._count(packet)
                yield packet
        except av.FFmpegError as error:
            self.on_damage(f"cannot be read past frame {tally.count} ({error.strerror})")
        if self._checks_packets and (damage := self.check.damage_at_the_end):
            self.on_damage(damage)
        tally.complete = True

    def read_ahead(self) -> None:
        """Until the tally has its first stamps. An unfinished `frames` goes on with those packets."""
        has_enough = self.tally.complete or self._ahead
        for packet in () if has_enough else self.packets():
            self._ahead.append(packet)
            if self.tally.count >= RATE_SAMPLE_PACKETS or self.tally.bytes > RATE_SAMPLE_BYTES:
                return

    def _packets_to_decode(self) -> Iterator[av.Packet | None]:
        for packet in self.packets():
            yield packet
            while self._ahead:
                yield self._ahead.popleft()
        yield None

    def _begin(self, first: av.Packet) -> None:
        """By default FFmpeg patches over errors and says nothing. Told to stop at them, it also stops at the
        references that a cut took away; so in a cut stream, patched and lost frames show the damage."""
        if first.has_sidedata("encryption_info"):
            raise GpuqaError(f"{self._path}: is encrypted; decrypt it first")
        self.tally.bytes += bitstream.header_banner_bytes(first, self._context)
        self.has_more_layers = bitstream.has_more_layers(first, self._context)
        self.may_have_film_grain = self.codec == "av1" and bitstream.may_have_film_grain(first)
        self.starts_mid_gop = bitstream.starts_mid_gop(first, self._context)
        if self.codec == "h264" and first.is_keyframe and not first.is_discard:
            self._opens_with_whole_picture = not bitstream.refreshes_gradually(first, self._context)
        if self._is_strict:
            lenient = self.starts_mid_gop and self.codec == "h264"
            self._context.options |= {"err_detect": "crccheck" if lenient else "crccheck+explode"}

    def is_shown(self, packet: av.Packet) -> bool:
        return not (packet.is_discard or bitstream.is_hidden(packet, self.codec))

    def _count(self, packet: av.Packet) -> None:
        first_pts, is_early = self._first_pts, self.tally.count < 2 and not self._in_coded_order
        if is_early and first_pts is not None and packet.pts is not None and packet.pts < first_pts:
            if not (self.starts_mid_gop or self.tally.count):
                self.on_damage("is damaged in its first frame")
            self.left_out += 1
        elif self.is_shown(packet):
            duration = self.seconds(packet.duration) or 0.0
            self.tally.add(packet.size, packet.pts, self.stamp(packet), self.seconds(packet.dts), duration)
        else:
            self.tally.bytes += packet.size

    @property
    def shown_size(self) -> tuple[int, int]:
        """After the stream's own crop."""
        return self._context.width, self._context.height

    @property
    def reorder_depth(self) -> int:
        return (self._held or self._context).reorder_depth

    def seconds(self, ticks: int | None) -> float | None:
        return None if ticks is None else ticks * self._seconds_per_tick

    def stamp(self, item: av.Packet | av.VideoFrame) -> float | None:
        """When it is shown, if the file says."""
        has_times = self.is_timed or self._adds_durations
        return self.seconds(item.dts if self._in_coded_order else item.pts) if has_times else None

    def decode(self, packet: av.Packet | None) -> list[av.VideoFrame]:
        """The frames that this packet completes. None drains the decoder and readies it for a key frame."""
        if packet is not None and packet.pts is not None and self.is_shown(packet):
            self._awaited_pts.add(packet.pts)
            self._latest_pts = packet.pts if self._latest_pts is None else max(self._latest_pts, packet.pts)
        try:
            self.has_transparency |= bool(
                self.webm_alpha and packet is not None and self.webm_alpha.read(packet)
            )
        except av.FFmpegError:
            self.on_damage("its alpha stream is damaged")
        frames = self._held.decode(packet, self._send) if self._held else self._send(packet)
        if self.webm_alpha:
            self.webm_alpha.attach(frames)
        if packet is None:
            self._context.flush_buffers()
        return frames

    def _send(self, packet: av.Packet | None) -> list[av.VideoFrame]:
        try:
            frames = self._context.decode(packet)
        except av.FFmpegError as error:
            # FFmpeg fails on a PNG whose EXIF it cannot parse, though the picture is intact.
            if self._is_png and packet is not None and (plain := bitstream.without_exif(packet)) is not None:
                return self._send(plain)
            frames = []
            if self._has_begun or not self.starts_mid_gop:
                self._report(error)
        for frame in frames:
            self._awaited_pts.discard(frame.pts)
        self._has_begun |= bool(frames)
        return frames

    def _report(self, error: av.FFmpegError) -> None:
        if isinstance(error, av.error.PatchWelcomeError) or error.errno == errno.ENOSYS:
            if self._context.is_hwaccel:
                raise NotForNvdec(NOT_OFFERED)
            raise GpuqaError(
                f"{self._path}: this kind of {self.codec} is not supported by FFmpeg; decode it to Y4M first"
            )
        frame = max(self.tally.count - len(self._ahead) - 1, 0)
        self.on_damage(f"has a decoding error near frame {frame} ({error.strerror})")

    def _frames(self) -> Generator[av.VideoFrame, None, None]:
        first_pts, has_fields = None, False
        for packet in self._packets_to_decode():
            for frame in self.decode(packet):
                if first_pts is None:
                    self._check_opening(first_pts := frame.pts, frame.key_frame)
                has_fields |= frame.interlaced_frame
                yield frame
        lost = sum(pts > first_pts for pts in self._awaited_pts) if first_pts is not None else 0
        if (
            lost
            and self.starts_mid_gop
            and self.codec == "h264"
            and self.has_display_times
            and not has_fields
        ):
            self.on_damage(f"has {counted(lost, 'frame')} that cannot be decoded")

    def _check_opening(self, pts: int | None, is_key: bool) -> None:
        """Errors before the first picture of a cut stream are expected, but its key frame has to decode."""
        is_later = is_key and pts is not None and self.entry_pts is not None and pts > self.entry_pts
        if is_later and self.starts_mid_gop and self._opens_with_whole_picture:
            self.on_damage("is damaged in its first frame")

    @property
    def may_have_missed_damage(self) -> bool:
        """In the frames that it has given."""
        return bool(self._held and self._held.came_early)

    @property
    def may_have_hidden_an_error(self) -> bool:
        """PyAV drops an error that comes while it drains a threaded decoder, and the frames after it."""
        if self._held:
            return self.may_have_missed_damage
        return self._context.thread_count != 1 and self._latest_pts in self._awaited_pts

    def close(self) -> None:
        """Frees the codec and its threads now. Left to the collector, they would hang a forked child.

        PyAV frees a codec only with its last reference, and every packet holds one.
        """
        if not hasattr(self, "stream"):
            return
        for items in list(self._passes):
            items.close()
        self.container.close()
        self._ahead.clear()
        self._held = self.webm_alpha = None
        self.check.close()
        del self.stream, self._context, self.on_damage
        forget_reading(sys.exception())


def forget_reading(error: BaseException | None) -> None:
    """Drop the packets and frames that an error's traceback holds, since a caller may keep the error."""
    while error:
        for frame, _ in traceback.walk_tb(error.__traceback__):
            if frame.f_globals.get("__package__") == __package__:
                with suppress(RuntimeError):  # It is still running.
                    frame.clear()
        error = error.__context__
