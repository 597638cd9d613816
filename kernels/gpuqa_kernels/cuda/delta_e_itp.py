"""Delta E ITP. PQ's curves are written about the value 1, where float32 would otherwise lose their digits."""

import math

import torch
import triton
import triton.language as tl

from gpuqa_kernels.cuda.colour import (
    OWN_SETTINGS,
    clipped,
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

_M1, _M2, _BELOW_ONE, _C3 = map(tl.constexpr, (PQ_M1, PQ_M2, 1 - PQ_C1, PQ_C3))
_A, _B, _C, _SYSTEM_GAMMA = map(tl.constexpr, (HLG_A, HLG_B, HLG_C, HLG_SYSTEM_GAMMA))
_LUMINANCE, _ITP, _LN2 = map(tl.constexpr, (BT2020_LUMINANCE, sum(ITP, ()), math.log(2)))


@triton.jit
def _from_pq(signal: tl.tensor) -> tl.tensor:
    x = tl.log2(tl.maximum(signal, 1e-7)) * (_LN2 / _M2)
    root_less_one = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    return power((root_less_one + _BELOW_ONE) / (-root_less_one * _C3 + _BELOW_ONE), 1 / _M1)


@triton.jit
def _to_pq(light: tl.tensor) -> tl.tensor:
    root = power(light, _M1)
    short_of_one = (1 - root) * _BELOW_ONE  # Over 1 + C3 root.
    t = short_of_one / (short_of_one - 2 * (1 + root * _C3))
    return tl.exp2(t * (2 + t * t * (2 / 3 + t * t * (2 / 5 + t * t * (2 / 7)))) * (_M2 / _LN2))


@triton.jit
def _lms(signal: tl.tuple, settings: tl.tuple, FIRST: tl.constexpr, CURVE: tl.constexpr) -> tl.tuple:
    """From `settings[FIRST]` on stand the matrix and the gamma curve."""
    light: tl.tuple = ()
    for channel in tl.static_range(3):
        value = clipped(signal[channel])
        if CURVE == "pq":
            light += (_from_pq(value),)
        elif CURVE == "hlg":
            bright = (tl.exp2((value - _C) * (1 / (_A * _LN2))) + _B) * (1 / 12)
            light += (tl.where(value > 0.5, bright, value * value * (1 / 3)),)
        else:
            light += (from_gamma(value, settings[FIRST + 9], settings[FIRST + 10]),)
    if CURVE == "hlg":
        gain = power(
            light[0] * _LUMINANCE[0] + light[1] * _LUMINANCE[1] + light[2] * _LUMINANCE[2], _SYSTEM_GAMMA - 1
        )
        light = light[0] * gain, light[1] * gain, light[2] * gain
    lms = mixed(settings, light, FIRST)
    return _to_pq(lms[0]), _to_pq(lms[1]), _to_pq(lms[2])


@triton.jit
def _distance(one: tl.tuple, two: tl.tuple) -> tl.tensor:
    i, t, p = mixed(_ITP, (one[0] - two[0], one[1] - two[1], one[2] - two[2]))
    return tl.sqrt(i * i + t * t + p * p)


@for_any_colour_layout()
def delta_e_itp_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    ref_u: tl.tensor, ref_v: tl.tensor, ref_uv_frame: tl.int64, ref_uv_row: tl.int64,
    dist_u: tl.tensor, dist_v: tl.tensor, dist_uv_frame: tl.int64, dist_uv_row: tl.int64,
    x_shift: int, y_shift: int, table: tl.tensor,
    out: tl.tensor, REF_CURVE: tl.constexpr, DIST_CURVE: tl.constexpr, LANES: tl.constexpr,
) -> None:  # fmt: skip
    frame, top, x = locate(programs, across, band_rows, LANES)
    of_ref = planes_of(frame, ref, ref_frame, ref_row, ref_u, ref_v, ref_uv_frame, ref_uv_row)
    of_dist = planes_of(frame, dist, dist_frame, dist_row, dist_u, dist_v, dist_uv_frame, dist_uv_row)
    settings, total = numbers(table, OWN_SETTINGS + 22), tl.zeros((LANES,), tl.float32)
    for step in range(band_rows):
        y = tl.minimum(top + step, height - 1)
        one = _lms(read_rgb(of_ref, y, x, (x_shift, y_shift), settings), settings, OWN_SETTINGS, REF_CURVE)
        two = _lms(
            read_rgb(of_dist, y, x, (x_shift, y_shift), settings), settings, OWN_SETTINGS + 11, DIST_CURVE
        )
        total += tl.where(top + step < height, _distance(one, two), 0.0)
    add_to_mean(out + frame, total, height * width, 0.0, 512.0)


def delta_e_itp(frames: Frames) -> torch.Tensor:
    """The mean colour difference `[N, 1]`."""
    settings, curves = list[float](), []
    for transfer, to_lms in lights(frames.options):
        settings += *to_lms.ravel().tolist(), *GAMMAS.get(transfer, (0, 0))
        curves.append("gamma" if transfer in GAMMAS else transfer)
    return mean_distance(delta_e_itp_kernel, frames, settings, REF_CURVE=curves[0], DIST_CURVE=curves[1])
