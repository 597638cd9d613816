"""Choosing the format in which two videos are compared, and saying what that takes."""

from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from gpuqa.core.errors import GpuqaError
from gpuqa.video.convert import DEFAULT_MATRIX, Converter, cropped_format, range_table
from gpuqa.video.format import VideoFormat
from gpuqa.video.options import PairingOptions
from gpuqa.video.parsing import Rectangle, parse_rectangle
from gpuqa.video.source import Video

# Scalers round to even sizes. More than this is a crop or padding, such as 1088 lines against 1080.
_ROUNDING_PIXELS = 2


@dataclass
class Match:
    format: VideoFormat
    matrix: str
    crop_ref: Rectangle | None
    crop_dist: Rectangle | None
    keep_range: bool = False
    notes: list[str] = field(default_factory=list)

    def reference_converter(self, video: Video) -> Converter:
        return Converter(
            video, self.format, crop=self.crop_ref, matrix=self.matrix, keep_range=self.keep_range
        )

    def distorted_converter(self, video: Video) -> Converter:
        return Converter(
            video, self.format, crop=self.crop_dist, matrix=self.matrix, keep_range=self.keep_range
        )


def match_formats(ref: Video, dist: Video, options: PairingOptions) -> Match:
    """The reference's size, chroma and range at the greater of the two depths."""
    crop_ref, crop_dist = (
        parse_rectangle(crop) if crop else None for crop in (options.crop_ref, options.crop_dist)
    )
    ours, theirs = cropped_format(ref, crop_ref), cropped_format(dist, crop_dist)
    # RGB has no chroma format, range or matrix of its own, so it takes those of the YUV side.
    model = dist if ref.first_picture.rgb else ref
    target = replace(
        ours,
        chroma="grey" if "grey" in (ours.chroma, theirs.chroma) else model.format.chroma,
        bits=max(ours.bits, theirs.bits),
        full_range=model.format.full_range,
    )
    match = Match(target, options.matrix or model.traits.matrix or DEFAULT_MATRIX, crop_ref, crop_dist)
    _check_size(match, ref, dist, theirs, options.stretch)
    _check_range(match, ref, dist, options.keep_range)
    for video in (ref, dist):
        match.notes += [f"{video.path}: {remark}" for remark in _conversions(video, match)]
    match.notes += [f"{dist.path}: {remark}" for remark in _differences_left(ref, dist)]
    return match


def _check_size(match: Match, ref: Video, dist: Video, theirs: VideoFormat, stretch: bool) -> None:
    ours = match.format
    ref_aspect, dist_aspect = ref.traits.pixel_aspect, dist.traits.pixel_aspect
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
    match.notes.append(
        f"{dist.path}: scaled from {sizes[0]} to the reference's {sizes[1]} (swscale, bicubic)"
    )


def _same_shape(ours: VideoFormat, width: Fraction, height: int) -> bool:
    """Whether either side of the smaller picture is the other's, scaled and rounded."""
    error = abs(width * ours.height / (height * ours.width) - 1)
    return error * min(float(width), height, ours.width, ours.height) < _ROUNDING_PIXELS


def _ratio(value: Fraction) -> str:
    return f"{value.numerator}:{value.denominator}"


def _check_range(match: Match, ref: Video, dist: Video, keep_range: bool) -> None:
    match.keep_range = keep_range
    if dist.first_picture.rgb or dist.format.full_range == match.format.full_range:
        return
    theirs, ours = ("full", "limited") if dist.format.full_range else ("limited", "full")
    if keep_range:
        match.notes.append(f"{dist.path}: is {theirs} range and the reference {ours}; compared as stored")
    elif not (ref.traits.range_stated and dist.traits.range_stated) and _levels_already_agree(ref, dist):
        match.keep_range = True
        tagged, untagged = (dist, ref) if dist.traits.range_stated else (ref, dist)
        match.notes.append(
            f"{untagged.path}: states no range, but its levels match those of {tagged.path}; "
            "compared as stored"
        )
    else:
        match.notes.append(
            f"{dist.path}: converted from {theirs} range to the reference's {ours} range "
            "(--keep-range compares it as stored)"
        )


def _levels_already_agree(ref: Video, dist: Video) -> bool:
    """Raw video loses its range tag, so the first frames' levels are the only evidence of it."""
    shares = np.linspace(0.02, 0.98, 25)
    ours, theirs = (
        np.quantile(video.first_picture.planes[0][::2, ::2], shares, method="nearest")
        for video in (ref, dist)
    )
    converted = range_table(dist.format, ref.format, False).take(theirs, mode="clip")
    as_stored = theirs * 2.0 ** (ref.format.bits - dist.format.bits)
    return bool(np.abs(as_stored - ours).mean() < np.abs(converted.astype(float) - ours).mean() / 2)


def _conversions(video: Video, match: Match) -> list[str]:
    stored, target = video.format, match.format
    if video.first_picture.rgb:
        levels = "full" if target.full_range else "limited"
        return [
            f"converted from RGB to {levels}-range {target.pix_fmt} by the {match.matrix} matrix (--matrix)"
        ]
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
    ours, theirs = ref.traits, dist.traits
    remarks = [
        f"is tagged {their} and the reference {our}; colours are compared as stored"
        for our, their in ((ours.matrix, theirs.matrix), (ours.transfer, theirs.transfer))
        if our and their and our != their
    ]
    if ours.interlaced != theirs.interlaced:
        kinds = ("interlaced", "progressive") if theirs.interlaced else ("progressive", "interlaced")
        remarks.append(
            f"is {kinds[0]} and the reference {kinds[1]}; whole frames are compared, not deinterlaced"
        )
    return remarks
