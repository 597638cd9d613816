"""CIEDE2000. Hues are unit vectors rather than angles, so nothing needs an arctangent or a cosine."""

import math
from typing import Any

import numpy as np

from gpuqa_kernels.cpu.colour_rows import (
    SPAN,
    from_gamma,
    load_colour,
    matrix_at,
    mean_distance,
    mixed,
    store_colour,
    summing_distances,
)
from gpuqa_kernels.cpu.maths import cube_root, exp2
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.simd import LANES, Lanes, Pointer, Samples, inlined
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

_KNEE, _OFFSET = GAMMA
_TINY = 1e-12


@inlined
def _compressed(share: Lanes) -> Lanes:
    root = cube_root(simd.maximum(share, LAB_EPSILON))
    return simd.where(share > LAB_EPSILON, root, share * (LAB_KAPPA / 116) + 16 / 116)


@inlined
def _to_lab(lines: Pointer, count: int, settings: Pointer) -> None:
    for line in range(0, 3 * SPAN, SPAN):
        for at in range(line, line + count, 4 * LANES):
            simd.store(lines, at, from_gamma(simd.load(lines, at, simd.FOUR_FLOATS), _KNEE, _OFFSET))
    to_xyz = matrix_at(settings, 0)
    for at in range(0, count, LANES):
        store_colour(lines, at, mixed(to_xyz, load_colour(lines, at)))
    for line in range(0, 3 * SPAN, SPAN):
        for at in range(line, line + count, 4 * LANES):
            simd.store(lines, at, _compressed(simd.load(lines, at, simd.FOUR_FLOATS)))
    for at in range(0, count, LANES):
        x, y, z = load_colour(lines, at)
        store_colour(lines, at, (116 * y - 16, 500 * (x - y), 200 * (y - z)))


@inlined
def _length(x: Lanes, y: Lanes) -> Lanes:
    return simd.sqrt(x * x + y * y + _TINY)


@inlined
def _vividness(chroma: Lanes) -> Lanes:
    """sqrt(C^7 / (C^7 + 25^7))."""
    c = simd.maximum(chroma, 0.01) * (1 / 25)
    seventh = (c * c) * (c * c) * (c * c * c)
    return simd.sqrt(seventh / (seventh + 1))


@inlined
def _hue_weight(x: Lanes, y: Lanes) -> Lanes:
    weight, cosine, sine = simd.spread(1, x), x, y
    for n in range(4):
        weight += cosine * HUE_FACTORS[n][0] + sine * HUE_FACTORS[n][1]
        cosine, sine = cosine * x - sine * y, sine * x + cosine * y
    return weight


@inlined
def _blue_turn(x: Lanes, y: Lanes) -> Lanes:
    """sin(60 degrees * exp(-((hue - 275) / 25)^2)), with the angle's square as a series in 1 - its cosine."""
    z = 1 - x * BLUE[0] - y * BLUE[1]
    square = z * (2 + z * (1 / 3 + z * (4 / 45 + z * (1 / 35 + z * (16 / 1575)))))
    angle = exp2(simd.maximum(square * BLUE_FALL, -30)) * (math.pi / 3)
    return angle * (1 - angle * angle * (1 / 6 - angle * angle * (1 / 120 - angle * angle * (1 / 5120))))


@inlined
def _distance(one: Lanes, two: Lanes) -> Lanes:
    stretch = 1.5 - 0.5 * _vividness(0.5 * (_length(one[1], one[2]) + _length(two[1], two[2])))
    c1, c2 = _length(one[1] * stretch, one[2]), _length(two[1] * stretch, two[2])
    # Each hue's vector times both chromas. Their sum points to the mean hue, and their gap is the chord.
    x1, y1, x2, y2 = one[1] * stretch * c2, one[2] * c2, two[1] * stretch * c1, two[2] * c1
    gap_x, gap_y = (
        (two[1] - one[1]) * stretch * c1 - one[1] * stretch * (c2 - c1),
        (two[2] - one[2]) * c1 - one[2] * (c2 - c1),
    )
    chord = simd.sqrt((gap_x * gap_x + gap_y * gap_y) / (c1 * c2))
    chord = simd.where(x1 * y2 >= x2 * y1, chord, 0 - chord)
    to_unit = 1 / simd.sqrt((x1 + x2) * (x1 + x2) + (y1 + y2) * (y1 + y2) + _TINY * _TINY)
    x, y, mean_chroma = (x1 + x2) * to_unit, (y1 + y2) * to_unit, 0.5 * (c1 + c2)
    off_middle = (0.5 * (one[0] + two[0]) - 50) * (0.5 * (one[0] + two[0]) - 50)
    spread = simd.sqrt(20 + off_middle)
    lightness = (two[0] - one[0]) * spread / (K_L * (spread + 0.015 * off_middle))
    chroma = (c2 - c1) / (K_C * (1 + 0.045 * mean_chroma))
    hue = chord / (K_H * (1 + 0.015 * mean_chroma * _hue_weight(x, y)))
    rotation = 2 * _vividness(mean_chroma) * _blue_turn(x, y)
    return simd.sqrt(lightness * lightness + chroma * chroma + hue * (hue - rotation * chroma))


def build(samples: Samples) -> Any:
    return summing_distances(samples, _to_lab, 9, _distance)


def ciede2000(frames: Frames) -> np.ndarray:
    """The mean colour difference `[N, 1]`."""
    return mean_distance(build, frames, [*xyz_matrices(frames.options).flat])
