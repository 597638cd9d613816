"""The encoders inside PyAV's FFmpeg."""

import difflib
import errno
import functools
import io
import math
import re
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import av.logging

from gpuqa.core import GpuqaError
from gpuqa.encoders.hardware import hardware_family
from gpuqa.encoders.interface import Encoder, EncodeSettings, OptionError, Rate, RawClip
from gpuqa.encoders.log import captured_log
from gpuqa.encoders.option_types import PIX_FMT, option_types, takes_whole_numbers
from gpuqa.encoders.options import DEFAULTS, STATS_FILE_OPTIONS, merge_options, with_defaults, with_outputs_in
from gpuqa.encoders.pyav_pass import CannotOpenError, EncoderPass
from gpuqa.encoders.rate_control import encoder_options, mode_revision
from gpuqa.encoders.sessions import hardware_session
from gpuqa.video import UNTAGGED, Colour, VideoFormat

_NEED_COLOUR = frozenset({"hdr10-opt", "hdr-opt"})  # They depend on the tags.
_CIF = 352, 288
# A second pass may say this of blank frames at a bitrate that suits a real clip.
_ABOUT_THE_CLIP = re.compile(r"bitrate (is )?too low|failed to converge")
_BANNER = re.compile(r"x264 - core \d+(?: r\w+)?|x265 \(build \d+\) - [\w.+-]+")


def pyav_encoders() -> Iterator["PyAvEncoder"]:
    for name in sorted(av.codecs_available):
        with suppress(ValueError):  # It only decodes.
            codec = av.Codec(name, "w")
            if codec.name == name and codec.type == "video" and codec.video_formats:
                yield PyAvEncoder(name, codec.long_name)


class PyAvEncoder(Encoder):
    takes_qp = True

    def __init__(self, name: str, description: str) -> None:
        self.name = name
        self.description = description
        self.takes_times = name not in ("mpeg1video", "mpeg2video")  # They have only fixed rates.

    def version(self) -> str:
        library = _library_version(self.name.removesuffix("rgb"))  # libx264rgb is x264 too.
        libraries = library, f"FFmpeg {av.ffmpeg_version_info}", f"PyAV {av.__version__}"
        defaults = (f"with {value}" for value in DEFAULTS.get(self.name, {}).values())
        return ", ".join(filter(None, (*libraries, *defaults)))

    def revision(self, rate: Rate, options: Mapping[str, str]) -> str:
        return mode_revision(self.name, rate, options)

    def session(self, settings: EncodeSettings) -> AbstractContextManager[None]:
        return hardware_session(hardware_family(self.name))

    def check(
        self, video_format: VideoFormat, fps: Fraction, settings: EncodeSettings, colour: Colour | None = None
    ) -> None:
        """Without the clip's `colour`, the options that depend on it are left for the encode to judge."""
        self._check_names(settings.options)
        unjudged = _NEED_COLOUR if colour is None else frozenset()
        with tempfile.TemporaryDirectory() as folder:
            options = self._options(settings, video_format, Path(folder))
            encoder_pass = EncoderPass(
                self.name, video_format, fps, options, colour=colour or UNTAGGED, unjudged=unjudged
            )
            with self.session(settings):
                try:
                    self._try(encoder_pass, settings.passes)
                except CannotOpenError as error:
                    raise self._blame_size(encoder_pass, settings.passes, error) from error

    def _try(self, encoder_pass: EncoderPass, passes: int) -> None:
        """Some settings fail only at the first frame, in the container, or in the second pass."""
        try:
            if passes == 2:
                statistics = self._first_pass(encoder_pass, _blank_frames(encoder_pass.format))
                self._try_second_pass(_numbered(encoder_pass, 2), statistics)
            else:
                encoder_pass.write(_blank_frames(encoder_pass.format, 1), io.BytesIO())
        except (av.FFmpegError, OSError) as error:
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                raise
            pix_fmt = encoder_pass.options.get(PIX_FMT, encoder_pass.format.pix_fmt)
            raise OptionError(
                f"{self.name} fails on a blank frame in {pix_fmt} ({error.strerror}); change its options, or "
                "use an FFmpeg `command`"
            ) from error

    def _try_second_pass(self, second: EncoderPass, statistics: str) -> None:
        try:
            second.write(_blank_frames(second.format), io.BytesIO(), statistics)
        except CannotOpenError as error:
            if not _ABOUT_THE_CLIP.search(error.cause):
                instead = "" if "b" in second.options else ", or use target bitrates"
                raise OptionError(
                    f"{self.name} has no second pass with these settings ({error.cause}); set passes = 1"
                    f"{instead}"
                ) from error

    def _blame_size(self, encoder_pass: EncoderPass, passes: int, error: CannotOpenError) -> OptionError:
        """The size is the cause if the same settings work at another."""
        given = encoder_pass.format
        even = given.width - given.width % 2, given.height - given.height % 2
        for width, height in dict.fromkeys((even, _CIF)):
            with suppress(GpuqaError, av.FFmpegError):
                self._try(replace(encoder_pass, format=replace(given, width=width, height=height)), passes)
                what = "the odd size" if (width, height) == even else "the size"
                return OptionError(
                    f"{self.name} cannot encode {what} {given.width}x{given.height} with these settings "
                    f"({error.cause}); crop or scale the source, for example to {width}x{height}"
                )
        return OptionError(str(error))

    def encode(self, clip: RawClip, output: Path, settings: EncodeSettings) -> None:
        self.encode_frames(functools.partial(_read_frames, clip.path), clip, output, settings)

    def encode_frames(
        self,
        read: Callable[[], Iterable[av.VideoFrame]],
        clip: RawClip,
        output: Path,
        settings: EncodeSettings,
    ) -> None:
        """`read` gives the clip's frames for each pass, so that they need not be in a file."""
        options, statistics = self._options(settings, clip.format, output.parent), ""
        try:
            with self.session(settings):
                deadline = time.monotonic() + (settings.time_limit_seconds or math.inf)
                encoder_pass = EncoderPass(
                    self.name,
                    clip.format,
                    clip.fps,
                    options,
                    deadline,
                    clip.colour,
                    clip.times,
                    clip.pixel_aspect,
                )
                if settings.passes == 2:
                    statistics = self._first_pass(encoder_pass, read())
                    encoder_pass = _numbered(encoder_pass, 2)
                encoder_pass.write(read(), output, statistics)
        except av.FFmpegError as error:
            if isinstance(error, OSError):
                raise
            raise GpuqaError(f"{self.name} failed ({error.strerror}); check its options") from error

    def _first_pass(self, encoder_pass: EncoderPass, frames: Iterable[av.VideoFrame]) -> str:
        hands_back = self.name not in STATS_FILE_OPTIONS
        statistics = _numbered(encoder_pass, 1).analyse(frames, collect=hands_back)
        if hands_back and not statistics:
            raise OptionError(f"{self.name} has no two-pass mode in this FFmpeg; set passes = 1")
        return statistics

    def _options(self, settings: EncodeSettings, video_format: VideoFormat, folder: Path) -> dict[str, str]:
        options = encoder_options(self.name, settings, video_format.bits)
        options = with_outputs_in(folder, self.name, options, settings.passes)
        for name, value in options.items():
            if re.fullmatch(r"-?\d*\.\d*[1-9]\d*", value) and takes_whole_numbers(self.name, name):
                raise OptionError(f"{self.name} would round {name} = {value}; give a whole number")
        return options

    def _check_names(self, names: Iterable[str]) -> None:
        known = option_types(self.name)
        for name in names:
            if name not in known:
                nearest = difflib.get_close_matches(name, known, n=1)
                lists = [option for option in known if option.endswith("-params")]
                hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
                remedy = (
                    f"the library's own parameters go in {lists[0]}"
                    if lists
                    else "use the names that FFmpeg uses"
                )
                raise OptionError(f"{self.name} has no option {name!r}{hint}; {remedy}")


def _numbered(encoder_pass: EncoderPass, number: int) -> EncoderPass:
    return replace(encoder_pass, options=merge_options(encoder_pass.options, {"flags": f"+pass{number}"}))


def _read_frames(path: Path) -> Iterator[av.VideoFrame]:
    with av.open(str(path.absolute()), format="yuv4mpegpipe") as container:
        yield from container.decode(video=0)


def _blank_frames(video_format: VideoFormat, count: int = 2) -> Iterator[av.VideoFrame]:
    for _ in range(count):
        frame = av.VideoFrame(video_format.width, video_format.height, video_format.pix_fmt)
        for plane in frame.planes:
            plane.update(bytes(plane.buffer_size))
        yield frame


@functools.cache
def _library_version(encoder: str) -> str:
    """What a wrapped library says of itself, since it can be upgraded beneath an unchanged FFmpeg."""
    if not encoder.startswith("lib"):
        return ""
    video_format, stream = VideoFormat(64, 64), io.BytesIO()
    encoder_pass = EncoderPass(encoder, video_format, Fraction(25), with_defaults(encoder, {}))
    with suppress(av.FFmpegError, GpuqaError):
        encoder_pass.write(_blank_frames(video_format), stream)
    if found := _BANNER.search(stream.getvalue().decode("latin-1")):
        return found[0]
    if encoder.startswith(("libvpx", "libaom")):
        context = av.CodecContext.create(encoder, "w")
        with captured_log(av.logging.INFO) as messages, suppress(av.FFmpegError):
            context.options = {"video_size": "64x64", "pixel_format": "yuv420p"}
            context.open()
        return next((f"{encoder} {text.strip()}" for _, source, text in messages if source == encoder), "")
    with suppress(OSError):  # SVT-AV1 tells its version only to the terminal, but its file's name has it too.
        found = re.search(
            r"libSvtAv1Enc\S*\.so\.([\d.]+)", Path("/proc/self/maps").read_text(errors="replace")
        )
    return f"SVT-AV1 {found[1]}" if found and encoder == "libsvtav1" else ""
