"""CIEDE2000. Hues are unit vectors rather than angles, so nothing needs an arctangent."""

import math

import torch
import triton
import triton.language as tl

from gpuqa_kernels.cuda.colour import (
    OWN_SETTINGS,
    for_any_colour_layout,
    from_gamma,
    mean_distance,
    mixed,
    planes_of,
    power,
    read_rgb,
)
from gpuqa_kernels.cuda.tiling import add_to_mean, locate
from gpuqa_kernels.cuda.tuples import numbers
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual.ciede2000 import (
    BLUE,
    BLUE_FALL,
    GAMMA,
    HUE_FACTORS,
    K_C,
    K_H,
    K_L,
    LAB_EPSILON,
    LAB_KAPPA,
    xyz_matrices,
)

_HUE_FACTORS = tl.constexpr(sum(HUE_FACTORS, ()))
_KNEE, _OFFSET, _K_L, _K_C, _K_H = map(tl.constexpr, (*GAMMA, K_L, K_C, K_H))
_EPSILON, _KAPPA, _BLUE, _BLUE_FALL = map(tl.constexpr, (LAB_EPSILON, LAB_KAPPA, BLUE, BLUE_FALL))
_SIXTY_DEGREES = tl.constexpr(math.pi / 3)


@triton.jit
def _cube_root(values: tl.tensor) -> tl.tensor:
    """A Newton step removes the error of the hardware's exponential, which a* would magnify 500 times."""
    inverse_square = power(values, -2 / 3)
    root = values * inverse_square
    return root + (values - root * root * root) * (inverse_square * (1 / 3))


@triton.jit
def _lab(signal: tl.tuple, settings: tl.tuple, SIDE: tl.constexpr) -> tl.tuple:
    light: tl.tuple = ()
    for channel in tl.static_range(3):
        light += (from_gamma(signal[channel], _KNEE, _OFFSET),)
    shares = mixed(settings, light, OWN_SETTINGS + 9 * SIDE)
    f: tl.tuple = ()
    for channel in tl.static_range(3):
        share = shares[channel]
        root = _cube_root(tl.maximum(share, _EPSILON))
        f += (tl.where(share > _EPSILON, root, share * (_KAPPA / 116) + 16 / 116),)
    return 116 * f[1] - 16, 500 * (f[0] - f[1]), 200 * (f[1] - f[2])


@triton.jit
def _length(x: tl.tensor, y: tl.tensor) -> tl.tensor:
    return tl.sqrt(x * x + y * y + 1e-12)


@triton.jit
def _vividness(chroma: tl.tensor) -> tl.tensor:
    """sqrt(C^7 / (C^7 + 25^7))."""
    c = chroma * (1 / 25)
    seventh = (c * c) * (c * c) * (c * c * c)
    return tl.sqrt(seventh / (seventh + 1))


@triton.jit
def _hue_terms(x: tl.tensor, y: tl.tensor) -> tl.tuple:
    """The hue's weight, and the sine that turns the axes among the blues."""
    weight, cosine, sine = tl.full(x.shape, 1, tl.float32), x, y
    for n in tl.static_range(4):
        weight += cosine * _HUE_FACTORS[2 * n] + sine * _HUE_FACTORS[2 * n + 1]
        cosine, sine = cosine * x - sine * y, sine * x + cosine * y
    z = 1 - x * _BLUE[0] - y * _BLUE[1]  # The square of the angle from blue is a series in this.
    square = z * (2 + z * (1 / 3 + z * (4 / 45 + z * (1 / 35 + z * (16 / 1575)))))
    angle = tl.exp2(square * _BLUE_FALL) * _SIXTY_DEGREES
    a2 = angle * angle
    return weight, angle * (1 - a2 * (1 / 6 - a2 * (1 / 120 - a2 * (1 / 5120))))


@triton.jit
def _distance(one: tl.tuple, two: tl.tuple) -> tl.tensor:
    stretch = 1.5 - 0.5 * _vividness(0.5 * (_length(one[1], one[2]) + _length(two[1], two[2])))
    a1, a2, b1, b2 = one[1] * stretch, two[1] * stretch, one[2], two[2]
    c1, c2 = _length(a1, b1), _length(a2, b2)
    # The gap between the hues' vectors and their sum, each times both chromas.
    gap_x, gap_y = (two[1] - one[1]) * stretch * c1 - a1 * (c2 - c1), (b2 - b1) * c1 - b1 * (c2 - c1)
    x, y, mean_chroma = a1 * c2 + a2 * c1, b1 * c2 + b2 * c1, 0.5 * (c1 + c2)
    chord = tl.sqrt((gap_x * gap_x + gap_y * gap_y) / (c1 * c2)) * tl.where(a1 * b2 >= a2 * b1, 1.0, -1.0)
    to_unit, off_middle = tl.rsqrt(x * x + y * y + 1e-24), 0.5 * (one[0] + two[0]) - 50
    weight, turn = _hue_terms(x * to_unit, y * to_unit)
    square = off_middle * off_middle
    lightness = (two[0] - one[0]) / ((1 + 0.015 * square * tl.rsqrt(20 + square)) * _K_L)
    chroma = (c2 - c1) / ((1 + 0.045 * mean_chroma) * _K_C)
    hue = chord / ((1 + 0.015 * mean_chroma * weight) * _K_H)
    return tl.sqrt(
        lightness * lightness + chroma * chroma + hue * (hue - 2 * _vividness(mean_chroma) * turn * chroma)
    )


@for_any_colour_layout()
def ciede2000_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    ref_u: tl.tensor, ref_v: tl.tensor, ref_uv_frame: tl.int64, ref_uv_row: tl.int64,
    dist_u: tl.tensor, dist_v: tl.tensor, dist_uv_frame: tl.int64, dist_uv_row: tl.int64,
    x_shift: int, y_shift: int, table: tl.tensor,
    out: tl.tensor, LANES: tl.constexpr,
) -> None:  # fmt: skip
    frame, top, x = locate(programs, across, band_rows, LANES)
    of_ref = planes_of(frame, ref, ref_frame, ref_row, ref_u, ref_v, ref_uv_frame, ref_uv_row)
    of_dist = planes_of(frame, dist, dist_frame, dist_row, dist_u, dist_v, dist_uv_frame, dist_uv_row)
    settings, total = numbers(table, OWN_SETTINGS + 18), tl.zeros((LANES,), tl.float32)
    for step in range(band_rows):
        y = tl.minimum(top + step, height - 1)
        one = _lab(read_rgb(of_ref, y, x, (x_shift, y_shift), settings), settings, 0)
        two = _lab(read_rgb(of_dist, y, x, (x_shift, y_shift), settings), settings, 1)
        total += tl.where(top + step < height, _distance(one, two), 0.0)
    add_to_mean(out + frame, total, height * width, 0.0, 128.0)


def ciede2000(frames: Frames) -> torch.Tensor:
    """The mean colour difference `[N, 1]`."""
    return mean_distance(ciede2000_kernel, frames, xyz_matrices(frames.options).ravel().tolist())
