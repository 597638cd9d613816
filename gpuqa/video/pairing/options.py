"""How two videos are read and paired. The flags and an experiment's keys are made from these fields."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from numbers import Integral
from typing import Any, Literal

from gpuqa.core import GpuqaError, Message, about, unknown_name
from gpuqa.video.colour import MATRIX_CODES
from gpuqa.video.format import VideoFormat
from gpuqa.video.parsing import RateLike, SizeLike, parse_filters, parse_rate, parse_rectangle, parse_size

MAX_FRAME = 1 << 40


def _option(metavar: str, meaning: str, default: int | None = None) -> Any:
    return field(default=default, metadata={"metavar": metavar, "help": meaning})


def _switch(meaning: str) -> Any:
    return field(default=False, metadata={"help": meaning})


@dataclass(frozen=True, kw_only=True)
class PairingOptions:
    """Each field is the flag of the same name. Frame numbers are the reference's, from 0."""

    size: SizeLike | None = _option("WxH", "The frame size of raw YUV, if its name does not give it.")
    pix_fmt: str | None = _option(
        "P", "The pixel format of raw YUV, if its name does not give it. Any FFmpeg name, or yv12."
    )
    fps: RateLike | None = _option("R", "The frame rate of inputs that have no timestamps.")
    start: int = _option("N", "The first reference frame to score, counted from 0.", 0)
    frames: int | None = _option("N", "The length of the part to score.")
    every: int = _option("N", "Score every N-th frame.", 1)
    # None is 0, as long as the pictures agree with that.
    offset: int | Literal["auto"] | None = _option(
        "N|auto", "The reference frame that the first distorted frame shows, or auto to search for it."
    )
    shortest: bool = _switch("Stop where the shorter input ends.")
    # None is by index, unless the videos speak against it.
    pair: Literal["index", "time"] | None = _option(
        "index|time", "Pair frames by index, which is the default, or by time."
    )
    crop: str | None = _option(
        "auto|W:H:X:Y", "Crop all inputs to W:H:X:Y, or give auto to cut off black bars."
    )
    crop_ref: str | None = _option("W:H:X:Y", "Crop the reference only.")
    crop_dist: str | None = _option("W:H:X:Y", "Crop the distorted videos only.")
    filter_ref: str | None = _option("CHAIN", "FFmpeg filters for the reference, applied first.")
    filter_dist: str | None = _option("CHAIN", "FFmpeg filters for the distorted videos, applied first.")
    no_film_grain: bool = _switch("Decode without adding AV1's film grain.")
    stretch: bool = _switch("Scale to the reference's size even if the shapes differ.")
    scale: SizeLike | None = _option("WxH", "Scale both inputs to a display's size first.")
    keep_range: bool = _switch("Do not convert between full and limited range.")
    keep_colour: bool = _switch("Compare the samples as stored, whatever the colour tags and profiles say.")
    matrix: str | None = _option(
        "M", "The matrix of YUV inputs, in place of their tags: bt601, bt709 or bt2020."
    )
    allow_damaged: bool = _switch("Score what decodes from a damaged file.")
    keep_fields: bool = _switch("Compare interlaced with deinterlaced video as it is.")
    ignore_alpha: bool = _switch("Score the colours as if every pixel were opaque.")

    def __post_init__(self) -> None:
        for name in ("start", "frames", "every", "offset"):
            if isinstance(getattr(self, name), Integral):  # NumPy's integers too.
                object.__setattr__(self, name, int(getattr(self, name)))
        _check_whole("start", self.start, 0)
        _check_whole("every", self.every, 1)
        if self.frames is not None:
            _check_whole("frames", self.frames, 1)
        if self.offset not in ("auto", None) and not (
            isinstance(self.offset, int) and abs(self.offset) < MAX_FRAME
        ):
            raise GpuqaError(
                Message(
                    "bad_option",
                    None,
                    "--offset {offset} is not a number of frames; give a whole number, or auto",
                    offset=self.offset,
                )
            )
        if self.pair not in (None, "index", "time"):
            raise unknown_name("pairing", str(self.pair), ("index", "time"))
        if self.pair == "time" and self.offset == "auto":
            raise GpuqaError(
                Message(
                    "bad_option",
                    None,
                    "--offset auto compares frame by frame, not by time; give --offset N with --pair time",
                )
            )
        if self.matrix not in (None, *MATRIX_CODES):
            raise unknown_name("matrix", str(self.matrix), MATRIX_CODES)
        for size in (self.size, self.scale):
            if size is not None:
                parse_size(size)
        if self.fps is not None:
            parse_rate(self.fps)
        for crop in (self.crop, self.crop_ref, self.crop_dist):
            if crop not in (None, "auto"):
                parse_rectangle(str(crop))
        for chain in (self.filter_ref, self.filter_dist):
            if chain is not None:
                parse_filters(str(chain))

    def for_one_video(self) -> "PairingOptions":
        crops, chains = {self.crop_ref, self.crop_dist} - {None}, {self.filter_ref, self.filter_dist} - {None}
        if self.offset or self.pair or len(crops) > 1 or len(chains) > 1:
            raise GpuqaError(
                Message(
                    "bad_option",
                    None,
                    "--offset, --pair and a second crop or filter need two videos; leave them out",
                )
            )
        crop = self.crop_ref or self.crop_dist
        return replace(self, crop_ref=crop, crop_dist=crop, filter_ref=self.filter_ref or self.filter_dist)

    def as_they_are(self) -> "PairingOptions":
        """Without the refusals of pictures that do not belong together."""
        return replace(self, offset=self.offset or 0, keep_fields=True)

    def scaled(self, video_format: VideoFormat) -> VideoFormat:
        if self.scale is None:
            return video_format
        width, height = parse_size(self.scale)
        with about(f"scale {width}x{height}"):
            return replace(video_format, width=width, height=height)


PAIRING_FIELDS = {option.name: option for option in fields(PairingOptions)}


def _check_whole(flag: str, value: int, least: int) -> None:
    if not (isinstance(value, int) and least <= value < MAX_FRAME):
        refusal = f"--{flag} {{value}} is out of range; give a whole number from {least}"
        raise GpuqaError(Message("bad_option", None, refusal, value=value))


def as_key(name: str, value: str | None) -> str | None:
    """How an experiment's file writes an option that a message names."""
    if (option := PAIRING_FIELDS.get(name)) is None:
        return None
    if option.type is bool:
        return f"`{name} = true`"
    if value is None:
        return f"`{name}`"
    return f"`{name} = {value}`" if value == "N" or value.startswith("{") else f'`{name} = "{value}"`'


def _as_keyword(name: str, value: str | None) -> str | None:
    key = as_key(name, value)
    return key and key.replace(" = true", "=True").replace(" = ", "=")


@contextmanager
def naming_keywords() -> Iterator[None]:
    """An error's message names flags. Its traceback then also shows how a call in Python writes them."""
    try:
        yield
    except GpuqaError as error:
        if (respelled := error.message.with_options(_as_keyword)) != error.message:
            error.add_note(f"In Python: {respelled}")
        raise
