"""Choosing the part of each picture that is compared."""

from dataclasses import replace
from fractions import Fraction

from gpuqa.core import GpuqaError, Message
from gpuqa.video.conversion.converter import Conversion
from gpuqa.video.format import VideoFormat
from gpuqa.video.pairing.geometry import Placement, are_near, find_picture, inner_rectangle
from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.pairing.ranges import Reopen
from gpuqa.video.parsing import Rectangle, parse_rectangle
from gpuqa.video.reading.source import Video

_ROUNDING_PIXELS = 2  # Scalers round to even sizes.


def same_shape(video: VideoFormat, width: Fraction, height: int) -> bool:
    """Whether either side of the smaller picture is the other's, scaled and rounded."""
    error = abs(width * video.height / (height * video.width) - 1)
    return error * min(float(width), height, video.width, video.height) < _ROUNDING_PIXELS


class Framing:
    """The crops that the options and the content call for. Refuses pictures whose shapes still differ."""

    def __init__(
        self,
        ref: Video,
        dist: Video,
        sides: tuple[Conversion, Conversion],
        options: PairingOptions,
        reopen: Reopen,
    ) -> None:
        self._videos, self._sides, self._reopen = (ref, dist), sides, reopen
        self.notes: list[Message] = []
        given = [own or options.crop for own in (options.crop_ref, options.crop_dist)]
        self.crops: list[Rectangle | None] = [None, None]
        self._shared: Rectangle | None = None
        is_shared = given[0] == given[1] and (
            given[0] == "auto" or not (options.crop_ref or options.crop_dist)
        )
        # A crop that both get is made last, so that a scaled picture is cut at exactly the same place.
        if is_shared and (self._have_one_shape or are_near(*self.formats)):
            self._shared = self._crop_of(ref, given[0])
        else:
            self.crops = [self._crop_of(*side) for side in zip(self._videos, given, strict=True)]
        is_settled = options.stretch or (are_near(*self.formats) and self._settle_by_content())
        self._check_shapes(is_settled)

    @property
    def formats(self) -> list[VideoFormat]:
        return [
            replace(video.format, width=crop.width, height=crop.height) if crop else video.format
            for video, crop in zip(self._videos, self.crops, strict=True)
        ]

    def window(self, target: VideoFormat) -> Rectangle | None:
        """The part that is kept of both pictures, once they are in that format."""
        if not (area := self._shared):
            return None
        part = self.crops[0] or Rectangle(self.formats[0].width, self.formats[0].height, 0, 0)
        left, right = (
            min(max(x - part.x, 0), part.width) * target.width / part.width
            for x in (area.x, area.x + area.width)
        )
        top, bottom = (
            min(max(y - part.y, 0), part.height) * target.height / part.height
            for y in (area.y, area.y + area.height)
        )
        return inner_rectangle(left, top, right, bottom, target)

    def _crop_of(self, video: Video, text: str | None) -> Rectangle | None:
        if text != "auto":
            return _given_crop(video, text) if text else None
        area = find_picture(video, self._reopen)
        found = f"only {area}, inside its black bars, is scored" if area else "has no black bars"
        self.notes.append(Message("black_bars", video.path, "{found} (--crop auto)", found=found))
        return area

    @property
    def _have_one_shape(self) -> bool:
        """Anamorphic video has the same shape only on screen."""
        (ref, dist), (ref_size, dist_size) = self._videos, self.formats
        squeezes = Fraction(1), (dist.pixel_aspect or Fraction(1)) / (ref.pixel_aspect or Fraction(1))
        return any(same_shape(ref_size, dist_size.width * squeeze, dist_size.height) for squeeze in squeezes)

    def _settle_by_content(self) -> bool:
        """Crop off padding. Gives whether the content showed either that, or that one was scaled."""
        (ref, dist), formats = self._videos, self.formats
        ref_size, dist_size = (
            side._replace(target=replace(side.target, width=size.width, height=size.height), crop=crop)
            for side, size, crop in zip(self._sides, formats, self.crops, strict=True)
        )
        placement = Placement(ref, dist, (ref_size, dist_size), self._reopen)
        if not placement.is_telling:
            raise self._refusal("and their first frames do not show whether one is padded or scaled")
        # Where both fit about as well, both give about the same score.
        if placement.lead <= 1 or not (placement.is_clear or self._have_one_shape):
            return placement.is_clear
        for at, part in enumerate(placement.common_parts):
            if part.is_part_of(formats[at]):
                crop, other = self.crops[at], self._videos[1 - at].path
                self.crops[at] = part._replace(x=part.x + crop.x, y=part.y + crop.y) if crop else part
                self.notes.append(
                    Message(
                        "padding_cropped",
                        self._videos[at].path,
                        "cropped to {area}, the part that matches {other} without scaling (--stretch "
                        "scales instead)",
                        area=self.crops[at],
                        other=other,
                    )
                )
        return True

    def _check_shapes(self, may_stretch: bool) -> None:
        (ref, dist), (ref_size, dist_size) = self._videos, self.formats
        if (dist_size.width, dist_size.height) != (ref_size.width, ref_size.height):
            if not (may_stretch or self._have_one_shape):
                raise self._refusal("a different aspect ratio")
        elif ref.pixel_aspect and dist.pixel_aspect and abs(ref.pixel_aspect / dist.pixel_aspect - 1) > 0.01:
            ratios = [
                f"{aspect.numerator}:{aspect.denominator}" for aspect in (dist.pixel_aspect, ref.pixel_aspect)
            ]
            self.notes.append(
                Message(
                    "pixel_shapes_differ",
                    dist.path,
                    "its pixel aspect ratio is {ratio} and the reference's is {reference_ratio}; the stored "
                    "samples are compared",
                    ratio=ratios[0],
                    reference_ratio=ratios[1],
                )
            )

    def _refusal(self, cause: str) -> GpuqaError:
        (ref, dist), (ref_size, dist_size) = self._videos, self.formats
        return dist.refusal(
            "shapes_differ",
            "is {width}x{height} and {reference} is {reference_width}x{reference_height}, {cause}; cut off "
            "what only one shows with --crop auto, --crop-ref or --crop-dist W:H:X:Y, or scale anyway with "
            "--stretch",
            width=dist_size.width,
            height=dist_size.height,
            reference=ref.path,
            reference_width=ref_size.width,
            reference_height=ref_size.height,
            cause=cause,
        )


def _given_crop(video: Video, text: str) -> Rectangle | None:
    crop, shown = parse_rectangle(text), video.format
    if video.aperture and crop[:2] == (shown.width, shown.height):  # It only repeats the container's.
        return None
    words = f"{video.path}: the crop {crop}"
    if not crop.fits(shown):
        raise GpuqaError(
            f"{words} does not fit in {shown.width}x{shown.height}; give W:H:X:Y inside the frame"
        )
    across, down = (1 << shift for shift in shown.chroma_shift)
    if crop.x % across or crop.y % down:
        raise GpuqaError(f"{words} splits chroma samples; make X a multiple of {across} and Y of {down}")
    return crop
