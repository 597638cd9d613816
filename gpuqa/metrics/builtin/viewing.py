"""What the perceptual metrics assume of how a video is shown, and how they say so."""

from typing import Any, NamedTuple

from gpuqa_kernels.perceptual.delta_e_itp import PEAKS, PRIMARIES

from gpuqa.core import GpuqaError, Message
from gpuqa.metrics.interface import Option, Setup
from gpuqa.operations import Options
from gpuqa.video import chroma_weights, parse_rate

# Layouts that between them reach every branch of the kernels' conversion.
YUV420, YUV444, YUV411 = (
    {"subsampling": subsampling, "matrix": chroma_weights(matrix), "full_range": full_range}
    for subsampling, matrix, full_range in (
        ((1, 1), "bt709", False),
        ((0, 0), "bt601", True),
        ((2, 0), "bt2020", False),
    )
)
RGB = {"subsampling": (0, 0), "matrix": None, "full_range": True}

# How a display shows video with each tag. Those of cameras' curves all go to BT.1886.
_TRANSFERS = {"smpte2084": "pq", "arib-std-b67": "hlg", "iec61966-2-1": "srgb"} | dict.fromkeys(
    ("bt709", "smpte170m", "smpte240m", "bt470m", "bt470bg", "bt2020-10", "bt2020-12"), "bt1886"
)
LIGHT_OPTIONS = {"transfer": Option.choice("auto", *PEAKS), "primaries": Option.choice("auto", *PRIMARIES)}
FRAME_RATE = Option(None, "a frame rate, in place of the reference's", lambda rate: float(parse_rate(rate)))


class ToRgb(NamedTuple):
    options: dict[str, Any]  # For the operation.
    settings: dict[str, Any]  # For the results.
    notes: list[Message]


def refuse_grey(name: str, setup: Setup) -> None:
    if setup.format.chroma == "grey":
        raise GpuqaError(f"{name} needs colour, but an input is grey; leave it out, or use psnr or ssim")


def frame_rate(name: str, setup: Setup, options: Options) -> float:
    if (fps := options["fps"] or setup.known_fps) is None:
        raise GpuqaError(
            Message(
                "needs_fps",
                None,
                "{metric} depends on the frame rate, which no input states; give --fps, or its option fps",
                metric=name,
            )
        )
    return float(fps)


def rgb_matrix(name: str, setup: Setup, is_hdr: bool = False) -> tuple[str, list[Message]]:
    """The matrix by which YUV pictures are shown, with a note if it is a guess."""
    colour, source = setup.colour, setup.source or setup.format
    if colour.has_other_matrix:
        refusal = (
            "{metric} cannot convert the matrix {matrix} to RGB; convert the video with FFmpeg's zscale "
            "first, or give --matrix if the tag is wrong"
        )
        raise GpuqaError(
            Message("other_matrix", None, refusal, metric=name, matrix=colour.tag_names()["colorspace"])
        )
    matrix = (
        "bt2020" if is_hdr and not colour.matrix_name else colour.display_matrix(source.width, source.height)
    )
    guess = "{metric}: no input is tagged with a matrix, so {matrix} is assumed (see --matrix)"
    return matrix, [] if colour.matrix_name else [
        Message("assumed_matrix", None, guess, metric=name, matrix=matrix)
    ]


def to_rgb(name: str, setup: Setup, is_hdr: bool = False) -> ToRgb:
    """For a kernel that converts YUV as it goes."""
    refuse_grey(name, setup)
    if setup.colour.rgb:
        return ToRgb(dict(RGB), {"matrix": "rgb"}, [])
    video, (matrix, notes) = setup.format, rgb_matrix(name, setup, is_hdr)
    return ToRgb(
        {"subsampling": video.chroma_shift, "matrix": chroma_weights(matrix), "full_range": video.full_range},
        {"matrix": matrix, "range": "full" if video.full_range else "limited", "chroma": "repeated"},
        notes,
    )


def light_of(name: str, setup: Setup, options: Options) -> tuple[dict[str, str], list[Message]]:
    """The `transfer` and the `primaries`: as the options give them, or else the tags, or else the usual."""
    tags, notes = setup.colour.tag_names(), []
    transfer, primaries = options["transfer"], options["primaries"]
    if transfer == "auto":
        transfer = _TRANSFERS.get(tags["color_trc"], tags["color_trc"])
        if transfer == "unknown":
            transfer = "srgb" if setup.colour.rgb else "bt1886"
            notes.append(
                Message(
                    "assumed_transfer",
                    None,
                    "{metric}: no input is tagged with a transfer, so SDR is assumed (for HDR, give its "
                    "option transfer=pq or transfer=hlg)",
                    metric=name,
                )
            )
    if primaries == "auto":
        usual = "bt2020" if transfer in ("pq", "hlg") or setup.colour.matrix_name == "bt2020" else "bt709"
        primaries = {"unknown": usual, "smpte240m": "smpte170m"}.get(
            tags["color_primaries"], tags["color_primaries"]
        )
    light = {"transfer": transfer, "primaries": primaries}
    for option, known in (("transfer", _TRANSFERS.values()), ("primaries", PRIMARIES)):
        if light[option] not in known:
            raise GpuqaError(
                f"{name} does not support the {option} {light[option]}; convert the video, or give its "
                f"option {option} if the tag is wrong"
            )
    return light, notes


def made_for_sdr(name: str, setup: Setup) -> list[Message]:
    """A note for video that a metric of sRGB pictures was not made for."""
    primaries = setup.colour.tag_names()["color_primaries"]
    if (kind := setup.colour.dynamic_range) in ("PQ", "HLG"):
        note = (
            "{metric}: is designed for SDR, and reads this {kind} video as SDR; delta_e_itp and cvvdp "
            "support HDR"
        )
        return [Message("made_for_sdr", None, note, metric=name, kind=kind)]
    if primaries in ("bt2020", "smpte431", "smpte432"):
        note = "{metric}: reads these {primaries} primaries as sRGB; delta_e_itp supports wide gamuts"
        return [Message("made_for_sdr", None, note, metric=name, primaries=primaries)]
    return []
