"""Sizes, rates and rectangles as people type them."""

import re
from fractions import Fraction
from typing import NamedTuple

from gpuqa.core.errors import GpuqaError
from gpuqa.video.format import check_frame_size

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

SizeLike = str | tuple[int, int]
RateLike = str | float | Fraction


class Rectangle(NamedTuple):
    width: int
    height: int
    x: int
    y: int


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
    try:
        value = Fraction(str(rate).strip().replace(":", "/"))
    except (ValueError, ZeroDivisionError):
        value = Fraction(0)
    if not Fraction(1, 1000) <= value <= 100_000:
        raise GpuqaError(
            f"frame rate {str(rate)!r} is not from 0.001 to 100000; write it as 25 or 30000/1001"
        )
    ntsc = Fraction(round(value) * 1000, 1001)
    if value > 10 and value.denominator > 1 and abs(value - ntsc) < 0.005:
        return ntsc
    return value.limit_denominator(100_000)


def parse_rectangle(text: str) -> Rectangle:
    if not re.fullmatch(r"\d{1,9}(:\d{1,9}){3}", str(text).strip()):
        raise GpuqaError(f"crop {text!r} is not W:H:X:Y; write it as 1920:800:0:140")
    return Rectangle(*map(int, text.split(":")))


def rate_text(rate: Fraction) -> str:
    return f"{float(rate):.5g}"
