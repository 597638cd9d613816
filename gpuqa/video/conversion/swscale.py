"""The conversions that FFmpeg's swscale does."""

from dataclasses import replace

import numpy as np
from av.video.format import names as ffmpeg_formats
from av.video.reformatter import VideoReformatter

from gpuqa.video.colour import Colour
from gpuqa.video.conversion.av_frames import BICUBIC, MATRICES, color_range, plane_views, to_av_frame
from gpuqa.video.format import VideoFormat
from gpuqa.video.picture import Picture


class Swscale:
    def __init__(self) -> None:
        self._reformatters = [VideoReformatter() for _ in range(3)]  # For RGB, luma and chroma.

    def from_rgb(self, picture: Picture, target: VideoFormat, matrix: str, colour: Colour) -> Picture:
        """At the picture's own size."""
        yuv = replace(target, width=picture.format.width, height=picture.format.height)
        if yuv.chroma == "grey" or yuv.pix_fmt not in ffmpeg_formats:
            yuv = replace(yuv, chroma="444")
        frame = self._reformatters[0].reformat(
            to_av_frame(picture),
            format=yuv.pix_fmt,
            dst_colorspace=MATRICES[matrix],
            dst_color_range=color_range(yuv.full_range),
            interpolation=BICUBIC,
            threads=1,
        )
        return Picture(plane_views(frame, yuv), yuv, colour)

    def scaled(self, plane: np.ndarray, shape: tuple[int, int], bits: int, is_chroma: bool) -> np.ndarray:
        """Each plane is scaled alone, so that resampling chroma leaves luma untouched."""
        before, after = (VideoFormat(width, height, "grey", bits) for height, width in (plane.shape, shape))
        frame = self._reformatters[1 + is_chroma].reformat(
            to_av_frame(Picture((plane,), before)),
            after.width,
            after.height,
            interpolation=BICUBIC,
            threads=1,
        )
        return plane_views(frame, after)[0]
