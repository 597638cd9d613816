"""Choosing the format in which two videos are compared, and saying what that takes."""

from dataclasses import dataclass, replace
from fractions import Fraction

from gpuqa.core.errors import GpuqaError
from gpuqa.video.conversion.converter import Conversion
from gpuqa.video.format import VideoFormat
from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.pairing.ranges import Reopen, real_ranges
from gpuqa.video.parsing import Rectangle, parse_rectangle
from gpuqa.video.reading.source import Video

# Scalers round to even sizes. More than this is a crop or padding, such as 1088 lines against 1080.
_ROUNDING_PIXELS = 2


@dataclass
class Match:
    reference: Conversion
    distorted: Conversion
    notes: list[str]
    encoded: VideoFormat  # The distorted video as it is stored, after any crop.

    @property
    def format(self) -> VideoFormat:
        return self.reference.target


def match_formats(ref: Video, dist: Video, options: PairingOptions, reopen: Reopen) -> Match:
    """The reference's size, or `scale`, and its chroma and range, at the greater of the two depths."""
    crop_ref, crop_dist = (
        parse_rectangle(crop) if crop else None for crop in (options.crop_ref, options.crop_dist)
    )
    ours, theirs = _cropped_format(ref, crop_ref), _cropped_format(dist, crop_dist)
    # RGB has no chroma format, range or matrix of its own, so it takes those of the YUV side.
    model = dist if ref.colour.rgb else ref
    ref_full, dist_full, range_notes = real_ranges(ref, dist, options.keep_range, reopen)
    target = replace(
        options.scaled(ours),
        chroma="grey" if "grey" in (ours.chroma, theirs.chroma) else model.format.chroma,
        bits=max(ours.bits, theirs.bits),
        full_range=dist_full if ref.colour.rgb else ref_full,
    )
    matrix = model.colour.conversion_matrix(options.matrix)
    match = Match(
        Conversion(target, matrix, crop_ref, options.keep_range or ref_full != ours.full_range),
        Conversion(target, matrix, crop_dist, options.keep_range or dist_full != theirs.full_range),
        [],
        theirs,
    )
    _check_shapes(match, ref, dist, ours, options.stretch)
    for video, before in ((ref, ours), (dist, theirs)):
        match.notes += [f"{video.path}: {remark}" for remark in _scaling(before, target, options)]
    match.notes += range_notes
    for video in (ref, dist):
        match.notes += [f"{video.path}: {remark}" for remark in _conversions(video, match)]
    match.notes += [f"{dist.path}: {remark}" for remark in _differences_left(ref, dist)]
    return match


def _cropped_format(video: Video, crop: Rectangle | None) -> VideoFormat:
    stored = video.format
    if crop is None:
        return stored
    words = f"{video.path}: the crop {':'.join(map(str, crop))}"
    if not (0 < crop.width <= stored.width - crop.x and 0 < crop.height <= stored.height - crop.y):
        raise GpuqaError(
            f"{words} does not fit in {stored.width}x{stored.height}; give W:H:X:Y inside the frame"
        )
    across, down = (1 << shift for shift in stored.chroma_shift)
    if crop.x % across or crop.y % down:
        raise GpuqaError(f"{words} splits chroma samples; make X a multiple of {across} and Y of {down}")
    return replace(stored, width=crop.width, height=crop.height)


def _check_shapes(match: Match, ref: Video, dist: Video, ours: VideoFormat, stretch: bool) -> None:
    theirs = match.encoded
    ref_aspect, dist_aspect = ref.pixel_aspect, dist.pixel_aspect
    if (theirs.width, theirs.height) == (ours.width, ours.height):
        if ref_aspect and dist_aspect and abs(ref_aspect / dist_aspect - 1) > 0.01:
            match.notes.append(
                f"{dist.path}: its pixel aspect ratio is {_ratio(dist_aspect)} and the reference's is "
                f"{_ratio(ref_aspect)}; the stored samples are compared"
            )
        return
    # Anamorphic video has the same shape only on screen.
    squeezes = (Fraction(1), (dist_aspect or Fraction(1)) / (ref_aspect or Fraction(1)))
    sizes = f"{theirs.width}x{theirs.height}", f"{ours.width}x{ours.height}"
    if not stretch and not any(
        _same_shape(ours, theirs.width * squeeze, theirs.height) for squeeze in squeezes
    ):
        raise GpuqaError(
            f"{dist.path}: is {sizes[0]} and {ref.path} is {sizes[1]}, a different aspect ratio; cut off "
            "what only one shows with --crop-ref or --crop-dist W:H:X:Y, or scale anyway with --stretch"
        )


def _scaling(before: VideoFormat, target: VideoFormat, options: PairingOptions) -> list[str]:
    sizes = [f"{each.width}x{each.height}" for each in (before, target)]
    if sizes[0] == sizes[1]:
        return []
    if options.scale is None:
        return [f"scaled from {sizes[0]} to the reference's {sizes[1]} (swscale, bicubic)"]
    shape = "" if _same_shape(target, Fraction(before.width), before.height) else ", another shape"
    return [f"scaled from {sizes[0]} to {sizes[1]}{shape} (swscale, bicubic)"]


def _same_shape(ours: VideoFormat, width: Fraction, height: int) -> bool:
    """Whether either side of the smaller picture is the other's, scaled and rounded."""
    error = abs(width * ours.height / (height * ours.width) - 1)
    return error * min(float(width), height, ours.width, ours.height) < _ROUNDING_PIXELS


def _ratio(value: Fraction) -> str:
    return f"{value.numerator}:{value.denominator}"


def _conversions(video: Video, match: Match) -> list[str]:
    stored, target = video.format, match.format
    if video.colour.rgb:
        levels, matrix = "full" if target.full_range else "limited", match.reference.matrix
        return [f"converted from RGB to {levels}-range {target.pix_fmt} by the {matrix} matrix (--matrix)"]
    remarks = []
    if stored.bits < target.bits:
        remarks.append(f"shifted up from {stored.bits} to {target.bits} bits, the depth of the other input")
    if target.chroma == "grey" and stored.chroma != "grey":
        remarks.append("only luma is scored, since the other input is grey")
    elif stored.chroma != target.chroma:
        before, after = ":".join(stored.chroma), ":".join(target.chroma)
        remarks.append(f"chroma resampled from {before} to the reference's {after} (swscale, bicubic)")
    return remarks


def _differences_left(ref: Video, dist: Video) -> list[str]:
    """What is known to differ, and is never converted."""
    ours, theirs = ref.colour, dist.colour
    remarks = [
        f"is tagged {their} and the reference {our}; colours are compared as stored"
        for our, their in ((ours.matrix_name, theirs.matrix_name), (ours.dynamic_range, theirs.dynamic_range))
        if our and their and our != their
    ]
    if ours.interlaced != theirs.interlaced:
        kinds = ("interlaced", "progressive") if theirs.interlaced else ("progressive", "interlaced")
        remarks.append(
            f"is {kinds[0]} and the reference {kinds[1]}; whole frames are compared, not deinterlaced"
        )
    return remarks
