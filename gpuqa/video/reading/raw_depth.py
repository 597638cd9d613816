"""The depth of raw video, where its samples leave no doubt."""

from dataclasses import replace

import numpy as np

from gpuqa.core import GpuqaError, Message
from gpuqa.video.format import VideoFormat
from gpuqa.video.picture import Picture, split_planes
from gpuqa.video.reading.raw_names import V_BEFORE_U, RawLayout

_LEAST_SAMPLES = 256


def _mean_step(values: np.ndarray) -> float:
    steps = np.maximum(values[1:], values[:-1]) - np.minimum(values[1:], values[:-1])
    return int(steps.sum(dtype=np.uint32)) / len(steps)


def _alternates(samples: np.ndarray) -> bool:
    """Whether these bytes come in pairs, of which one changes far less than from byte to byte."""
    values = samples.ravel()[: 1 << 18]
    if len(values) < _LEAST_SAMPLES:
        return False
    near, *far = map(_mean_step, (values, values[::2].copy(), values[1::2].copy()))
    return bool(near > 4 * min(far) + 1)


def depth_remark(picture: Picture) -> str | None:
    bits = picture.format.bits
    if bits == 8 and all(map(_alternates, picture.planes[::-1])):  # The small planes first.
        return "its samples look like two bytes each, though it is read as 8 bits"
    if bits > 8 and picture.planes[1:] and 0 < max(plane.max() for plane in picture.planes) < 1 << bits - 2:
        return f"its first frame stays in the lowest quarter of {bits} bits, so it may have fewer"
    return None


def with_real_depth(path: str, layout: RawLayout, named: VideoFormat) -> RawLayout:
    """For a file whose name alone gave its format. Deeper samples need chroma about their middle."""
    wide = replace(named, bits=16)
    data = np.fromfile(path, np.uint8, wide.frame_bytes)
    if named.bits > 8 or len(data) < wide.frame_bytes:
        return layout
    planes = split_planes(data.view("<u2"), wide)
    if not all(_alternates(plane.view(np.uint8)) for plane in planes):
        return layout
    middle, highest = sum(plane.mean() for plane in planes[1:]) / 2, max(plane.max() for plane in planes)
    for bits in (10, 12):
        if 0.3 < middle / 2**bits < 0.7 and highest < 2**bits and layout.pix_fmt not in V_BEFORE_U:
            return layout._replace(pix_fmt=replace(named, bits=bits).pix_fmt, found_bits=bits)
    raise GpuqaError(
        Message(
            "wrong_raw_format",
            path,
            "does not look like {pix_fmt}; give its format with --pix-fmt, such as yuv420p10le",
            pix_fmt=named.pix_fmt,
        )
    )
