"""What the perceptual metrics assume of how a video is shown, and how they say so."""

from collections.abc import Collection
from typing import Any, NamedTuple

from gpuqa_kernels.perceptual.delta_e_itp import PEAKS
from gpuqa_kernels.perceptual.primaries import PRIMARIES, Primaries

from gpuqa.core import GpuqaError, Message, listed
from gpuqa.metrics.interface import Option, Setup
from gpuqa.operations import Options
from gpuqa.video import HDR, IPT, ColourSpace, chroma_weights, parse_rate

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
TWO_GAMUTS = {"primaries": "bt2020", "distorted_primaries": "smpte432"}

LIGHT_OPTIONS = {"transfer": Option.choice("auto", *PEAKS), "primaries": Option.choice("auto", *PRIMARIES)}
FRAME_RATE = Option(None, "a frame rate, in place of the reference's", lambda rate: float(parse_rate(rate)))


class ToRgb(NamedTuple):
    options: dict[str, Any]  # For the operation.
    settings: dict[str, Any]  # For the results.
    notes: list[Message]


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


def refuse_conflict(name: str, setup: Setup, fields: Collection[str] = ColourSpace._fields) -> None:
    """Where equal samples would mean other colours in the two videos, by one of those fields."""
    ref, dist = setup.colour_spaces
    if not (unlike := [field for field in dist.conflicts(ref) if field in fields]):
        return
    refusal = (
        "has {own}, but {reference} has {expected}, so {metric} would not compare like with like; convert "
        "one with --filter-ref or --filter-dist, use delta_e_itp, or compare as stored with --keep-colour"
    )
    own, expected = (listed(map(space.describe, unlike)) for space in (dist, ref))
    words = {"own": own, "expected": expected, "reference": setup.paths[0], "metric": name}
    raise GpuqaError(Message("colours_conflict", setup.paths[1], refusal, **words))


def rgb_matrix(name: str, setup: Setup, is_hdr: bool = False) -> tuple[str, list[Message]]:
    """The matrix by which YUV pictures are shown, with a note if it is a guess."""
    for space, path in zip(setup.colour_spaces, setup.paths, strict=True):
        if space.matrix == IPT:
            refusal = (
                "is Dolby Vision profile 5, whose colours {metric} cannot know without its metadata; convert "
                "it to HDR10 first, with FFmpeg's libplacebo filter"
            )
            raise GpuqaError(Message("dolby_vision_5", path, refusal, metric=name))
        if space.has_other_matrix:
            refusal = (
                "{metric} cannot convert the matrix {matrix} to RGB; convert the video with FFmpeg's zscale "
                "first, or give --matrix if the tag is wrong"
            )
            raise GpuqaError(Message("other_matrix", path, refusal, metric=name, matrix=space.matrix))
    colour, source = setup.colour, setup.source or setup.format
    if colour.matrix_name or (colour.rgb and not setup.spaces):
        return colour.conversion_matrix(), []
    matrix = "bt2020" if is_hdr and not colour.rgb else colour.display_matrix(source.width, source.height)
    guess = "{metric}: no input is tagged with a matrix, so {matrix} is assumed (see --matrix)"
    is_grey = source.chroma == "grey"
    return matrix, [] if is_grey else [Message("assumed_matrix", None, guess, metric=name, matrix=matrix)]


def to_rgb(name: str, setup: Setup, is_hdr: bool = False) -> ToRgb:
    """For a kernel that converts YUV as it goes."""
    if setup.colour.rgb:
        return ToRgb(dict(RGB), {"matrix": "rgb"}, [])
    video, (matrix, notes) = setup.format, rgb_matrix(name, setup, is_hdr)
    return ToRgb(
        {"subsampling": video.chroma_shift, "matrix": chroma_weights(matrix), "full_range": video.full_range},
        {"matrix": matrix, "range": "full" if video.full_range else "limited", "chroma": "repeated"},
        notes,
    )


def _for_both(name: str, ref: Any, dist: Any) -> dict[str, Any]:
    """As the operations take them."""
    return {name: ref} | ({} if dist == ref else {f"distorted_{name}": dist})


def _known(metric: str, path: str, option: str, value: Any, known: Collection[str]) -> Any:
    if isinstance(value, str) and value not in known:
        refusal = "{metric} does not support the {option} {value}; convert the video, or correct its tag"
        raise GpuqaError(Message("unknown_tag", path, refusal, metric=metric, option=option, value=value))
    return value


def light_of(name: str, setup: Setup, options: Options) -> tuple[dict[str, Any], list[Message]]:
    """Each video's transfer and primaries: as the options give them, or else its tags, or else the usual."""
    rgb_matrix(name, setup)
    transfers, primaries, notes = list[str](), list[Primaries](), list[Message]()
    for space, path in zip(setup.colour_spaces, setup.paths, strict=True):
        given = {option: options[option] for option in LIGHT_OPTIONS if options[option] != "auto"}
        if space.is_assumed and given.get("transfer") in HDR:
            space = space._replace(primaries="")
        space = space._replace(**given)
        if not space.transfer:
            notes = [_assumed_sdr(name, setup, space)]
        transfer = space.transfer or ("srgb" if space.matrix == "rgb" else "bt1886")
        transfers.append(_known(name, path, "transfer", transfer, PEAKS))
        primaries.append(_known(name, path, "primaries", space.usual_primaries, PRIMARIES))
    return _for_both("transfer", *transfers) | _for_both("primaries", *primaries), notes


def _assumed_sdr(name: str, setup: Setup, space: ColourSpace) -> Message:
    """Deep video is often HDR that has lost its tags, and the two give very different scores."""
    is_plainly_sdr = space.matrix not in ("", "bt2020") or (space.primaries and not space.is_wide)
    if (bits := (setup.source or setup.format).bits) > 8 and not is_plainly_sdr:
        refusal = (
            "has {bits} bits and no input is tagged with a transfer, so {metric} cannot tell HDR from SDR; "
            "give its option transfer=pq, transfer=hlg or transfer=bt1886"
        )
        raise GpuqaError(Message("needs_transfer", setup.paths[0], refusal, metric=name, bits=bits))
    note = "{metric}: no input is tagged with a transfer, so SDR is assumed (see its option transfer)"
    return Message("assumed_transfer", None, note, metric=name)


def sdr_primaries(name: str, setup: Setup) -> dict[str, Any]:
    """For a metric of sRGB pictures, which takes all ordinary curves and gamuts for sRGB's."""
    rgb_matrix(name, setup)
    refuse_conflict(name, setup, ["transfer"])
    if setup.colour_spaces[0].transfer in HDR:
        refuse_conflict(name, setup)
        return {}
    primaries = [
        _known(name, path, "primaries", space.primaries, PRIMARIES) if space.is_wide else "bt709"
        for space, path in zip(setup.colour_spaces, setup.paths, strict=True)
    ]
    return {} if set(primaries) == {"bt709"} else _for_both("primaries", *primaries)


def made_for_sdr(name: str, setup: Setup) -> list[Message]:
    if (transfer := setup.colour_spaces[0].transfer) not in HDR:
        return []
    note = (
        "{metric}: is designed for SDR, and reads this {kind} video as SDR; delta_e_itp and cvvdp support HDR"
    )
    return [Message("made_for_sdr", None, note, metric=name, kind=transfer.upper())]
