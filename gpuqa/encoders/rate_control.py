"""The FFmpeg options that hold an encoder to a bitrate, a constant quality or a fixed quantiser."""

import math
from collections.abc import Mapping

from gpuqa.encoders.conflicts import RATE_KEYS, check_conflicts
from gpuqa.encoders.hardware import LAMBDA_PER_QUANTISER, hardware_family, hardware_options
from gpuqa.encoders.interface import EncodeSettings, OptionError, Rate
from gpuqa.encoders.option_types import option_types, takes_whole_numbers
from gpuqa.encoders.options import flatten_options, with_defaults
from gpuqa.encoders.templates import filled_options, number_text, rate_values

_QUALITY_OPTIONS = ("crf", "cq", "qp")
_LEAST = {"libsvtav1": 1}  # It takes 0 as not given.
_VP8_MOST_BITRATE = "1000M"


def encoder_options(encoder: str, settings: EncodeSettings, bits: int) -> dict[str, str]:
    """Those that set the rate, and then gpuqa's defaults and the user's."""
    options = with_defaults(encoder, filled_options(settings))
    _check_conflicts(encoder, settings)
    if settings.passes == 2 and hardware_family(encoder):
        instead = ", and the option multipass = fullres" * (hardware_family(encoder) == "nvenc")
        raise OptionError(f"{encoder} has no two-pass mode; set passes = 1{instead}")
    if settings.rate == "bitrate":
        return {"b": rate_values(settings)["bitrate_bps"]} | options
    fixed = _quality_or_qp(encoder, settings, options, bits)
    # The user's flags add up with these, and a choice of `rc` that conflicts has been refused.
    for name in sorted(fixed.keys() & options.keys() - {"flags", "rc"}):
        key = RATE_KEYS[settings.rate]
        raise OptionError(f"`{key}` would override the option {name!r}; remove one of them")
    if settings.passes == 2 and "lmin" in fixed:
        raise OptionError(f"{encoder} has no second pass at a fixed quantiser; set passes = 1")
    if encoder == "libvpx":  # With bits to spare, VP8 would give key and golden frames its finest quantiser.
        fixed["qmin"] = fixed["crf"]
    flags = {"flags": options["flags"] + fixed["flags"]} if "flags" in fixed and "flags" in options else {}
    return fixed | options | flags


def mode_revision(encoder: str, rate: Rate, options: Mapping[str, str]) -> str:
    """It keeps the points that an earlier gpuqa stored under a mode that did not hold from being reused."""
    try:
        with_defaults(encoder, options)
        check_conflicts(encoder, rate, options)
    except OptionError:
        return "conflicting"  # A run checks only the points that it lacks.
    is_changed = rate == "quality" and (encoder == "libvpx" or hardware_family(encoder) == "nvenc")
    return "2" if is_changed else ""


def _check_conflicts(encoder: str, settings: EncodeSettings) -> None:
    options = dict(settings.options)
    if settings.qp == 0 and options.get("tune") == "lossless":  # NVENC's lossless mode is at that QP.
        del options["tune"]
    check_conflicts(encoder, settings.rate, options)


def _quality_or_qp(
    encoder: str, settings: EncodeSettings, options: dict[str, str], bits: int
) -> dict[str, str]:
    if hardware_family(encoder):
        fixed = hardware_options(encoder, settings, options)
    elif settings.qp is not None:
        fixed = _fixed_qp(encoder, settings.qp)
        _check_qp(encoder, settings, fixed, flatten_options(options), bits)
    else:
        fixed = _constant_quality(encoder, settings.quality or 0)
    if settings.quality is not None:
        _check_quality(encoder, settings.quality, next(iter(fixed)), bits)
    return fixed


def _constant_quality(encoder: str, quality: float) -> dict[str, str]:
    if encoder == "libvpx":  # VP8's constant quality is always capped, by default at 256 kbit/s.
        return {"crf": number_text(quality), "b": _VP8_MOST_BITRATE}
    known = option_types(encoder)
    for name in _QUALITY_OPTIONS:
        if name in known:
            return {name: number_text(quality)}
    if "lmin" not in known:
        raise OptionError(f"{encoder} has no constant-quality mode; use target bitrates, or another encoder")
    return _pinned_mpeg(quality)


def _fixed_qp(encoder: str, qp: int) -> dict[str, str]:
    known = option_types(encoder)
    if "qp" in known:
        return {"qp": str(qp)}
    if encoder == "libvpx-vp9":  # It has no such mode, but stays between its least and most quantiser.
        return {**dict.fromkeys(("crf", "qmin", "qmax"), str(qp)), "b": "0"}
    if "lmin" not in known:
        raise OptionError(f"{encoder} has no fixed-QP mode; give it `bitrates` or `qualities`")
    return _pinned_mpeg(qp)


def _pinned_mpeg(quantiser: float) -> dict[str, str]:
    """FFmpeg's `-q:v` marks each frame, which PyAV cannot; pinning the rate control comes close."""
    return {
        **dict.fromkeys(("qmin", "qmax"), number_text(quantiser)),
        **dict.fromkeys(("lmin", "lmax"), number_text(quantiser * LAMBDA_PER_QUANTISER)),
        **dict.fromkeys(("i_qfactor", "b_qfactor"), "1"),
        **dict.fromkeys(("i_qoffset", "b_qoffset"), "0"),
        "b": "200000",
    }


def _check_quality(encoder: str, quality: float, option: str, bits: int) -> None:
    """FFmpeg rounds, and the encoders clamp, without a word."""
    if quality < (least := _LEAST.get(encoder, 0)):
        raise OptionError(f"{encoder} treats a quality below {least} as unset; raise it")
    said = f"the quality {number_text(quality)}"
    if quality % 1 and takes_whole_numbers(encoder, option):
        raise OptionError(f"{encoder} would round {said}; give whole numbers")
    is_x264 = encoder.startswith("libx264")
    if quality > (most := 51 if is_x264 else 31 if option == "qmin" else math.inf):
        raise OptionError(f"{encoder} has no setting for {said}; give at most {most}")
    if is_x264 and bits == 8 and 0 < quality < 1:
        raise OptionError(f"{encoder} would round {said} to 0, which is lossless; give 0, or at least 1")


def _check_qp(
    encoder: str, settings: EncodeSettings, fixed: dict[str, str], given: dict[str, str], bits: int
) -> None:
    least, most = (1, 31) if "lmin" in fixed else (_LEAST.get(encoder, 0), math.inf)
    if encoder.startswith("libx264"):
        is_deep = given["pix_fmt"].endswith("10le") if "pix_fmt" in given else bits > 8
        most = 63 if is_deep else 51
    elif encoder in ("libx265", "libsvtav1", "libvpx-vp9"):
        most = 51 if encoder == "libx265" else 63
    if not least <= (settings.qp or 0) <= most:
        allowed = f"{least} to {most}" if most < math.inf else f"{least} or more"
        raise OptionError(f"{encoder} has no QP {settings.qp}; give {allowed}")
    if settings.passes == 2 and encoder.startswith(("libx26", "libsvtav1")):
        raise OptionError(f"{encoder} has no second pass at a fixed QP; set passes = 1")
