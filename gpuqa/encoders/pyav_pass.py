"""One pass of a PyAV encoder over some frames."""

import functools
import io
import math
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import cast

import av
import av.logging
from av.video.frame import PictureType
from av.video.reformatter import ColorRange

from gpuqa.core import GpuqaError
from gpuqa.encoders.hardware import hardware_family
from gpuqa.encoders.ignored import ignored_option
from gpuqa.encoders.interface import OptionError
from gpuqa.encoders.log import captured_log
from gpuqa.encoders.option_types import PIX_FMT
from gpuqa.encoders.options import flatten_options, merge_options
from gpuqa.encoders.pass_stats import PassStats
from gpuqa.video import UNTAGGED, VARIABLE_TIME_BASE, Colour, VideoFormat, color_range, set_tags

_FFMPEG_BIT_RATE_TOLERANCE = 4_000_000  # PyAV's default is far lower, which changes MPEG rate control.
# These codecs cannot state every pixel shape themselves, and PyAV cannot tell it to NUT or Matroska.
_SHAPE_CONTAINERS = {"vp9": "mp4", "av1": "mp4", "ffv1": "mp4", "mpeg2video": "mp4", "prores": "mov"}


class CannotOpenError(OptionError):
    cause = ""


@contextmanager
def _same_scheduling() -> Iterator[None]:
    """Under root, SVT-AV1 makes its caller a real-time thread, which would favour every later encode."""
    if not hasattr(os, "sched_getscheduler"):
        yield
        return
    policy, priority = os.sched_getscheduler(0), os.sched_getparam(0)
    try:
        yield
    finally:
        if os.sched_getscheduler(0) != policy:
            os.sched_setscheduler(0, policy, priority)


@functools.cache
def _container_for(encoder: str, tagged: bool) -> str:
    """NUT takes almost any codec, but keeps no colour tags or field order for those that cannot."""
    for name in ("matroska", "nut", "mov") if tagged else ("nut", "matroska", "mov"):
        with suppress(ValueError), av.open(io.BytesIO(), "w", format=name) as container:
            container.add_stream(encoder)
            return name
    raise OptionError(f"FFmpeg has no container for {encoder}; use another encoder")


def _expands(target: av.VideoFormat) -> bool:
    return target.is_rgb or target.name.startswith("yuvj")


@dataclass(frozen=True)
class EncoderPass:
    encoder: str
    format: VideoFormat
    fps: Fraction
    options: Mapping[str, str]
    deadline: float = math.inf
    colour: Colour = UNTAGGED
    times: Sequence[float] = ()
    pixel_aspect: Fraction | None = None
    unjudged: frozenset[str] = frozenset()  # Options that it may drop.

    @property
    def _tagged(self) -> bool:
        return self.colour.is_tagged or self.colour.interlaced or self.format.full_range

    @property
    def _container(self) -> str:
        for_shape = self.pixel_aspect and _SHAPE_CONTAINERS.get(av.Codec(self.encoder, "w").canonical_name)
        return for_shape or _container_for(self.encoder, self._tagged)

    @property
    def _time_base(self) -> Fraction:
        return VARIABLE_TIME_BASE if self.times else 1 / self.fps

    def write(self, frames: Iterable[av.VideoFrame], output: Path | io.BytesIO, statistics: str = "") -> None:
        """Encode into a file; in a second pass, with the `statistics` that `analyse` gave."""
        target = str(output.absolute()) if isinstance(output, Path) else output
        with av.open(target, "w", format=self._container) as container:
            stream = self._add_stream(container)
            handover = PassStats(stream.codec_context) if statistics else None
            if handover:
                handover.supply(statistics)
            self._open(stream.codec_context)
            for packet in self._packets(stream, frames):
                container.mux(packet)

    def analyse(self, frames: Iterable[av.VideoFrame], *, collect: bool) -> str:
        """Run a first pass. With `collect`, return the statistics that the encoder hands back."""
        with av.open(io.BytesIO(), "w", format=self._container) as container:
            stream = self._add_stream(container)
            handover = PassStats(stream.codec_context) if collect else None
            self._open(stream.codec_context)
            for _ in self._packets(stream, frames):
                if handover:
                    handover.collect()
            return handover.finish() if handover else ""

    def _add_stream(self, container: av.container.OutputContainer) -> av.VideoStream:
        stream = cast(av.VideoStream, container.add_stream(self.encoder, rate=self.fps))
        context = stream.codec_context
        pix_fmt = self.options.get(PIX_FMT, self.format.pix_fmt)
        allowed = [video_format.name for video_format in context.codec.video_formats or ()]
        if pix_fmt not in allowed:
            raise OptionError(
                f"{self.encoder} cannot encode {pix_fmt}; set its option {PIX_FMT}, or the sequence's "
                f"`convert`, to one of {', '.join(allowed)}"
            )
        context.width, context.height, context.pix_fmt = self.format.width, self.format.height, pix_fmt
        context.time_base = self._time_base
        if self.pixel_aspect:
            context.sample_aspect_ratio = self.pixel_aspect
        if self._tagged:
            target = av.VideoFormat(pix_fmt)
            set_tags(context, replace(self.colour, matrix=0) if target.is_rgb else self.colour)
            context.color_range = color_range(self.format.full_range or _expands(target))
        context.bit_rate_tolerance = _FFMPEG_BIT_RATE_TOLERANCE
        context.thread_type = "AUTO"  # As in FFmpeg; PyAV's default would cut x264's frames into slices.
        return stream

    def _open(self, context: av.VideoCodecContext) -> None:
        # Both libraries must print their warnings, and need print no more.
        os.environ["SVT_LOG"] = "2"
        os.environ.pop("SVT_LOG_FILE", None)
        warnings = {"x265-params": "log-level=warning"} if self.encoder == "libx265" else {}
        options = merge_options(self.options, warnings)
        context.options = {name: value for name, value in options.items() if name != PIX_FMT}
        failure: av.FFmpegError | None = None
        with captured_log(av.logging.WARNING) as messages, _same_scheduling():
            try:
                context.open()
            except av.FFmpegError as error:
                failure = error
        if failure:
            errors = (text for level, _, text in messages if level <= av.logging.ERROR)
            raise self._refusal(next(errors, failure.strerror or "no reason given")) from failure
        given = {name: value for name, value in flatten_options(options).items() if name not in self.unjudged}
        if ignored := ignored_option((text for _, _, text in messages), given):
            raise OptionError(f"{self.encoder} refused or ignored an option ({ignored}); correct the options")
        if context.options:  # FFmpeg leaves here what no one took.
            raise self._refusal(f"it has no option {next(iter(context.options))!r}")

    def _refusal(self, cause: str) -> CannotOpenError:
        cause = " ".join(cause.split()).rstrip(".")
        remedy = "check its device and driver, and" if hardware_family(self.encoder) else "correct"
        error = CannotOpenError(f"{self.encoder} refused its settings ({cause}); {remedy} the options")
        error.cause = cause
        return error

    def _packets(self, stream: av.VideoStream, frames: Iterable[av.VideoFrame]) -> Iterator[av.Packet]:
        time_base, target = self._time_base, av.VideoFormat(self.options.get(PIX_FMT, self.format.pix_fmt))
        for number, frame in enumerate(frames):
            if time.monotonic() > self.deadline:
                raise GpuqaError(f"{self.encoder} timed out; raise `time_limit`")
            set_tags(frame, self.colour)
            frame = self._converted(frame, target)
            frame.pts = round(self.times[number] / time_base) if self.times else number
            frame.time_base = time_base
            frame.pict_type = PictureType.NONE  # A decoded frame's type would be forced on the encoder.
            yield from self._encode(stream, frame)
        yield from self._encode(stream, None)

    def _converted(self, frame: av.VideoFrame, target: av.VideoFormat) -> av.VideoFrame:
        """In the format of the option `pix_fmt`, with its levels as they are wherever that format allows."""
        if frame.format.name == target.name:
            return frame
        # To FFmpeg these are always full range.
        grey = self.format.chroma == "grey" or target.name.startswith("gray")
        source_range = color_range(self.format.full_range or grey)
        target_range = ColorRange.JPEG if _expands(target) else source_range
        return frame.reformat(
            format=target.name, src_color_range=source_range, dst_color_range=target_range, threads=1
        )

    def _encode(self, stream: av.VideoStream, frame: av.VideoFrame | None) -> Iterator[av.Packet]:
        # Lazily, since each packet of a first pass replaces the statistics of the one before.
        for packet in stream.codec_context.encode_lazy(frame):
            packet.stream = stream
            yield packet
