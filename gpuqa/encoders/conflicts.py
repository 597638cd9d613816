"""Options that would undo an experiment's rates, or be undone by them, without a word from the encoder."""

import re
from collections.abc import Mapping

from gpuqa.encoders.hardware import hardware_family
from gpuqa.encoders.interface import OptionError, Rate
from gpuqa.encoders.option_types import option_types
from gpuqa.encoders.options import flatten_options

RATE_KEYS = {"bitrate": "bitrates", "quality": "qualities", "qp": "qps"}

# Each table gives, for an option, the pattern of its values that conflict.
_Conflicts = dict[str, str]
_GIVEN, _ON = r"(?!-1$).*", r"(?!(-1|0|false|off|no)$).*"
_QSCALE = {"flags": r"(.*\+)?qscale.*"}
_VBV = dict.fromkeys(("maxrate", "minrate", "bufsize"), _ON)
_QP_LIMITS = dict.fromkeys(("qmin", "qmax"), _GIVEN)
_FRAME_QP_LIMITS = {f"{end}_qp_{kind}": _GIVEN for end in ("min", "max") for kind in "ipb"}
_NVENC = {"tune": "lossless", "preset": "lossless.*", "global_quality": _ON}
_NVENC_NOT_CBR = {"cbr": _ON, "cbr_padding": _ON}
_QSV = {"global_quality": _ON, "RateControlMethod": _GIVEN, "TargetKbps": _GIVEN, "ICQQuality": _GIVEN}
_QSV |= dict.fromkeys(("QPI", "QPP", "QPB"), _GIVEN) | _QSCALE
_AMF = dict.fromkeys(("qp_i", "qp_p", "qp_b", "qvbr_quality_level"), _GIVEN)
_AMF_FIXED_QP = _AMF | _VBV | _QP_LIMITS | _FRAME_QP_LIMITS | {"rc": "(?!cqp$).*"}

# By encoder or hardware family, and kind of rate.
_CONFLICTS: dict[tuple[str, Rate], _Conflicts] = {
    ("libsvtav1", "quality"): {"rc": "(?!(0|crf|cqp)$).*"},
    ("libsvtav1", "qp"): dict.fromkeys(("rc", "aq-mode"), "(?!(0|cqp)$).*"),
    ("libvpx", "quality"): _VBV,
    ("nvenc", "bitrate"): _NVENC | {"cq": _ON, "qp": _GIVEN, "rc": "constqp|0"},
    ("nvenc", "quality"): _NVENC | _NVENC_NOT_CBR | {"qp": _GIVEN, "rc": "(?!vbr).*", "bufsize": _ON},
    ("nvenc", "qp"): {
        **(_NVENC | _NVENC_NOT_CBR | _VBV | _QP_LIMITS),
        **dict.fromkeys(("init_qpI", "init_qpP", "init_qpB"), _GIVEN),
        "cq": _ON,
        "rc": "(?!(constqp|0)$).*",
    },
    ("qsv", "bitrate"): _QSV,
    ("qsv", "quality"): _QSV | _VBV | {"vcm": _ON},
    ("qsv", "qp"): _QSV | _VBV | _QP_LIMITS | _FRAME_QP_LIMITS | {"vcm": _ON, "look_ahead": _ON},
    ("amf", "bitrate"): _AMF | {"rc": "cqp|qvbr|0|4"},
    ("amf", "quality"): _AMF_FIXED_QP,
    ("amf", "qp"): _AMF_FIXED_QP,
}
_ONLY_RATE: dict[str, Rate] = {"amv": "bitrate", "mjpeg_qsv": "quality"}


def check_conflicts(encoder: str, rate: Rate, options: Mapping[str, str]) -> None:
    if (only := _ONLY_RATE.get(encoder, rate)) != rate:
        raise OptionError(f"{encoder} would ignore `{RATE_KEYS[rate]}`; give it `{RATE_KEYS[only]}`")
    given = flatten_options(options)
    for name, pattern in _conflicts(encoder, rate, given).items():
        if name in given and re.fullmatch(pattern, given[name]):
            effect = f"{encoder}'s QP is not fixed" if rate == "qp" and encoder == "libsvtav1" else None
            effect = effect or f"{encoder} would ignore either that or `{RATE_KEYS[rate]}`"
            raise OptionError(f"with {name} = {given[name]}, {effect}; remove that option")


def _conflicts(encoder: str, rate: Rate, given: Mapping[str, str]) -> _Conflicts:
    family = hardware_family(encoder)
    usual = _CONFLICTS.get((family or encoder, rate), {})
    match family, rate:
        case None, "bitrate" if "lmin" in option_types(encoder) or encoder == "snow":
            return _QSCALE
        case "qsv", "bitrate" if re.fullmatch(_ON, given.get("look_ahead", "0")):
            return usual | _VBV
        case "qsv", "bitrate" if given.get("maxrate", "0") not in ("0", "{bitrate}k", "{bitrate_bps}"):
            return {name: usual[name] for name in usual if name != "global_quality"}  # QVBR takes both.
        case "amf", "bitrate" if "rc" not in given:  # FFmpeg would take these as the wish for a fixed QP.
            return usual | _FRAME_QP_LIMITS
        case "amf", "quality" if given.get("rc") == "qvbr":
            return _AMF
    return usual
