"""The numbers and sizes that define the metrics, shared by the definitions and all kernels."""

import math
from typing import NamedTuple

SSIM_WINDOW = 11
_SIGMA = 1.5
_K1, _K2 = 0.01, 0.03
_BELL = [math.exp(-((tap - SSIM_WINDOW // 2) ** 2) / (2 * _SIGMA**2)) for tap in range(SSIM_WINDOW)]
GAUSSIAN = tuple(value / math.fsum(_BELL) for value in _BELL)
# The same in float32, adding up to exactly 1: any excess would bias every variance.
_SIDE = tuple(round(weight * 2**26) / 2**26 for weight in GAUSSIAN[: SSIM_WINDOW // 2])
GAUSSIAN_FLOAT32 = (*_SIDE, 1 - 2 * sum(_SIDE), *reversed(_SIDE))

MS_SSIM_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)
MS_SSIM_LEAST_SIDE = (SSIM_WINDOW - 1) * 2 ** (len(MS_SSIM_WEIGHTS) - 1) + 1

# The columns of the `differences` operation.
SQUARED, SIGNED, ABSOLUTE, LARGEST, HIGHEST_SAMPLE = range(5)
DIFFERENCE_SUMS = 5

VQM_EXPONENT = 0.65
VQM_MID_GREY_DC = 1024.0
DCT_BASIS = tuple(
    tuple(math.sqrt((2 if k else 1) / 8) * math.cos((2 * n + 1) * k * math.pi / 16) for n in range(8))
    for k in range(8)
)
MPEG2_INTRA_MATRIX = (
    (8, 16, 19, 22, 26, 27, 29, 34),
    (16, 16, 22, 24, 27, 29, 34, 37),
    (19, 22, 26, 27, 29, 34, 34, 38),
    (22, 22, 26, 27, 29, 34, 37, 40),
    (22, 26, 27, 29, 32, 35, 40, 48),
    (26, 27, 29, 32, 35, 40, 48, 58),
    (26, 27, 29, 34, 38, 46, 56, 69),
    (27, 29, 35, 38, 46, 56, 69, 83),
)


def ssim_constants(peak: float) -> tuple[float, float]:
    return (_K1 * peak) ** 2, (_K2 * peak) ** 2


def ssim_ffmpeg_constants(peak: float) -> tuple[float, float]:
    """FFmpeg's C1 and C2, which apply to sums over 64 samples. It rounds them to whole numbers."""
    c1, c2 = ssim_constants(peak)
    scaled = c1 * 64, c2 * 64 * 63
    return (round(scaled[0]), round(scaled[1])) if peak >= 255 else scaled


class Shrinking(NamedTuple):
    """Means of `factor` x `factor` boxes, the first of which starts `top` and `left` outside the plane."""

    factor: int
    height: int
    width: int
    top: int
    left: int
    mirror: bool
    """Whether samples outside the plane mirror those inside; otherwise they are zero."""


def halving(height: int, width: int) -> Shrinking:
    """The step between MS-SSIM's scales. As in pytorch-msssim, an odd side gains a zero at its start."""
    return Shrinking(2, (height + 1) // 2, (width + 1) // 2, height % 2, width % 2, mirror=False)


def downscale_factor(asked: int | str, height: int, width: int) -> int:
    """`auto` brings the shorter side near 256, as Wang's script and libvmaf do."""
    return max(1, (min(height, width) + 128) // 256) if asked == "auto" else int(asked)


def downscaling(height: int, width: int, factor: int) -> Shrinking:
    """SSIM's optional first step, with the sizes and the box positions of libvmaf's `float_ssim`."""
    sizes = height // factor + height % 2, width // factor + width % 2
    return Shrinking(factor, *sizes, factor // 2, factor // 2, mirror=True)
