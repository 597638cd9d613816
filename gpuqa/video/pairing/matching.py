"""Deciding how two videos are compared, from those two alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from gpuqa.core import Message
from gpuqa.video.colour import Colour
from gpuqa.video.conversion.converter import Conversion
from gpuqa.video.conversion.operations import SCALE
from gpuqa.video.format import VideoFormat
from gpuqa.video.pairing.fields import scales_by_field
from gpuqa.video.pairing.framing import Framing, same_shape
from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.pairing.ranges import Reopen, real_ranges
from gpuqa.video.parsing import Rectangle
from gpuqa.video.reading.source import Video


@dataclass(frozen=True)
class Match:
    """All that is decided about a pair. It can be pickled, so that every part of a video gets the same.

    Each tuple has the reference first.
    """

    reference: Conversion  # To YUV. `conversions` gives those to RGB too.
    distorted: Conversion
    stored: tuple[VideoFormat, VideoFormat]
    are_rgb: tuple[bool, bool]
    colours: tuple[Colour, Colour]  # As YUV: each side's tags, completed by the other's.
    encoded: VideoFormat  # The distorted video as its encoder had it, after any crop.
    fps: Fraction
    is_fps_assumed: bool
    notes: tuple[Message, ...]
    offset: int = 0  # The reference frame that the first distorted frame shows.

    @property
    def format(self) -> VideoFormat:
        return self.reference.result

    @property
    def both_rgb(self) -> bool:
        return all(self.are_rgb)

    def display_matrix(self, side: int = 0) -> str:
        return self.colours[side].display_matrix(self.stored[0].width, self.stored[0].height)

    def conversions(self, rgb: bool) -> list[Conversion]:
        """Of the reference and the distorted video."""
        sides = [self.reference, self.distorted]
        return (
            [side._replace(rgb=True, matrix=self.display_matrix(at)) for at, side in enumerate(sides)]
            if rgb
            else sides
        )

    @property
    def converts(self) -> int:
        """How many of the two videos need more than a crop."""
        return sum(map(Conversion.changes, self.conversions(rgb=False), self.stored, self.are_rgb))

    @property
    def cpu_seconds(self) -> float:
        """Roughly what one core takes to convert a pair of frames."""
        return 1e-9 * SCALE.cpu_nanoseconds * self.converts * self.reference.target.frame_bytes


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
        refusal = (
            "its matrix is {matrix}, by which gpuqa cannot convert RGB; convert one input with FFmpeg's "
            "zscale first, or give --matrix if the tag is wrong"
        )
        raise model.refusal("other_matrix", refusal, matrix=model.colour.tag_names()["colorspace"])
    matrix = model.colour.conversion_matrix(options.matrix)
    of_ref, of_dist = (
        Conversion(target, matrix, None, options.keep_range or is_full != video.format.full_range)
        for video, is_full in ((ref, ref_full), (dist, dist_full))
    )
    framing = Framing(ref, dist, (of_ref, of_dist), options, reopen)
    (crop_ref, crop_dist), (ref_size, dist_size), notes = framing.crops, framing.formats, framing.notes
    target = options.scaled(replace(target, width=ref_size.width, height=ref_size.height))
    window = framing.window(target)
    of_ref = of_ref._replace(target=target, crop=crop_ref, window=window)
    of_dist = of_dist._replace(target=target, crop=crop_dist, window=window)
    if scales_by_field(ref, dist, (of_ref, of_dist), reopen):
        # A side that keeps its format is left as it is, so that it can be shared with other inputs.
        of_ref, of_dist = (
            side._replace(by_field=video.format != target) for video, side in ((ref, of_ref), (dist, of_dist))
        )
        notes.append(
            Message("scaled_by_field", dist.path, "is interlaced, so each field is scaled on its own")
        )
    notes += [
        *_scaling(ref, ref_size, target, options),
        *_scaling(dist, dist_size, target, options),
        *range_notes,
    ]
    notes += [*_conversions(ref, of_ref), *_conversions(dist, of_dist), *_differences_left(ref, dist)]
    are_rgb = ref.colour.rgb, dist.colour.rgb
    shown_by = matrix if any(are_rgb) else options.matrix  # The way back to RGB must be the way that it came.
    stated_fps = ref.stated_fps or dist.stated_fps
    return Match(
        of_ref,
        of_dist,
        stored=(ref.format, dist.format),
        are_rgb=are_rgb,
        colours=(
            ref.colour.completed_by(dist.colour).with_matrix(shown_by),
            dist.colour.completed_by(ref.colour).with_matrix(shown_by),
        ),
        encoded=_encoded(dist, dist_size, target, window),
        fps=stated_fps or ref.fps,
        is_fps_assumed=not (stated_fps or ref.is_still),
        notes=tuple(notes),
    )


def _encoded(dist: Video, shown: VideoFormat, target: VideoFormat, window: Rectangle | None) -> VideoFormat:
    """The scored part of the distorted video, at the size and depth that its encoder worked at."""
    stored, across, down = dist.stored_format, 1.0, 1.0
    if same_shape(dist.format, Fraction(stored.width), stored.height):  # A filter may have scaled it.
        across, down = stored.width / dist.format.width, stored.height / dist.format.height
    if window:
        across, down = across * window.width / target.width, down * window.height / target.height
    width, height = max(1, round(shown.width * across)), max(1, round(shown.height * down))
    return replace(shown, width=width, height=height, bits=min(stored.bits, shown.bits))


def _scaling(
    video: Video, before: VideoFormat, target: VideoFormat, options: PairingOptions
) -> Iterator[Message]:
    old, new = (f"{size.width}x{size.height}" for size in (before, target))
    if old != new:
        is_alike = options.scale is None or same_shape(target, Fraction(before.width), before.height)
        goal = (
            "the reference's {new}"
            if options.scale is None
            else "{new}"
            if is_alike
            else "{new}, another shape"
        )
        yield Message(
            "scaled", video.path, f"scaled from {{old}} to {goal} (swscale, bicubic)", old=old, new=new
        )


def _conversions(video: Video, conversion: Conversion) -> Iterator[Message]:
    stored, target = video.format, conversion.result
    if video.colour.rgb:
        note = "converted from RGB to {levels}-range {pix_fmt} by the {matrix} matrix (--matrix)"
        levels = "full" if target.full_range else "limited"
        yield Message(
            "from_rgb", video.path, note, levels=levels, pix_fmt=target.pix_fmt, matrix=conversion.matrix
        )
        return
    if stored.bits < target.bits:
        note = "shifted up from {old} to {new} bits, the depth of the other input"
        yield Message("deepened", video.path, note, old=stored.bits, new=target.bits)
    if target.chroma == "grey" and stored.chroma != "grey":
        yield Message("luma_only", video.path, "only luma is scored, since the other input is grey")
    elif stored.chroma != target.chroma:
        note = "chroma resampled from {old} to the reference's {new} (swscale, bicubic)"
        yield Message(
            "chroma_resampled", video.path, note, old=":".join(stored.chroma), new=":".join(target.chroma)
        )


def _differences_left(ref: Video, dist: Video) -> Iterator[Message]:
    """What is known to differ, and is never converted."""
    for expected, found in zip(ref.colour.meanings(), dist.colour.meanings(), strict=True):
        if expected and found and expected != found:
            note = "is tagged {found} and the reference {expected}; colours are compared as stored"
            yield Message("tags_differ", dist.path, note, found=found, expected=expected)
    if ref.icc_profile != dist.icc_profile:
        note = "it and the reference have different ICC profiles; colours are compared as stored"
        yield Message("profiles_differ", dist.path, note)
    if ref.colour.interlaced != dist.colour.interlaced:
        found, expected = (
            ("interlaced", "progressive") if dist.colour.interlaced else ("progressive", "interlaced")
        )
        note = "is {found} and the reference {expected}, by their flags; whole frames are compared"
        yield Message("field_flags_differ", dist.path, note, found=found, expected=expected)
