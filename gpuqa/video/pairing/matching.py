"""Choosing the format in which two videos are compared, and saying what that takes."""

from dataclasses import dataclass, replace
from fractions import Fraction

from gpuqa.core.errors import GpuqaError
from gpuqa.video.conversion.converter import Conversion
from gpuqa.video.format import VideoFormat
from gpuqa.video.pairing.fields import scales_by_field
from gpuqa.video.pairing.framing import Framing, same_shape
from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.pairing.ranges import Reopen, real_ranges
from gpuqa.video.parsing import Rectangle
from gpuqa.video.reading.source import Video

_FROM_RGB = "converted from RGB to"


@dataclass
class Match:
    reference: Conversion
    distorted: Conversion
    notes: list[str]
    encoded: VideoFormat  # The distorted video as it is stored, after any crop.

    @property
    def format(self) -> VideoFormat:
        return self.reference.result

    def keep_rgb(self, alone: bool) -> None:
        """For two RGB videos. `alone`, no metric reads their YUV, so nothing need be said of it."""
        self.reference, self.distorted = (
            each._replace(with_rgb=True) for each in (self.reference, self.distorted)
        )
        self.notes = [note for note in self.notes if not (alone and f": {_FROM_RGB}" in note)]


def match_formats(ref: Video, dist: Video, options: PairingOptions, reopen: Reopen) -> Match:
    """The reference's size, or `scale`, and its chroma and range, at the greater of the two depths."""
    # RGB has no chroma format, range or matrix of its own, so it takes those of the YUV side.
    model = dist if ref.colour.rgb else ref
    ref_full, dist_full, range_notes = real_ranges(ref, dist, options.keep_range, reopen)
    target = replace(
        ref.format,
        chroma="grey" if "grey" in (ref.format.chroma, dist.format.chroma) else model.format.chroma,
        bits=max(ref.format.bits, dist.format.bits),
        full_range=dist_full if ref.colour.rgb else ref_full,
    )
    if ref.colour.rgb != dist.colour.rgb and model.colour.has_other_matrix and not options.matrix:
        raise GpuqaError(
            f"{model.path}: its matrix is {model.colour.tag_names()['colorspace']}, by which gpuqa cannot "
            "convert RGB; convert one input with FFmpeg's zscale first, or give --matrix if the tag is wrong"
        )
    matrix = model.colour.conversion_matrix(options.matrix)
    ours, theirs = (
        Conversion(target, matrix, None, options.keep_range or is_full != video.format.full_range)
        for video, is_full in ((ref, ref_full), (dist, dist_full))
    )
    framing = Framing(ref, dist, (ours, theirs), options, reopen)
    (crop_ref, crop_dist), (our_size, their_size) = framing.crops, framing.formats
    target = options.scaled(replace(target, width=our_size.width, height=our_size.height))
    window = framing.window(target)
    ours = ours._replace(target=target, crop=crop_ref, window=window)
    theirs = theirs._replace(target=target, crop=crop_dist, window=window)
    if scales_by_field(ref, dist, (ours, theirs), reopen):
        # A side that keeps its format is left as it is, so that it can be shared with other inputs.
        ours, theirs = (
            side._replace(by_field=video.format != target) for video, side in ((ref, ours), (dist, theirs))
        )
        framing.notes.append(f"{dist.path}: is interlaced, so each field is scaled on its own")
    match = Match(ours, theirs, framing.notes, _encoded(dist, their_size, target, window))
    for video, before in ((ref, our_size), (dist, their_size)):
        match.notes += [f"{video.path}: {remark}" for remark in _scaling(before, target, options)]
    match.notes += range_notes
    for video in (ref, dist):
        match.notes += [f"{video.path}: {remark}" for remark in _conversions(video, match)]
    match.notes += [f"{dist.path}: {remark}" for remark in _differences_left(ref, dist)]
    return match


def _encoded(dist: Video, shown: VideoFormat, target: VideoFormat, window: Rectangle | None) -> VideoFormat:
    """The scored part of the distorted video, at the size and depth that its encoder worked at."""
    stored, across, down = dist.stored_format, 1.0, 1.0
    if same_shape(dist.format, Fraction(stored.width), stored.height):  # A filter may have scaled it.
        across, down = stored.width / dist.format.width, stored.height / dist.format.height
    if window:
        across, down = across * window.width / target.width, down * window.height / target.height
    width, height = max(1, round(shown.width * across)), max(1, round(shown.height * down))
    return replace(shown, width=width, height=height, bits=min(stored.bits, shown.bits))


def _scaling(before: VideoFormat, target: VideoFormat, options: PairingOptions) -> list[str]:
    sizes = [f"{each.width}x{each.height}" for each in (before, target)]
    if sizes[0] == sizes[1]:
        return []
    if options.scale is None:
        return [f"scaled from {sizes[0]} to the reference's {sizes[1]} (swscale, bicubic)"]
    shape = "" if same_shape(target, Fraction(before.width), before.height) else ", another shape"
    return [f"scaled from {sizes[0]} to {sizes[1]}{shape} (swscale, bicubic)"]


def _conversions(video: Video, match: Match) -> list[str]:
    stored, target = video.format, match.format
    if video.colour.rgb:
        levels, matrix = "full" if target.full_range else "limited", match.reference.matrix
        return [f"{_FROM_RGB} {levels}-range {target.pix_fmt} by the {matrix} matrix (--matrix)"]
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
        for our, their in zip(ours.meanings(), theirs.meanings(), strict=True)
        if our and their and our != their
    ]
    if ref.icc_profile != dist.icc_profile:
        remarks.append("it and the reference have different ICC profiles; colours are compared as stored")
    if ours.interlaced != theirs.interlaced:
        kinds = ("interlaced", "progressive") if theirs.interlaced else ("progressive", "interlaced")
        remarks.append(
            f"is {kinds[0]} and the reference {kinds[1]}, by their flags; whole frames are compared"
        )
    return remarks
