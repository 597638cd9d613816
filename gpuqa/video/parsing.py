"""Sizes, rates, rectangles and filter chains as people type them."""

import re
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from gpuqa.core import GpuqaError
from gpuqa.video.format import VideoFormat, check_frame_size

NAMED_SIZES = {
    "sqcif": (128, 96),
    "qcif": (176, 144),
    "sif": (352, 240),
    "cif": (352, 288),
    "4cif": (704, 576),
    "qvga": (320, 240),
    "vga": (640, 480),
    "360p": (640, 360),
    "540p": (960, 540),
    "720p": (1280, 720),
    "1080p": (1920, 1080),
    "1080i": (1920, 1080),
    "1440p": (2560, 1440),
    "2160p": (3840, 2160),
    "4320p": (7680, 4320),
}

# These write or open files by themselves, or take frames from elsewhere.
_REFUSED_FILTERS = {
    "movie",
    "amovie",
    "metadata",
    "deshake",
    "vmafmotion",
    "signature",
    "libvmaf",
    "removelogo",
}

MAX_FILTERS, MAX_CHAIN_CHARACTERS = 256, 100_000
QUOTED = r"\\.|'[^']*'"  # An escaped character or a quoted text, as FFmpeg reads them.

SizeLike = str | tuple[int, int]
RateLike = str | float | Fraction


class Rectangle(NamedTuple):
    width: int
    height: int
    x: int
    y: int

    def __str__(self) -> str:
        return ":".join(map(str, self))

    def fits(self, whole: VideoFormat) -> bool:
        is_inside = self.x + self.width <= whole.width and self.y + self.height <= whole.height
        return is_inside and min(self.width, self.height) > 0 and min(self.x, self.y) >= 0

    def is_part_of(self, whole: VideoFormat) -> bool:
        return self.fits(whole) and (self.width, self.height) != (whole.width, whole.height)


def parse_size(size: SizeLike) -> tuple[int, int]:
    """(width, height) from `1920x1080`, a name such as `cif`, or a pair."""
    if isinstance(size, str):
        text = size.strip().lower()
        if text in NAMED_SIZES:
            return NAMED_SIZES[text]
        match = re.fullmatch(r"(\d{1,12})\s*[x\u00d7]\s*(\d{1,12})", text)
        if not match:
            raise GpuqaError(f"size {size!r} is not WIDTHxHEIGHT; write it as 1920x1080")
        size = int(match[1]), int(match[2])
    width, height = size
    check_frame_size(width, height)
    return width, height


def parse_rate(rate: RateLike) -> Fraction:
    """Frames a second from `30`, `30000/1001` or `29.97`, which stands for 30000/1001."""
    text, value = str(rate).strip().replace(":", "/"), Fraction(0)
    if len(text) <= 100 and not re.search(r"(?i)e[-+]?[\d_]{3}", text):  # Fraction would work out the power.
        with suppress(ValueError, ZeroDivisionError):
            value = Fraction(text)
    if not Fraction(1, 1000) <= value <= 100_000:
        raise GpuqaError(
            f"frame rate {str(rate)[:100]!r} is not from 0.001 to 100000; write it as 25 or 30000/1001"
        )
    ntsc = Fraction(round(value) * 1000, 1001)
    if value > 10 and value.denominator > 1 and abs(value - ntsc) < 0.005:
        return ntsc
    return value.limit_denominator(100_000)


def parse_rectangle(text: str) -> Rectangle:
    if not re.fullmatch(r"\d{1,9}(:\d{1,9}){3}", str(text).strip()):
        raise GpuqaError(f"crop {text!r} is not W:H:X:Y; write it as 1920:800:0:140, or give auto")
    return Rectangle(*map(int, text.split(":")))


def parse_filters(chain: str) -> list[tuple[str, str]]:
    """Each filter's name and options, from a chain as `ffmpeg -vf` takes it."""
    from av.filter import filters_available

    one = rf"\s*(\w+)\s*(?:=((?:{QUOTED}|[^\\',;\[\]])*))?"
    if len(chain) > MAX_CHAIN_CHARACTERS or re.sub(QUOTED, "", chain).count(",") >= MAX_FILTERS:
        raise GpuqaError(
            f"the chain of filters is outside the limits ({MAX_FILTERS} filters, and "
            f"{MAX_CHAIN_CHARACTERS:,} characters); run your own ffmpeg, and pipe its Y4M to gpuqa"
        )
    if not re.fullmatch(rf"{one}(?:,{one})*", chain):
        raise GpuqaError(
            f"{chain!r} is not one chain of filters; write it as yadif,scale=1920:1080, with no labels"
        )
    filters = []
    for name, options in re.findall(one, chain):
        if name not in filters_available or name in _REFUSED_FILTERS:
            cause = "cannot be used here" if name in _REFUSED_FILTERS else "is not in PyAV's FFmpeg"
            raise GpuqaError(f"the filter {name} {cause}; run your own ffmpeg, and pipe its Y4M to gpuqa")
        filters.append((name, unquoted(options.strip())))
    return filters


def unquoted(text: str) -> str:
    return re.sub(QUOTED, lambda found: found[0][1 : -1 if found[0][0] == "'" else 2], text)


def rate_text(rate: Fraction) -> str:
    return f"{float(rate):.5g}"
