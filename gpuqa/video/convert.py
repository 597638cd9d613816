"""Bringing pictures to the format in which they are compared."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from av.video.format import names as ffmpeg_formats
from av.video.reformatter import Colorspace, VideoReformatter

from gpuqa.core.errors import GpuqaError
from gpuqa.video.av_pictures import BICUBIC, color_range, plane_views, to_av_frame
from gpuqa.video.format import VideoFormat
from gpuqa.video.parsing import Rectangle
from gpuqa.video.picture import Picture, Planes, on_host
from gpuqa.video.source import Video

MATRICES = {
    "bt601": Colorspace.ITU601,
    "bt709": Colorspace.ITU709,
    "bt2020": Colorspace.BT2020,
    "fcc": Colorspace.FCC,
    "smpte240m": Colorspace.SMPTE240M,
}
DEFAULT_MATRIX = "bt601"  # What FFmpeg uses for untagged video of any size.


def cropped_format(video: Video, crop: Rectangle | None) -> VideoFormat:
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


class Converter:
    """Crops one video's pictures and converts them to `target`, whatever format each arrives in."""

    def __init__(
        self,
        video: Video,
        target: VideoFormat,
        *,
        crop: Rectangle | None = None,
        matrix: str = DEFAULT_MATRIX,
        keep_range: bool = False,
    ) -> None:
        self.target = target
        self._video = video
        self._crop = crop
        self._matrix = matrix
        self._keep_range = keep_range
        self._first = self._latest = video.format
        self._changes = 0
        self._reformatters = [VideoReformatter() for _ in range(3)]  # For RGB, luma and chroma.

    @property
    def is_costly(self) -> bool:
        return self._video.first_picture.rgb or self._first != self.target

    def __call__(self, picture: Picture, index: int) -> Planes:
        if picture.format is not self._latest and picture.format != self._latest:
            self._note_change(picture.format, index)
        if self._crop:
            picture = self._cropped(picture, self._crop)
        if picture.rgb:
            picture = self._from_rgb(picture)
        if picture.format == self.target:
            return picture.planes
        if len(picture.planes) < len(self.target.plane_names):
            picture = _with_neutral_chroma(picture)
        return tuple(
            self._plane(plane, picture.format, shape, is_chroma=position > 0)
            for position, (plane, shape) in enumerate(
                zip(picture.planes, self.target.plane_shapes, strict=False)
            )
        )

    def _note_change(self, new: VideoFormat, index: int) -> None:
        change = f"{self._video.path}: changes from {self._latest} to {new} at frame {index}"
        if self._crop and (new.width, new.height) != (self._first.width, self._first.height):
            raise GpuqaError(f"{change}, so one crop cannot fit; score each part with --start and --frames")
        if new.bits > self.target.bits:
            raise GpuqaError(f"{change}, and depth is never rounded down; split the file there")
        self._latest = new
        self._changes += 1
        if self._changes == 1:
            self._video.notes.append(
                f"{change}; every frame is converted to {self.target} (swscale, bicubic)"
            )

    def _cropped(self, picture: Picture, crop: Rectangle) -> Picture:
        kept = replace(picture.format, width=crop.width, height=crop.height)
        across, down = kept.chroma_shift
        corners = ((crop.y, crop.x), *[(crop.y >> down, crop.x >> across)] * 2)
        planes = tuple(
            plane[top : top + height, left : left + width]
            for plane, (top, left), (height, width) in zip(
                picture.planes, corners, kept.plane_shapes, strict=False
            )
        )
        return Picture(planes, kept, picture.rgb)

    def _from_rgb(self, picture: Picture) -> Picture:
        yuv = replace(self.target, width=picture.format.width, height=picture.format.height)
        if yuv.chroma == "grey" or yuv.pix_fmt not in ffmpeg_formats:
            yuv = replace(yuv, chroma="444")
        frame = self._reformatters[0].reformat(
            to_av_frame(picture),
            format=yuv.pix_fmt,
            dst_colorspace=MATRICES[self._matrix],
            dst_color_range=color_range(yuv.full_range),
            interpolation=BICUBIC,
            threads=1,
        )
        return Picture(plane_views(frame, yuv), yuv)

    def _plane(
        self, plane: np.ndarray, stored: VideoFormat, shape: tuple[int, int], is_chroma: bool
    ) -> np.ndarray:
        target = self.target
        if stored.full_range != target.full_range and not self._keep_range:
            plane = range_table(stored, target, is_chroma).take(on_host(plane), mode="clip")
        elif stored.bits != target.bits:
            plane = _change_depth(on_host(plane), stored, target, is_chroma)
        if tuple(plane.shape) == shape:
            return plane
        # Each plane is scaled alone, so that resampling chroma leaves luma untouched.
        before, after = (
            VideoFormat(width, height, "grey", target.bits) for height, width in (plane.shape, shape)
        )
        frame = self._reformatters[1 + is_chroma].reformat(
            to_av_frame(Picture((plane,), before)),
            after.width,
            after.height,
            interpolation=BICUBIC,
            threads=1,
        )
        return plane_views(frame, after)[0]


def _with_neutral_chroma(picture: Picture) -> Picture:
    colour = replace(picture.format, chroma="444")
    neutral = np.full(colour.plane_shapes[1], 1 << colour.bits - 1, colour.dtype)
    return Picture((picture.planes[0], neutral, neutral), colour)


def _change_depth(plane: np.ndarray, stored: VideoFormat, target: VideoFormat, is_chroma: bool) -> np.ndarray:
    if target.bits < stored.bits:
        return range_table(stored, replace(target, full_range=stored.full_range), is_chroma).take(
            plane, mode="clip"
        )
    shift = target.bits - stored.bits
    deeper = np.left_shift(plane, shift, dtype=target.dtype)
    if stored.full_range and not is_chroma:  # White must stay white: repeat the top bits, as FFmpeg does.
        deeper |= plane >> (stored.bits - shift)
    return deeper


@lru_cache(maxsize=16)
def range_table(stored: VideoFormat, target: VideoFormat, is_chroma: bool) -> np.ndarray:
    """The nearest level in `target`'s range and depth for each level of `stored`."""
    (zero, span), (new_zero, new_span) = (_levels(side, is_chroma) for side in (stored, target))
    levels = (np.arange(stored.peak + 1) - zero) * new_span / span + new_zero
    return np.floor(levels + 0.5).clip(0, target.peak).astype(target.dtype)


def _levels(video_format: VideoFormat, is_chroma: bool) -> tuple[int, int]:
    """The level of black or of no colour, and the nominal span."""
    scale = 1 << video_format.bits - 8
    if video_format.full_range:
        return 128 * scale if is_chroma else 0, video_format.peak
    return (128 * scale, 224 * scale) if is_chroma else (16 * scale, 219 * scale)
