"""Deciding how two videos are compared, from those two alone."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from gpuqa.core import Message
from gpuqa.video.colour import MATRIX_CODES, Colour
from gpuqa.video.conversion.converter import Conversion
from gpuqa.video.conversion.operations import SCALE
from gpuqa.video.format import VideoFormat
from gpuqa.video.pairing.colours import Spaces, colour_notes, stated_spaces, with_real_matrices
from gpuqa.video.pairing.fields import scales_by_field
from gpuqa.video.pairing.framing import Framing, same_shape
from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.pairing.ranges import Reopen, real_ranges
from gpuqa.video.parsing import Rectangle
from gpuqa.video.reading.source import Video

# SSIMULACRA2's own tool blends on these greys if the reference has transparency, and keeps the worse score.
_DARK_AND_LIGHT, _MID_GREY = (0.1, 0.9), (0.5,)


class Showing(NamedTuple):
    """How a pair becomes RGB, for the metrics that score what a viewer sees."""

    is_needed: bool = False  # Otherwise a metric may take the YUV, and convert both by one matrix.
    bits: int | None = None  # Unless they are those of the YUV.
    backgrounds: tuple[float, ...] = ()  # The greys that transparent pictures are blended on.
    refusal: Message | None = None
    linear_chroma: bool = False  # As the decoders of JPEG, WebP and AVIF make it. FFmpeg's is bicubic.


class Match(NamedTuple):
    """All that is decided about a pair. It can be pickled, so that every part of a video gets the same.

    Each tuple has the reference first.
    """

    reference: Conversion  # To YUV. `conversions` gives those to RGB too.
    distorted: Conversion
    paths: tuple[str, str]
    stored: tuple[VideoFormat, VideoFormat]
    are_rgb: tuple[bool, bool]
    colour: Colour  # Of the YUV that is compared.
    spaces: Spaces  # By which each file is read.
    showing: Showing
    encoded: VideoFormat  # The distorted video as its encoder had it, after any crop.
    fps: Fraction
    is_fps_assumed: bool
    notes: tuple[Message, ...]
    offset: int = 0  # The reference frame that the first distorted frame shows.

    @property
    def format(self) -> VideoFormat:
        return self.reference.result

    @property
    def display_matrix(self) -> str:
        """Of the YUV that is compared."""
        return self.colour.display_matrix(self.stored[0].width, self.stored[0].height)

    def conversions(self, rgb: bool, background: float | None = None) -> list[Conversion]:
        """Of the reference and the distorted video."""
        sides = [self.reference, self.distorted]
        if not rgb:
            return sides
        return [
            side._replace(
                target=replace(side.target, bits=self.showing.bits or side.target.bits),
                matrix=space.matrix if space.matrix in MATRIX_CODES else self.display_matrix,
                stored_matrix=None,
                rgb=True,
                linear_chroma=self.showing.linear_chroma,
                curves=space.curves,
                background=background,
            )
            for side, space in zip(sides, self.spaces, strict=True)
        ]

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
    if ref.colour.rgb and dist.colour.rgb:
        of_ref, of_dist = (side._replace(deepens_rgb=True) for side in (of_ref, of_dist))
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
    (of_ref, of_dist), spaces, matrix_notes = with_real_matrices(
        ref, dist, (of_ref, of_dist), stated_spaces(ref, dist, options), options, reopen
    )
    notes += [*_scaling(ref, ref_size, target, options), *_scaling(dist, dist_size, target, options)]
    notes += [*range_notes, *matrix_notes, *_conversions(ref, of_ref), *_conversions(dist, of_dist)]
    notes += [*colour_notes(ref, dist, options), *_field_notes(ref, dist)]
    are_rgb = ref.colour.rgb, dist.colour.rgb
    is_known = any(are_rgb) or spaces[0].matrix in MATRIX_CODES
    stated_fps = ref.stated_fps or dist.stated_fps
    return Match(
        of_ref,
        of_dist,
        paths=(ref.path, dist.path),
        stored=(ref.format, dist.format),
        are_rgb=are_rgb,
        colour=ref.colour.completed_by(dist.colour).with_matrix(of_ref.matrix if is_known else None),
        spaces=spaces,
        showing=_showing((ref, dist), spaces, options),
        encoded=_encoded(dist, dist_size, target, window),
        fps=stated_fps or ref.fps,
        is_fps_assumed=not (stated_fps or ref.is_still),
        notes=tuple(notes),
    )


def backgrounds(ref: Video, dist: Video, options: PairingOptions) -> tuple[float, ...]:
    """By the pictures that have been read so far."""
    if options.ignore_alpha:
        return ()
    return _DARK_AND_LIGHT if ref.has_transparency else _MID_GREY if dist.has_transparency else ()


def _showing(videos: tuple[Video, Video], spaces: Spaces, options: PairingOptions) -> Showing:
    greys, has_curves = backgrounds(*videos, options), any(space.curves for space in spaces)
    are_videos = not any(
        video.is_pictures or video.colour.rgb or video.format.chroma == "grey" for video in videos
    )
    is_plain = are_videos and spaces[0].matrix == spaces[1].matrix and not (greys or has_curves)
    depths = {video.format.bits for video in videos}
    refusal = (
        "has transparency, which gpuqa cannot read from this format or through filters; store it as PNG or "
        "FFV1, or score the colours alone with --ignore-alpha"
    )
    unread = (video.path for video in videos if greys and video.has_transparency and not video.gives_alpha)
    return Showing(
        not is_plain,
        16 if greys or has_curves or len(depths) > 1 else None,
        greys,
        next((Message("alpha_unread", path, refusal) for path in unread), None),
        any(video.is_pictures for video in videos),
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
    if conversion.stored_matrix:
        note = (
            "converted from the {old} matrix to the reference's {new} (--keep-colour compares it as stored)"
        )
        yield Message(
            "matrix_converted", video.path, note, old=conversion.stored_matrix, new=conversion.matrix
        )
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


def _field_notes(ref: Video, dist: Video) -> Iterator[Message]:
    if ref.colour.interlaced != dist.colour.interlaced:
        found, expected = (
            ("interlaced", "progressive") if dist.colour.interlaced else ("progressive", "interlaced")
        )
        note = "is {found} and the reference {expected}, by their flags; whole frames are compared"
        yield Message("field_flags_differ", dist.path, note, found=found, expected=expected)
