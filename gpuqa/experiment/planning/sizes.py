"""The sizes at which a sequence is encoded."""

import re
from dataclasses import replace
from fractions import Fraction

from gpuqa.core import GpuqaError, about, listed
from gpuqa.experiment.planning.sequences import PlannedClip
from gpuqa.points import Clip
from gpuqa.video import VideoFormat, parse_size, same_shape

Size = tuple[int, int]


def at_each_size(clips: list[PlannedClip], codec_keys: set[str], notes: list[str]) -> list[PlannedClip]:
    """Each clip once for each of its sizes, the largest first. `codec_keys` are the codecs' pairing keys."""
    sized = []
    for planned in clips:
        with about(f"sizes of {planned.sequence}"):
            for size in _sizes(planned, notes):
                clip = _scaled(planned.clip, size)
                if clip.scaled_to:
                    _check(planned.sequence, clip, codec_keys | clip.pairing.keys(), notes)
                sized.append(replace(planned, clip=clip))
    return sized


def _sizes(planned: PlannedClip, notes: list[str]) -> list[Size]:
    source = planned.clip.format
    sizes = dict.fromkeys(_parse(text, source) for text in planned.sizes or ["1/1"])
    larger = [size for size in sizes if size[0] > source.width or size[1] > source.height]
    if len(larger) == len(sizes):
        raise GpuqaError(
            f"all are larger than its {source.width}x{source.height}; give it `sizes` of its own"
        )
    if larger:
        named = listed("{}x{}".format(*size) for size in larger)
        notes.append(f"{planned.sequence} is {source.width}x{source.height}, so it is not encoded at {named}")
    return sorted(sizes.keys() - larger, key=lambda size: (size[0] * size[1], size), reverse=True)


def _parse(text: str, source: VideoFormat) -> Size:
    """ "640x360"; or, in the source's shape, its shorter side ("360p"), height ("x360") or share ("2/3")."""
    sides, exact = (source.width, source.height), None
    if given := re.fullmatch(r"\s*(?:x([1-9]\d{0,5})|([1-9]\d{0,5})[pP])\s*", text):
        exact = 0 if given[2] and source.width < source.height else 1
        share = Fraction(int(given[1] or given[2]), sides[exact])
    elif re.fullmatch(r"\s*[1-9]\d{0,5}/[1-9]\d{0,5}\s*", text):
        share = Fraction(text)
    else:
        try:
            return parse_size(text)
        except GpuqaError as error:
            raise GpuqaError(f'{error}, as a side ("720p") or as a fraction ("2/3")') from None
    if share == 1:
        return source.width, source.height
    width, height = (
        int(side * share) if at == exact else max(2, round(side * share / 2) * 2)
        for at, side in enumerate(sides)
    )
    return width, height


def _scaled(clip: Clip, size: Size) -> Clip:
    """At the source's size it is the clip itself, and shares its points with runs that have no `sizes`."""
    return clip if size == (clip.format.width, clip.format.height) else replace(clip, scaled_to=size)


def _check(sequence: str, clip: Clip, pairing_keys: set[str], notes: list[str]) -> None:
    scaled = clip.encoded_format
    if clip.colour.interlaced and scaled.height != clip.format.height:
        raise GpuqaError(f"scaling to {clip.encoded_size} would mix its fields; deinterlace it first")
    keeps_shape = same_shape(clip.format, Fraction(scaled.width), scaled.height)
    for key in sorted(pairing_keys & {"crop_ref", "crop_dist", "size", *(() if keeps_shape else ["crop"])}):
        remedy = (
            "use `crop`, with sizes that keep the source's aspect ratio" if key != "size" else "remove it"
        )
        raise GpuqaError(f"`{key}` cannot fit both {clip.encoded_size} and the source; {remedy}")
    if not keeps_shape:
        notes.append(
            f"{clip.encoded_size} has a different aspect ratio from {sequence}, which is stretched to fit "
            f'and stretched back for scoring; "x{scaled.height}" would keep the aspect ratio'
        )
