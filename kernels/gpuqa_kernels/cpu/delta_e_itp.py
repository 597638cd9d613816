"""Delta E ITP. PQ's curves are written about the value 1, where float32 would otherwise lose their digits."""

from typing import Any

import numpy as np

from gpuqa_kernels.cpu.colour_rows import (
    SPAN,
    clipped,
    dot,
    from_gamma,
    load_colour,
    matrix_at,
    mean_distance,
    mixed,
    store_colour,
    summing_distances,
)
from gpuqa_kernels.cpu.maths import LN2, exp2, log2, power, small_expm1, twice_atanh
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.simd import LANES, Lanes, Pointer, Samples, inlined
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual.colour import (
    BT2020_LUMINANCE,
    GAMMAS,
    HLG_A,
    HLG_B,
    HLG_C,
    HLG_SYSTEM_GAMMA,
    PQ_C1,
    PQ_C3,
    PQ_M1,
    PQ_M2,
)
from gpuqa_kernels.perceptual.delta_e_itp import ITP, lights


@inlined
def _from_pq(signal: Lanes) -> Lanes:
    root_less_one = small_expm1(log2(simd.maximum(signal, 1e-7)) * (LN2 / PQ_M2))
    return power(
        simd.maximum((1 - PQ_C1) + root_less_one, 0) / ((1 - PQ_C1) - PQ_C3 * root_less_one), 1 / PQ_M1
    )


@inlined
def _to_pq(light: Lanes) -> Lanes:
    root = power(simd.maximum(light, 0), PQ_M1)
    short_of_one = (1 - PQ_C1) * (1 - root)  # Over 1 + C3 root.
    return exp2(twice_atanh(short_of_one / (short_of_one - 2 * (1 + PQ_C3 * root))) * (PQ_M2 / LN2))


@inlined
def _scene_from_hlg(signal: Lanes) -> Lanes:
    bright = (exp2((signal - HLG_C) * (1 / (HLG_A * LN2))) + HLG_B) * (1 / 12)
    return simd.where(signal > 0.5, bright, signal * signal * (1 / 3))


@inlined
def _to_lms(lines: Pointer, count: int, settings: Pointer) -> None:
    is_pq, is_hlg, knee, offset = settings[0] > 0, settings[1] > 0, settings[2], settings[3]
    for line in range(0, 3 * SPAN, SPAN):
        for at in range(line, line + count, 4 * LANES):
            signal = clipped(simd.load(lines, at, simd.FOUR_FLOATS))
            if is_pq:
                simd.store(lines, at, _from_pq(signal))
            else:
                simd.store(lines, at, _scene_from_hlg(signal) if is_hlg else from_gamma(signal, knee, offset))
    matrix = matrix_at(settings, 4)
    for at in range(0, count, LANES):
        light = load_colour(lines, at)
        if is_hlg:
            gain = power(dot(BT2020_LUMINANCE, light), HLG_SYSTEM_GAMMA - 1)
            light = light[0] * gain, light[1] * gain, light[2] * gain
        store_colour(lines, at, mixed(matrix, light))
    for line in range(0, 3 * SPAN, SPAN):
        for at in range(line, line + count, 4 * LANES):
            simd.store(lines, at, _to_pq(simd.load(lines, at, simd.FOUR_FLOATS)))


@inlined
def _distance(one: Lanes, two: Lanes) -> Lanes:
    apart = mixed(ITP, (one[0] - two[0], one[1] - two[1], one[2] - two[2]))
    return simd.sqrt(dot(apart, apart))


def build(samples: Samples) -> Any:
    return summing_distances(samples, _to_lms, 13, _distance)


def delta_e_itp(frames: Frames) -> np.ndarray:
    """The mean colour difference `[N, 1]`."""
    settings: list[float] = []
    for transfer, to_lms in lights(frames.options):
        settings += transfer == "pq", transfer == "hlg", *GAMMAS.get(transfer, (0, 0)), *to_lms.flat
    return mean_distance(build, frames, settings)
