"""How two videos are read and paired."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal

from gpuqa.core.errors import GpuqaError, about, unknown_name
from gpuqa.video.colour import MATRIX_CODES
from gpuqa.video.format import VideoFormat
from gpuqa.video.parsing import RateLike, SizeLike, parse_filters, parse_rate, parse_rectangle, parse_size

MAX_FRAME = 1 << 40


@dataclass(frozen=True, kw_only=True)
class PairingOptions:
    """Each field is the flag of the same name. Frame numbers are the reference's, from 0."""

    size: SizeLike | None = None
    pix_fmt: str | None = None
    fps: RateLike | None = None
    start: int = 0
    frames: int | None = None  # The length of the part, of which every `every`-th frame is scored.
    every: int = 1
    # The reference frame that the first distorted frame shows. None is 0, if the pictures agree.
    offset: int | Literal["auto"] | None = None
    shortest: bool = False
    pair: Literal["index", "time"] | None = None  # None is by index, unless the videos speak against it.
    crop_ref: str | None = None
    crop_dist: str | None = None
    stretch: bool = False
    keep_range: bool = False
    matrix: str | None = None
    allow_damaged: bool = False
    scale: SizeLike | None = None  # The size at which both are scored.
    crop: str | None = None  # For each input that has no crop of its own. "auto" cuts off black bars.
    filter_ref: str | None = None  # A chain of FFmpeg's filters, applied before anything else.
    filter_dist: str | None = None
    no_film_grain: bool = False
    keep_fields: bool = False  # Compare woven fields with a deinterlaced picture as they are.
    ignore_alpha: bool = False

    def __post_init__(self) -> None:
        for name in ("start", "frames", "every", "offset"):
            if isinstance(getattr(self, name), Integral):  # NumPy's integers too.
                object.__setattr__(self, name, int(getattr(self, name)))
        _check_whole("start", self.start, 0)
        _check_whole("every", self.every, 1)
        if self.frames is not None:
            _check_whole("frames", self.frames, 1)
        if self.offset not in ("auto", None) and not (
            isinstance(self.offset, int) and abs(self.offset) < MAX_FRAME
        ):
            raise GpuqaError(
                f"--offset {self.offset} is not a number of frames; give a whole number, or auto"
            )
        if self.pair not in (None, "index", "time"):
            raise unknown_name("pairing", str(self.pair), ("index", "time"))
        if self.pair == "time" and self.offset == "auto":
            raise GpuqaError(
                "--offset auto compares frame by frame, not by time; give --offset N with --pair time"
            )
        if self.matrix not in (None, *MATRIX_CODES):
            raise unknown_name("matrix", str(self.matrix), MATRIX_CODES)
        for size in (self.size, self.scale):
            if size is not None:
                parse_size(size)
        if self.fps is not None:
            parse_rate(self.fps)
        for crop in (self.crop, self.crop_ref, self.crop_dist):
            if crop not in (None, "auto"):
                parse_rectangle(str(crop))
        for chain in (self.filter_ref, self.filter_dist):
            if chain is not None:
                parse_filters(str(chain))

    def for_one_video(self) -> "PairingOptions":
        crops, chains = {self.crop_ref, self.crop_dist} - {None}, {self.filter_ref, self.filter_dist} - {None}
        if self.offset or self.pair or len(crops) > 1 or len(chains) > 1:
            raise GpuqaError("--offset, --pair and a second crop or filter need two videos; leave them out")
        crop = self.crop_ref or self.crop_dist
        return replace(self, crop_ref=crop, crop_dist=crop, filter_ref=self.filter_ref or self.filter_dist)

    def as_they_are(self) -> "PairingOptions":
        """Without the refusals of pictures that do not belong together."""
        return replace(self, offset=self.offset or 0, keep_fields=True, ignore_alpha=True)

    def scaled(self, video_format: VideoFormat) -> VideoFormat:
        if self.scale is None:
            return video_format
        width, height = parse_size(self.scale)
        with about(f"--scale {width}x{height}"):
            return replace(video_format, width=width, height=height)


def _check_whole(flag: str, value: int, least: int) -> None:
    if not (isinstance(value, int) and least <= value < MAX_FRAME):
        raise GpuqaError(f"--{flag} {value} is out of range; give a whole number from {least}")
