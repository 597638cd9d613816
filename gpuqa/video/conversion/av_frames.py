"""Between PyAV's frames, in any pixel format, and planar pictures."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache

import av
import numpy as np
from av.video.format import names as ffmpeg_formats
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter

from gpuqa.core import GpuqaError, Message
from gpuqa.video.colour import UNSPECIFIED, Colour
from gpuqa.video.format import CHROMA_SHIFTS, VideoFormat, planar_format
from gpuqa.video.picture import Alpha, Picture, Planes, on_host

# The same bytes on every processor.
BICUBIC = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.BITEXACT
MATRICES = {
    "bt601": Colorspace.ITU601,
    "bt709": Colorspace.ITU709,
    "bt2020": Colorspace.BT2020,
    "fcc": Colorspace.FCC,
    "smpte240m": Colorspace.SMPTE240M,
}

_FLOAT_SLACK = 1 / 255  # Rounding and lossy coding overshoot by less than this.
_PLANAR_DEPTHS = (8, 9, 10, 12, 14, 16)
_colour: Callable[..., Colour] = lru_cache(maxsize=64)(Colour)


def color_range(full_range: bool) -> ColorRange:
    return ColorRange.JPEG if full_range else ColorRange.MPEG


def rgb_pix_fmt(bits: int) -> str:
    return "gbrp" if bits == 8 else f"gbrp{bits}le"


@lru_cache(maxsize=64)
def _planar_equivalent(pix_fmt: str, width: int, height: int, full_range: bool) -> tuple[VideoFormat, bool]:
    """The planar format that holds the same samples, and whether they are RGB."""
    if planar := planar_format(pix_fmt, width, height, full_range):
        return planar, False
    stored = av.VideoFormat(pix_fmt)
    colours = [component for component in stored.components if not component.is_alpha]
    deepest = max(component.bits for component in colours)
    bits = next((depth for depth in _PLANAR_DEPTHS if depth >= deepest), 16)
    if stored.is_rgb or stored.has_palette or pix_fmt.startswith("xyz"):
        return VideoFormat(width, height, "444", 16 if "16" in pix_fmt else bits, full_range=True), True
    if len(colours) == 1:
        return VideoFormat(width, height, "grey", bits, full_range), False
    shift = tuple(
        (16 // side).bit_length() - 1 for side in (stored.chroma_width(16), stored.chroma_height(16))
    )
    chroma = next(name for name, shifts in CHROMA_SHIFTS.items() if shifts == shift)
    return VideoFormat(width, height, chroma, bits, full_range), False


def losses(stored: av.VideoFormat) -> Iterator[Message]:
    """What unpacking this format leaves out, apart from alpha."""
    if is_float(stored.name):
        yield Message("rounded", None, "its floating-point samples are rounded to 16 bits")
    elif any(component.bits > 16 for component in stored.components):
        yield Message("rounded", None, "its samples are rounded to 16 bits")
    if stored.name.startswith("xyz"):
        yield Message("from_xyz", None, "its XYZ samples are converted to sRGB, which clips a wider gamut")


def plane_views(frame: av.VideoFrame, video_format: VideoFormat) -> Planes:
    """The frame's planes with no copy: their rows may be padded."""
    dtype = video_format.dtype
    views = []
    for plane, shape in zip(frame.planes, video_format.plane_shapes, strict=False):
        view = np.ndarray(shape, dtype, plane, strides=(abs(plane.line_size), dtype.itemsize))  # type: ignore[arg-type]
        views.append(view if plane.line_size > 0 else view[::-1].copy())
    return tuple(views)


@lru_cache(maxsize=64)
def is_float(pix_fmt: str) -> bool:
    return bool(re.search(r"f(16|32)", pix_fmt))


def component_view(frame: av.VideoFrame, at: int) -> np.ndarray:
    """In the order of storage, for a format with no subsampling there and whole bytes for each sample."""
    stored = frame.format
    kind, size = "f" if is_float(stored.name) else "u", -(-stored.components[-1].bits // 8)
    dtype = np.dtype(f"{'>' if stored.is_big_endian else '<'}{kind}{size}")
    plane = frame.planes[at if stored.is_planar else 0]
    start, step = (0, size) if stored.is_planar else (at * size, len(stored.components) * size)
    return np.ndarray((frame.height, frame.width), dtype, plane, start, (abs(plane.line_size), step))  # type: ignore[arg-type]


@lru_cache(maxsize=64)
def can_be_transparent(pix_fmt: str) -> bool:
    stored = av.VideoFormat(pix_fmt)
    return stored.has_palette or any(component.is_alpha for component in stored.components)


def _alpha_of(frame: av.VideoFrame) -> Alpha | None:
    """Opaque is 255 in the top eight bits, as shifting leaves it."""
    stored = frame.format
    if stored.has_palette:
        levels = (np.frombuffer(frame.planes[1], np.uint32) >> 24).astype(np.uint8)  # type: ignore[call-overload]
        if levels.min() == 255:
            return None
        alpha, least_opaque = Alpha(levels[component_view(frame, 0)], 255), 255.0
    else:
        at = -1 if stored.is_planar else stored.name.index("a")  # The name gives the order, as in bgra.
        bits = stored.components[-1].bits
        opaque, least_opaque = (1, 255 / 256) if is_float(stored.name) else (2**bits - 1, 255 << bits - 8)
        alpha = Alpha(component_view(frame, at), opaque)
    return alpha if alpha.samples.min() < least_opaque else None


def _check_float_range(frame: av.VideoFrame) -> None:
    for at in range(sum(not component.is_alpha for component in frame.format.components)):
        samples = component_view(frame, at).astype(np.float32, copy=False)
        low, high = samples.min(), samples.max()
        if not -_FLOAT_SLACK <= low <= high <= 1 + _FLOAT_SLACK:
            raise GpuqaError(
                f"has floating-point samples from {low:.3g} to {high:.3g}, and only 0 to 1 can be scored; "
                "convert it to integers first, with a curve that holds its range, such as PQ"
            )


def _from_packed_floats(frame: av.VideoFrame, rgb: bool) -> Planes:
    planes = (component_view(frame, at) for at in ((1, 2, 0) if rgb else (0,)))
    return tuple(np.rint(plane.clip(0, 1) * 65535).astype(np.uint16) for plane in planes)


class Unpacker:
    """Turns decoded frames into planar pictures with the same samples."""

    def __init__(self, field_order: str = "progressive") -> None:
        self._field_order = field_order
        self._reformatter = VideoReformatter()

    def __call__(self, frame: av.VideoFrame) -> Picture:
        name = frame.format.name
        full_range = frame.color_range == ColorRange.JPEG
        video_format, rgb = _planar_equivalent(name, frame.width, frame.height, full_range)
        has_matrix = not rgb and (frame.colorspace != 0 or video_format.chroma != "grey")  # PNG says RGB.
        tags = frame.colorspace if has_matrix else UNSPECIFIED, frame.color_primaries, frame.color_trc
        if name.startswith("xyz"):  # It becomes sRGB.
            tags = (UNSPECIFIED,) * 3
        alpha = _alpha_of(frame) if can_be_transparent(name) else None
        colour = _colour(*tags, frame.color_range != ColorRange.UNSPECIFIED, self._field_order, rgb)
        if is_float(name):
            _check_float_range(frame)
        if name.startswith(("yaf32", "rgbaf32")):  # swscale aborts on the first, and cannot read the second.
            return Picture(_from_packed_floats(frame, rgb), video_format, colour, alpha)
        planar = rgb_pix_fmt(video_format.bits) if rgb else video_format.pix_fmt
        if name.replace("yuvj", "yuv").replace("yuva", "yuv") != planar:
            same_range = color_range(video_format.full_range)
            try:
                frame = self._reformatter.reformat(
                    frame,
                    format=planar,
                    interpolation=BICUBIC,
                    src_color_range=same_range,
                    dst_color_range=same_range,
                    threads=1,
                )
            except av.FFmpegError:
                raise GpuqaError(f"FFmpeg cannot unpack the pixel format {name}; convert it to YUV") from None
        return Picture(plane_views(frame, video_format), video_format, colour, alpha)


def to_av_frame(picture: Picture) -> av.VideoFrame:
    video_format = picture.format
    pix_fmt = rgb_pix_fmt(video_format.bits) if picture.colour.rgb else video_format.pix_fmt
    if pix_fmt not in ffmpeg_formats:
        raise GpuqaError(
            f"FFmpeg has no pixel format {pix_fmt}; use 8, 10, 12 or 16 bits, and 4:2:0 to 4:4:4"
        )
    frame = av.VideoFrame(video_format.width, video_format.height, pix_fmt)
    for view, plane in zip(plane_views(frame, video_format), picture.planes, strict=True):
        view[...] = on_host(plane)
    frame.color_range = color_range(video_format.full_range)
    return frame


def set_tags(target: av.VideoFrame | av.VideoCodecContext, colour: Colour) -> None:
    """Give a frame or an encoder the tags of `colour`."""
    target.colorspace, target.color_primaries = colour.matrix, colour.primaries
    target.color_trc = colour.transfer
    if colour.interlaced and isinstance(target, av.VideoCodecContext):
        target.field_order = 2 if colour.field_order == "tt" else 3


def to_rgb(picture: Picture, matrix: str) -> np.ndarray:
    """8-bit `[height, width, 3]`, to look at."""
    frame = to_av_frame(picture)
    levels = {"src_colorspace": MATRICES[matrix], "src_color_range": frame.color_range}
    return frame.reformat(format="rgb24", interpolation=BICUBIC, threads=1, **levels).to_ndarray()
