"""The encoders inside PyAV's FFmpeg."""

import difflib
import functools
import io
import math
import re
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import av.logging
from av.codec.context import OptionFlags, OptionType

from gpuqa.core.errors import GpuqaError
from gpuqa.encoders.interface import Encoder, EncodeSettings, OptionError, RawClip
from gpuqa.encoders.log import captured_log
from gpuqa.encoders.options import DEFAULTS, STATS_FILE_OPTIONS, merge_options, with_defaults, with_outputs_in
from gpuqa.encoders.pyav_pass import PIX_FMT, CannotOpenError, EncoderPass
from gpuqa.encoders.templates import filled_options, number_text, rate_values
from gpuqa.video.format import VideoFormat

_QUALITY_OPTIONS = ("crf", "cq", "qp")
_LEAST_QUALITY = {"libsvtav1": 1}
_LAMBDA_PER_QUANTISER = 118
_NEED_COLOUR = frozenset({"hdr10-opt", "hdr-opt"})  # Only an encode knows the tags that these depend on.
_CIF = 352, 288
_BANNER = re.compile(r"x264 - core \d+(?: r\w+)?|x265 \(build \d+\) - [\w.+-]+")


def pyav_encoders() -> Iterator["PyAvEncoder"]:
    for name in sorted(av.codecs_available):
        with suppress(ValueError):  # It only decodes.
            codec = av.Codec(name, "w")
            if codec.name == name and codec.type == "video" and codec.video_formats:
                yield PyAvEncoder(name, codec.long_name)


class PyAvEncoder(Encoder):
    def __init__(self, name: str, description: str) -> None:
        self.name = name
        self.description = description
        self.takes_times = name not in ("mpeg1video", "mpeg2video")  # They have only fixed rates.

    def version(self) -> str:
        libraries = _library_version(self.name), f"FFmpeg {av.ffmpeg_version_info}", f"PyAV {av.__version__}"
        defaults = (f"with {value}" for value in DEFAULTS.get(self.name, {}).values())
        return ", ".join(filter(None, (*libraries, *defaults)))

    def check(self, video_format: VideoFormat, fps: Fraction, settings: EncodeSettings) -> None:
        self._check_names(settings.options)
        with tempfile.TemporaryDirectory() as folder:
            options = self._options(settings, video_format, Path(folder))
            encoder_pass = EncoderPass(self.name, video_format, fps, options, unjudged=_NEED_COLOUR)
            try:
                self._try(encoder_pass, settings.passes)
            except CannotOpenError as error:
                raise self._blame_size(encoder_pass, settings.passes, error) from error

    def _try(self, encoder_pass: EncoderPass, passes: int) -> None:
        if passes == 1:
            encoder_pass.analyse((), collect=False)
        else:  # Only a real first pass shows that the encoder has one.
            self._first_pass(encoder_pass, _blank_frames(encoder_pass.format))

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
                    f"({error.cause}); crop or scale the source, as to {width}x{height}"
                )
        return OptionError(str(error))

    def encode(self, clip: RawClip, output: Path, settings: EncodeSettings) -> None:
        deadline = time.monotonic() + (settings.time_limit_seconds or math.inf)
        options = self._options(settings, clip.format, output.parent)
        encoder_pass = EncoderPass(
            self.name, clip.format, clip.fps, options, deadline, clip.colour, clip.times
        )
        statistics = ""
        try:
            if settings.passes == 2:
                statistics = self._first_pass(encoder_pass, _read_frames(clip.path))
                encoder_pass = _numbered(encoder_pass, 2)
            encoder_pass.write(_read_frames(clip.path), output, statistics)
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
        options = with_defaults(self.name, filled_options(settings))
        options = with_outputs_in(folder, self.name, options, settings.passes)
        for name, value in options.items():
            if re.fullmatch(r"-?\d*\.\d*[1-9]\d*", value) and _is_whole(self.name, name):
                raise OptionError(f"{self.name} would round {name} = {value}; give a whole number")
        if settings.quality is None:
            return {**options, "b": rate_values(settings)["bitrate_bps"]}
        fixed = self._constant_quality(settings.quality)
        self._check_quality(settings.quality, next(iter(fixed)), video_format.bits)
        for name in sorted(fixed.keys() & options.keys()):
            raise OptionError(f"`qualities` would overrule the option {name!r}; remove one of them")
        return {**options, **fixed}

    def _check_quality(self, quality: float, option: str, bits: int) -> None:
        """FFmpeg rounds, and the encoders clamp, without a word."""
        if quality < (least := _LEAST_QUALITY.get(self.name, 0)):
            raise OptionError(f"{self.name} takes a quality below {least} as not given; raise it")
        said = f"the quality {number_text(quality)}"
        if quality % 1 and _is_whole(self.name, option):
            raise OptionError(f"{self.name} would round {said}; give whole numbers")
        is_x264 = self.name.startswith("libx264")
        if quality > (most := 51 if is_x264 else 31 if option == "qmin" else math.inf):
            raise OptionError(f"{self.name} has no setting for {said}; give at most {most}")
        if is_x264 and bits == 8 and 0 < quality < 1:
            raise OptionError(f"{self.name} would round {said} to 0, which is lossless; give 0, or 1 up")

    def _constant_quality(self, quality: float) -> dict[str, str]:
        known = _option_types(self.name)
        for name in _QUALITY_OPTIONS:
            if name in known:
                return {name: number_text(quality)}
        if "lmin" not in known:
            raise OptionError(f"{self.name} has no constant-quality mode; give it `bitrates`")
        # FFmpeg's `-q:v` marks each frame, which PyAV cannot; pinning the rate control comes close.
        return {
            **dict.fromkeys(("qmin", "qmax"), number_text(quality)),
            **dict.fromkeys(("lmin", "lmax"), number_text(quality * _LAMBDA_PER_QUANTISER)),
            **dict.fromkeys(("i_qfactor", "b_qfactor"), "1"),
            **dict.fromkeys(("i_qoffset", "b_qoffset"), "0"),
            "b": "200000",
        }

    def _check_names(self, names: Iterable[str]) -> None:
        known = _option_types(self.name)
        for name in names:
            if name not in known:
                nearest = difflib.get_close_matches(name, known, n=1)
                lists = [each for each in known if each.endswith("-params")]
                hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
                remedy = f"the library's own go in {lists[0]}" if lists else "use the names that FFmpeg uses"
                raise OptionError(f"{self.name} has no option {name!r}{hint}; {remedy}")


@functools.cache
def _option_types(encoder: str) -> dict[str, OptionType | int]:
    """FFmpeg also accepts, and ignores, its options for audio and for decoding: those are left out."""
    wanted = OptionFlags.ENCODING_PARAM | OptionFlags.VIDEO_PARAM
    options = av.CodecContext.create(encoder, "w").supported_options
    generic = [each for each in options.generic if wanted in each.flags]
    return {PIX_FMT: OptionType.STRING, **{each.name: each.type for each in (*generic, *options.private)}}


def _is_whole(encoder: str, option: str) -> bool:
    return _option_types(encoder).get(option) in (OptionType.INT, OptionType.INT64)


def _numbered(encoder_pass: EncoderPass, number: int) -> EncoderPass:
    return replace(encoder_pass, options=merge_options(encoder_pass.options, {"flags": f"+pass{number}"}))


def _read_frames(path: Path) -> Iterator[av.VideoFrame]:
    with av.open(str(path.absolute()), format="yuv4mpegpipe") as container:
        yield from container.decode(video=0)


def _blank_frames(video_format: VideoFormat) -> Iterator[av.VideoFrame]:
    for _ in range(2):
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
