"""The YUV4MPEG2 header."""

import re
from fractions import Fraction
from typing import Literal, NamedTuple, cast

from gpuqa.core import GpuqaError
from gpuqa.video.colour import UNTAGGED, Colour
from gpuqa.video.format import Chroma, VideoFormat

MAGIC = b"YUV4MPEG2"
FRAME_MARKER = b"FRAME\n"
MAX_LINE_BYTES = 4096
_FIELD_ORDERS: dict[str, Literal["tt", "bb"]] = {"t": "tt", "m": "tt", "b": "bb"}


class Header(NamedTuple):
    format: VideoFormat
    fps: Fraction | None
    colour: Colour
    pixel_aspect: Fraction | None
    has_alpha: bool


def parse_header(line: bytes) -> Header:
    words = line.decode("latin-1").split()[1:]
    fields = {word[0]: word[1:] for word in words}
    extensions = dict(word[1:].partition("=")[::2] for word in words if word[0] == "X")
    if not line.endswith(b"\n") or not all(re.fullmatch(r"[0-9]{1,12}", fields.get(key, "")) for key in "WH"):
        raise GpuqaError("the Y4M header gives no width and height; write the file again")
    tag = fields.get("C", extensions.get("YSCSS", "420")).lower()
    layout = re.fullmatch(r"(420|422|444|411|mono)(?:jpeg|mpeg2|paldv|(alpha)|p?(\d{1,2}))?", tag)
    if not layout:
        raise GpuqaError(f"the Y4M colour space C{tag} is unknown; write it as 420, 422, 444, 411 or mono")
    video_format = VideoFormat(
        int(fields["W"]),
        int(fields["H"]),
        "grey" if layout[1] == "mono" else cast(Chroma, layout[1]),
        int(layout[3] or 8),
        full_range=extensions.get("COLORRANGE") == "FULL",
    )
    order = _FIELD_ORDERS.get(fields.get("I", ""))
    colour = Colour(range_stated="COLORRANGE" in extensions, field_order=order or "progressive")
    fps, aspect = (_ratio(fields.get(key, "")) for key in "FA")
    return Header(video_format, fps, colour, aspect, has_alpha=bool(layout[2]))


def _ratio(text: str) -> Fraction | None:
    match = re.fullmatch(r"([0-9]{1,12}):([0-9]{1,12})", text)
    return Fraction(int(match[1]), int(match[2])) if match and int(match[1]) and int(match[2]) else None


def format_header(video_format: VideoFormat, fps: Fraction, colour: Colour = UNTAGGED) -> bytes:
    chroma, bits = video_format.chroma, video_format.bits
    if chroma in ("440", "410") or (chroma == "411" and bits > 8):
        raise GpuqaError(f"Y4M cannot hold {video_format.pix_fmt}; use .mkv or .yuv")
    if chroma == "grey":
        tag = "mono" if bits == 8 else f"mono{bits}"
    elif bits == 8:
        tag = "420jpeg" if chroma == "420" else chroma
    else:
        tag = f"{chroma}p{bits}"
    size, rate = f"W{video_format.width} H{video_format.height}", f"F{fps.numerator}:{fps.denominator}"
    levels = "FULL" if video_format.full_range else "LIMITED"
    return f"YUV4MPEG2 {size} {rate} I{colour.field_order[0]} A0:0 C{tag} XCOLORRANGE={levels}\n".encode()
