"""The rate-control modes of NVENC, QSV and AMF, as FFmpeg's nvenc.c, qsvenc.c and amfenc*.c choose them."""

from collections.abc import Mapping

from gpuqa.encoders.interface import EncodeSettings, OptionError
from gpuqa.encoders.option_types import option_types
from gpuqa.encoders.templates import number_text

LAMBDA_PER_QUANTISER = 118

_FAMILIES = "nvenc", "qsv", "amf"


def hardware_family(encoder: str) -> str | None:
    return next((family for family in _FAMILIES if encoder.endswith(f"_{family}")), None)


def higher_is_finer(encoder: str, options: Mapping[str, str]) -> bool:
    """Whether its quality setting runs the other way from a CRF."""
    return encoder == "mjpeg_qsv" or (hardware_family(encoder) == "amf" and options.get("rc") == "qvbr")


def hardware_options(encoder: str, settings: EncodeSettings, options: Mapping[str, str]) -> dict[str, str]:
    """Those for a quality or a QP, with the one that holds it first. A bitrate needs only `b`."""
    is_qp = settings.qp is not None
    value = settings.quality or settings.qp or 0
    least, most = _limits(encoder, is_qp, options)
    if not least <= value <= most:
        said = f"{'QP' if is_qp else 'quality'} {number_text(value)}"
        raise OptionError(f"{encoder} has no {said} with these options; give {least} to {most}")
    text = number_text(value)
    match hardware_family(encoder):
        case "nvenc":
            return {"qp": text, "rc": "constqp"} if is_qp else {"cq": text, "rc": "vbr", "b": "0"}
        case "qsv" if is_qp:
            return {"global_quality": number_text(value * LAMBDA_PER_QUANTISER), "flags": "+qscale"}
        case "qsv":
            return {"global_quality": text}
        case _ if higher_is_finer(encoder, options):
            return {"qvbr_quality_level": text, "b": "0"}  # Without FFmpeg's default of 2 Mbit/s.
    frame_types = (name for name in ("qp_i", "qp_p", "qp_b") if name in option_types(encoder))
    return {**dict.fromkeys(frame_types, text), "rc": "cqp"}


def _limits(encoder: str, is_qp: bool, options: Mapping[str, str]) -> tuple[int, int]:
    """Below these, FFmpeg takes the setting as not given. Above them, it clamps QSV's."""
    family, is_av1 = hardware_family(encoder), encoder.startswith("av1")
    if higher_is_finer(encoder, options):
        return 1, 100 if family == "qsv" else 51
    if is_qp or family == "amf":
        return int(family == "qsv"), 255 if is_av1 else 51
    return 1, 63 if is_av1 and family == "nvenc" else 51
