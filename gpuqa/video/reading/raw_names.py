"""What the name of a raw YUV file says about its content."""

import re
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from gpuqa.core import GpuqaError, Message, about
from gpuqa.video.parsing import NAMED_SIZES, RateLike, SizeLike, parse_rate, parse_size, rate_text

RAW_SUFFIXES = {".yuv", ".raw", ".i420", ".iyuv", ".yv12", ".nv12", ".uyvy", ".gray", ".cif", ".qcif"}

_ALIASES = {
    "i420": "yuv420p",
    "iyuv": "yuv420p",
    "i422": "yuv422p",
    "i444": "yuv444p",
    "uyvy": "uyvy422",
    "yuyv": "yuyv422",
    "yuy2": "yuyv422",
    "grey": "gray",
}
V_BEFORE_U = {"yv12": "yuv420p", "yv16": "yuv422p", "yv24": "yuv444p"}
_COMMON_RATES = r"23\.976|23\.98|29\.97|59\.94|15|20|24|25|30|48|50|60|100|120"


class RawLayout(NamedTuple):
    width: int
    height: int
    pix_fmt: str
    fps: Fraction | None
    is_guessed: bool  # Whether the format comes from anything but --pix-fmt.
    named: tuple[str, ...]  # What the file's name gave, in words.
    is_assumed: bool  # Whether nothing gave the format.
    found_bits: int | None = None  # Where the samples showed another depth.

    def note(self, path: str) -> Message | None:
        facts = ["{named} from its name"] * bool(self.named)
        facts += ["4:2:0 assumed" if self.found_bits else "8-bit 4:2:0 assumed"] * self.is_assumed
        facts += ["{bits} bits, by its samples"] * bool(self.found_bits)
        template = f"raw video, {'; '.join(facts)} (--size, --pix-fmt and --fps override)"
        return (
            Message("raw_layout", path, template, named=", ".join(self.named), bits=self.found_bits)
            if facts
            else None
        )


def raw_layout(path: str, size: SizeLike | None, pix_fmt: str | None, fps: RateLike | None) -> RawLayout:
    """The layout from the options, and from the file's name where they are silent."""
    name = Path(path).name.lower()
    named, is_guessed = [], pix_fmt is None
    if size is None:
        size = _size_in(name)
        if size is None:
            raise GpuqaError(
                Message(
                    "no_raw_size",
                    path,
                    "raw video does not store its size, nor does the name; give --size WxH",
                )
            )
        named.append(f"{size[0]}x{size[1]}")
    if pix_fmt is None and (pix_fmt := _format_in(name)):
        named.append(pix_fmt)
    if fps is None and (fps := _rate_in(name)):
        named.append(f"{rate_text(parse_rate(fps))} frames/s")
    with about(path):
        rate = None if fps is None else parse_rate(fps)
        return RawLayout(
            *parse_size(size), _known_format(pix_fmt or "yuv420p"), rate, is_guessed, (*named,), not pix_fmt
        )


def _word(pattern: str, name: str) -> re.Match[str] | None:
    return re.search(rf"(?<![a-z0-9])(?:{pattern})(?![a-z0-9])", name)


def _size_in(name: str) -> tuple[int, int] | None:
    pairs = re.findall(r"(\d{2,12})x(\d{2,12})", re.sub(r"(?<!\d)\d\dx26[456]", "", name))  # Not crf23x264.
    sizes = {(int(width), int(height)) for width, height in pairs}
    if not sizes:
        sizes = {size for word, size in NAMED_SIZES.items() if _word(rf"{word}\d*(fps)?", name)}
    # A name with two sizes, as after scaling, could mean either.
    return sizes.pop() if len(sizes) == 1 else None


def _format_in(name: str) -> str | None:
    # As in 8b444 and 44410bit.
    name = re.sub(
        r"(?<=bit)(?=\d)|(?<=\db)(?=4[024][024])|(?<=4[024][024])(?=(?:8|1[0246])(?:[lb]e|b))", "_", name
    )
    depth = _word(r"(8|9|10|12|14|16)[-_ ]?(?:b(?:its?|pp)?|le)", name) or re.search(
        r"(?<!\d)4[024][024]p(8|9|10|12|14|16)(?!\d)", name
    )
    # As in 3840x2160p_60_10_709.
    depth = depth or re.search(r"\dx\d+p?_[\d.]+_(8|10|12|16)_(?:709|2020)_", name)
    suffix = f"{depth[1]}le" if depth and depth[1] != "8" else ""
    for word in re.findall(r"[a-z0-9]+", name):
        spelled = _canonical(word)
        # "gray" is also an ordinary word, so it counts only as the suffix.
        is_format = spelled in V_BEFORE_U or (re.search(r"\d", spelled) and _is_format(spelled))
        if is_format or (spelled == "gray" and name.endswith(".gray")):
            return spelled + suffix if _is_format(spelled + suffix) else spelled
    # As the test models store it.
    if re.search(r"[_.](?:rgb|gbr)(?:444)?\.yuv$", name) and not _word("420|422", name):
        return f"gbrp{suffix}"
    # A bare 400 is far more often a bitrate.
    chroma = _word(r"(?:yuv|p)?(420|422|444|(?<=[vp])400|400(?=p))(?:p\d*(?:le)?)?", name)
    if not (chroma or depth):
        return None
    layout = chroma[1] if chroma else "420"
    return ("gray" if layout == "400" else f"yuv{layout}p") + suffix


def _rate_in(name: str) -> str | None:
    name = re.sub(r"(?<!\d)(23|29|59)[_p-]?(976|97|98|94)(?![\dx])", r"\1.\2", name)
    match = (
        re.search(r"(?<![\d.])([1-9]\d{0,2}(?:\.\d+)?)[-_ ]?(?:fps|hz)(?![a-z])", name)
        or _word(r"(?:360|480|540|576|720|1080|1440|2160|4320)p([1-9]\d{1,2}(?:\.\d+)?)", name)
        or _word(r"fps([1-9]\d{0,2}(?:\.\d+)?)", name)
        or re.search(rf"\dx\d+(?:p?[_@]|p)({_COMMON_RATES})p?(?![a-z0-9]|[-_ ]?(?:bit|frames))", name)
        or _word(rf"({_COMMON_RATES})p", name)
    )
    return match[1] if match else None


def _is_format(name: str) -> bool:
    from av.video.format import names

    return name in names


def _canonical(pix_fmt: str) -> str:
    name = _ALIASES.get(pix_fmt, pix_fmt)
    return f"{name}le" if _is_format(f"{name}le") else name


def _known_format(pix_fmt: str) -> str:
    name = _canonical(pix_fmt.strip().lower())
    if not _is_format(name) and name not in V_BEFORE_U:
        raise GpuqaError(
            f"unknown pixel format {pix_fmt!r}; give FFmpeg's name for it, such as yuv420p, yuv422p10le, "
            "nv12 or gray, or yv12"
        )
    return name
