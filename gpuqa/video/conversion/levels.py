"""Changes of depth, range and matrix, as weighted sums in integers."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np
from gpuqa_kernels.conversion import Mixing

from gpuqa.video.colour import chroma_weights
from gpuqa.video.format import VideoFormat

# The weights of G, B and R in limited-range Y, U and V, times 2^15, as FFmpeg's swscale rounds them.
_FROM_RGB = {
    "bt601": ((16519, 3208, 8414), (-9528, 14392, -4865), (-12061, -2332, 14392)),
    "bt709": ((20127, 2032, 5983), (-11094, 14392, -3298), (-13073, -1320, 14392)),
    "bt2020": ((19080, 1669, 7393), (-10373, 14392, -4019), (-13235, -1158, 14392)),
    "fcc": ((16604, 3096, 8443), (-9541, 14392, -4851), (-12131, -2262, 14392)),
    "smpte240m": ((19728, 2448, 5966), (-11050, 14392, -3342), (-12803, -1589, 14392)),
}


def nominal_levels(video_format: VideoFormat, is_chroma: bool) -> tuple[int, int]:
    """The level of black or of no colour, and the nominal span."""
    scale = 1 << video_format.bits - 8
    if video_format.full_range:
        return 128 * scale if is_chroma else 0, video_format.peak
    return (128 * scale, 224 * scale) if is_chroma else (16 * scale, 219 * scale)


@lru_cache(maxsize=64)
def nearest_level(stored: VideoFormat, target: VideoFormat, is_chroma: bool) -> Mixing:
    """To the target's range and depth, with halves going up."""
    (zero, span), (new_zero, new_span) = (nominal_levels(side, is_chroma) for side in (stored, target))
    # Results lie 1 / (2 span) apart, and rounding both numbers up errs by less than that.
    shift = (2 * span * (stored.peak + 1)).bit_length()
    gain = Fraction(new_span, span)
    offset = new_zero - zero * gain + Fraction(1, 2)
    return Mixing((math.ceil(gain * 2**shift),), math.ceil(offset * 2**shift), shift, target.peak)


def deeper(stored: VideoFormat, bits: int, is_chroma: bool) -> Mixing:
    """Shifted up, and not clipped at the new peak, so that a wrong depth is still noticed."""
    if stored.full_range and not is_chroma:  # White must stay white: repeat the top bits, as FFmpeg does.
        return Mixing(((1 << stored.bits) + 1,), 0, 2 * stored.bits - bits, 0xFFFF)
    return Mixing((1 << bits - stored.bits,), 0, 0, 0xFFFF)


def from_rgb(matrix: str, plane: int, bits: int, in_pairs: bool) -> Mixing:
    """From G, B and R to one limited-range plane of 14 bits, or of 16 from 16."""
    new_bits = 16 if bits == 16 else 14
    shift = 15 + bits - new_bits + in_pairs
    offset = ((128 if plane else 16) << shift + new_bits - 8) + (1 << shift - 1)
    return Mixing(_FROM_RGB[matrix][plane], offset, shift, (1 << new_bits) - 1, in_pairs)


def yuv_to_rgb(matrix: str) -> np.ndarray:
    red_v, green_u, green_v, blue_u = chroma_weights(matrix)
    return np.array([(1, 0, red_v), (1, green_u, green_v), (1, blue_u, 0)])


@lru_cache(maxsize=64)
def to_rgb(matrix: str, plane: int, video: VideoFormat, bits: int) -> Mixing:
    """From Y, U and V, or from Y alone, to full-range G, B or R."""
    shares = yuv_to_rgb(matrix)[(plane + 1) % 3, : len(video.plane_names)].tolist()
    return _weighted(shares, video, 0, (1 << bits) - 1, (1 << bits) - 1)


@lru_cache(maxsize=64)
def to_matrix(old: str, new: str, plane: int, stored: VideoFormat, target: VideoFormat) -> Mixing:
    """From Y, U and V to one of them, at the target's depth and range. Chroma takes no share of luma."""
    shares = np.linalg.solve(yuv_to_rgb(new), yuv_to_rgb(old))
    return _weighted(shares[plane].tolist(), stored, *nominal_levels(target, plane > 0), target.peak)


def _weighted(shares: Sequence[float], video: VideoFormat, new_zero: int, new_span: int, peak: int) -> Mixing:
    """To the nearest level. `shares` are of signals whose nominal span is 1."""
    levels, shift = [nominal_levels(video, at > 0) for at in range(len(shares))], video.bits + 12
    weights = [
        round(share * new_span / span * 2**shift) for share, (_, span) in zip(shares, levels, strict=True)
    ]
    black = sum(weight * zero for weight, (zero, _) in zip(weights, levels, strict=True))
    return Mixing(tuple(weights), (2 * new_zero + 1 << shift - 1) - black, shift, peak)
