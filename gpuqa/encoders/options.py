"""FFmpeg's encoder options: layering them, and the ones that gpuqa sets or refuses."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

from gpuqa.core import as_text
from gpuqa.encoders.interface import OptionError

# One thread each: streams are then the same on any machine, and times compare. Users' options go on top.
DEFAULTS = {
    # Without this, x264's AVX-512 code reads memory that it never wrote, and streams differ from run to run.
    **{name: {"x264-params": "cpu-independent=1"} for name in ("libx264", "libx264rgb")},
    "libx265": {"x265-params": "pools=none:frame-threads=1:log-level=error"},
    "libsvtav1": {"svtav1-params": "lp=1"},
}
# Each would overrule the experiment's bitrate or quality, and make every point of a curve the same.
_RATE_OPTIONS = {
    **dict.fromkeys(("libx264", "libx264rgb"), ("b", "bitrate", "crf", "qp", "qp_constant")),
    "libx265": ("b", "bitrate", "crf", "qp"),
    "libsvtav1": ("b", "tbr", "crf", "qp", "cqp"),
}
# x264 and x265 write the files that these name, starting from the current folder.
_OUTPUT_OPTIONS = re.compile(
    r"-*(dump.yuv|(x265.)?stats|passlogfile|opencl.clbin|csv|recon|analysis.(save|reuse.file))"
)
# These keep the first pass's statistics in a file, which the option names. The others hand them back.
STATS_FILE_OPTIONS = {"libx264": "stats", "libx264rgb": "stats", "libx265": "x265-stats"}
_LIST_ITEM = re.compile(r"([^:=]+)=((?:\\.|'[^']*'|[^:])*)")
_X264_PARTITIONS = ("none", "all", "p8x8", "p4x4", "b8x8", "i8x8", "i4x4")


def is_parameter_list(name: str) -> bool:
    return name.endswith("-params") or name in ("x264opts", "qsv_params")


def merge_options(*layers: Mapping[str, str]) -> dict[str, str]:
    """Later layers win. Lists such as `x264-params`, and `+flag` values, add to what is there."""
    merged: dict[str, str] = {}
    for layer in layers:
        for name, value in layer.items():
            if is_parameter_list(name):
                value = ":".join(filter(None, (merged.get(name), value)))
            elif name.endswith(("flags", "flags2")) and value.startswith(("+", "-")):
                value = merged.get(name, "") + value
            merged[name] = value
    return merged


def flatten_options(options: Mapping[str, str]) -> dict[str, str]:
    """Every setting by its own name, those inside lists such as `x264-params` included."""
    flat: dict[str, str] = {}
    for name, value in options.items():
        if is_parameter_list(name):
            flat.update(pair.partition("=")[::2] for pair in value.split(":") if pair)
        else:
            flat[name] = value
    return flat


def replace_values(options: Mapping[str, str], new: Callable[[str, str], str | None]) -> dict[str, str]:
    """Each value, those inside lists included, becomes `new(name, value)` unless that is None."""

    def item(found: re.Match[str]) -> str:
        value = new(found[1], re.sub(r"\\(.)|'", r"\1", found[2]))
        return found[0] if value is None else f"{found[1]}={_escaped(value)}"

    return {
        name: _LIST_ITEM.sub(item, value) if is_parameter_list(name) else new(name, value) or value
        for name, value in options.items()
    }


def _escaped(value: str) -> str:
    return re.sub(r"[:'\\]", r"\\\g<0>", value)


def with_outputs_in(folder: Path, encoder: str, options: Mapping[str, str], passes: int) -> dict[str, str]:
    """The files that the encoder writes go to `folder`, but for those given by their full paths.

    The statistics of two passes always do, or encodes that run together would read each other's.
    """

    def moved(name: str, value: str) -> str | None:
        if passes == 2 and name in ("stats", "x265-stats", "passlogfile"):
            return as_text(str(folder.absolute() / "pass.log"))
        is_output = _OUTPUT_OPTIONS.fullmatch(name.strip()) and not Path(value).is_absolute()
        return as_text(str(folder.absolute() / f"output-{Path(value).name}")) if is_output else None

    names = {name.replace("_", "-") for name in flatten_options(options)}
    unnamed = {}
    if encoder in STATS_FILE_OPTIONS and "passlogfile" not in names:
        unnamed[STATS_FILE_OPTIONS[encoder]] = "pass.log"
    if encoder == "libx265" and any(name.startswith("multi-pass-opt") for name in names):
        unnamed["x265-params"] = "analysis-reuse-file=analysis.dat"
    return replace_values(merge_options(unnamed, options), moved)


def with_defaults(encoder: str, options: Mapping[str, str]) -> dict[str, str]:
    flat = flatten_options(options)
    for name in _RATE_OPTIONS.get(encoder, ("b",)):
        if name in flat:
            raise OptionError(
                f"the option {name!r} would override the rate of every point; list `bitrates`, `qualities` "
                "or `qps`"
            )
    if encoder.startswith("libx264"):
        _check_partitions(flat.get("partitions", "all"))
    return merge_options({"threads": "1"}, DEFAULTS.get(encoder, {}), options)


def _check_partitions(value: str) -> None:
    """x264 searches this option for the names that it knows, and ignores the rest without a word."""
    for name in value.split(","):
        if name.lstrip("+ ") not in _X264_PARTITIONS:
            raise OptionError(f"libx264 has no partition {name!r}; choose from {', '.join(_X264_PARTITIONS)}")
