"""SSIMULACRA2, a scale and a channel at a time. A lane walks down two columns, with eight rows in registers.

As for SSIM, the maps are the sum s and the difference e of the two pictures, and their squares. Only the
next scale's L, M and S are stored; they are linear in RGB, so they can be halved in its place.
"""

import numpy as np
import torch
import triton
import triton.language as tl

from gpuqa_kernels.cuda.colour import (
    OWN_SETTINGS,
    clipped,
    colour_arguments,
    for_any_colour_layout,
    from_gamma,
    mixed,
    planes_of,
    power,
    read_rgb,
)
from gpuqa_kernels.cuda.strips import GROUP, filter_across, from_lane, lanes_across
from gpuqa_kernels.cuda.tiling import launch, locate, tiling
from gpuqa_kernels.cuda.tuples import numbers
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual.colour import GAMMAS
from gpuqa_kernels.perceptual.ssimulacra2 import (
    BLUR,
    C2,
    LEAST_SIDE,
    OPSIN,
    OPSIN_BIAS,
    REACH,
    XYB,
    XYB_OFFSETS,
    norm_weights,
    opsin_matrices,
    scale_shapes,
    weighty_channels,
)

_BLUR, _REACH, _C2, _BIAS = map(tl.constexpr, (BLUR, REACH, C2, OPSIN_BIAS))
_OPSIN = tl.constexpr(sum(OPSIN, ()))
_CHANNEL = tl.constexpr(OWN_SETTINGS.value + 2)  # In the table: its three weights and its offset.
_OPSINS = tl.constexpr(_CHANNEL.value + 4)
_SUMS = tl.constexpr(6)  # Three errors, then their fourth powers.
_BAND_ROWS = 48


@triton.jit
def _read_lms(
    planes: tl.tuple,
    y: tl.tensor,
    x: tl.tensor,
    shifts: tl.tuple,
    settings: tl.tuple,
    SIDE: tl.constexpr,
    WIDE: tl.constexpr,
) -> tl.tuple:
    if planes[0].dtype.element_ty == tl.float32:  # A smaller scale, whose three planes are alike.
        at = y * planes[3] + x
        lms = tl.load(planes[0] + at), tl.load(planes[1] + at), tl.load(planes[2] + at)
    else:
        signal = read_rgb(planes, y, x, shifts, settings)
        light: tl.tuple = ()
        for channel in tl.static_range(3):
            light += (
                from_gamma(clipped(signal[channel]), settings[OWN_SETTINGS], settings[OWN_SETTINGS + 1]),
            )
        # Constants take no registers.
        unbiased = mixed(settings, light, _OPSINS + 9 * SIDE) if WIDE else mixed(_OPSIN, light)
        lms = unbiased[0] + _BIAS, unbiased[1] + _BIAS, unbiased[2] + _BIAS
    return lms


@triton.jit
def _sum_and_difference(lms: tl.tuple, settings: tl.tuple, is_inside: tl.tensor) -> tl.tuple:
    """From both pictures' L, M and S to s and e of the channel. Outside the picture, zero."""
    s, e = 2 * settings[_CHANNEL + 3], 0.0
    for cone in tl.static_range(3):
        r, d = power(lms[cone], 1 / 3), power(lms[3 + cone], 1 / 3)
        s, e = s + (r + d) * settings[_CHANNEL + cone], e + (r - d) * settings[_CHANNEL + cone]
    return tl.where(is_inside, s, 0.0), tl.where(is_inside, e, 0.0)


@triton.jit
def _blurred(rows: tl.tuple, MAP: tl.constexpr) -> tl.tuple:
    """For each of the lane's two results: a map's mean, its mean square, and its value in the middle."""
    means: tl.tuple = ()
    squares: tl.tuple = ()
    centres: tl.tuple = ()
    for column in tl.static_range(2):
        middle = rows[_REACH][column][MAP]
        mean, square = middle * _BLUR[_REACH], middle * middle * _BLUR[_REACH]
        for tap in tl.static_range(_REACH):
            up, down = rows[tap][column][MAP], rows[2 * _REACH - tap][column][MAP]
            mean += (up + down) * _BLUR[tap]
            square += (up * up + down * down) * _BLUR[tap]
        means += (mean,)
        squares += (square,)
        centres += (from_lane(middle, _REACH // 2),)
    return filter_across(means, _BLUR, _REACH), filter_across(squares, _BLUR, _REACH), centres


@triton.jit
def _with_errors(totals: tl.tuple, rows: tl.tuple, counts: tl.tuple) -> tl.tuple:
    s, ss, own_s = _blurred(rows, 0)
    e, ee, own_e = _blurred(rows, 1)
    for at in tl.static_range(2):
        shift, detail_s, detail_e = e[at] * e[at], own_s[at] - s[at], own_e[at] - e[at]
        structure = (ee[at] - shift) / (0.5 * ((ss[at] - s[at] * s[at]) + (ee[at] - shift)) + _C2)
        of_ref, of_dist = tl.abs(detail_s + detail_e), tl.abs(detail_s - detail_e)
        errors = (
            shift + structure * (1 - shift),
            (of_dist - of_ref) / (2 + of_ref),
            (of_ref - of_dist) / (2 + of_ref),
        )
        added: tl.tuple = ()
        for which in tl.static_range(_SUMS):
            error = tl.where(counts[at], tl.maximum(errors[which % 3], 0.0), 0.0)
            added += (totals[which] + (error if which < 3 else (error * error) * (error * error)),)
        totals = added
    return totals


@for_any_colour_layout("out_frame", "out_program", "halving")
def ssimulacra2_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    ref_u: tl.tensor, ref_v: tl.tensor, ref_uv_frame: tl.int64, ref_uv_row: tl.int64,
    dist_u: tl.tensor, dist_v: tl.tensor, dist_uv_frame: tl.int64, dist_uv_row: tl.int64,
    x_shift: int, y_shift: int, table: tl.tensor,
    halves: tl.tensor, halving: int, out: tl.tensor, out_frame: int, out_program: int,
    WIDE: tl.constexpr, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """Each program stores its own sums: those of fourth powers are too small to add exactly in any order."""
    frame, top, place = locate(programs, across, band_rows, LANES)
    of_ref = planes_of(frame, ref, ref_frame, ref_row, ref_u, ref_v, ref_uv_frame, ref_uv_row)
    of_dist = planes_of(frame, dist, dist_frame, dist_row, dist_u, dist_v, dist_uv_frame, dist_uv_row)
    settings, top, lane = numbers(table, _OPSINS + 18), top.to(tl.int32), place % GROUP
    x, shifts = (place // GROUP * (GROUP - _REACH) + lane) * 2, (x_shift, y_shift)  # Of the first result.
    half_height, half_width = (height + 1) // 2, (width + 1) // 2
    owns = (halving > 0) & (lane >= _REACH // 2) & (lane < GROUP - _REACH // 2) & (x - _REACH < width)
    halves += frame * 6 * half_height * half_width + (x - _REACH) // 2
    zero = tl.zeros((LANES,), tl.float32)
    older, above, totals = (((zero,) * 2,) * 2,) * (2 * _REACH), (zero,) * 6, (zero,) * _SUMS
    for step in range(-_REACH, band_rows + _REACH):
        y = top + step
        row: tl.tuple = ()
        both: tl.tuple = ()
        for column in tl.static_range(2):
            # Reading the nearest sample inside repeats the last row and column, as halving needs.
            near_y = tl.minimum(tl.maximum(y, 0), height - 1)
            near_x = tl.minimum(tl.maximum(x - _REACH + column, 0), width - 1)
            lms = _read_lms(of_ref, near_y, near_x, shifts, settings, 0, WIDE)
            lms += _read_lms(of_dist, near_y, near_x, shifts, settings, 1, WIDE)
            row += (_sum_and_difference(lms, settings, (near_y == y) & (near_x == x - _REACH + column)),)
            both += (lms,)
        stores = owns & (step > 0) & (step < band_rows) & (step % 2 == 1) & (y <= height)
        pairs: tl.tuple = ()
        for plane in tl.static_range(6):
            pairs += (both[0][plane] + both[1][plane],)
            at = halves + (plane * half_height + y // 2) * half_width
            tl.store(at, (pairs[plane] + above[plane]) * 0.25, stores)
        rows, above = older, pairs
        rows += (row,)
        if step >= _REACH:
            gives = (lane < GROUP - _REACH) & (y - _REACH < height)
            totals = _with_errors(totals, rows, (gives & (x < width), gives & (x + 1 < width)))
        older = ()
        for newer in tl.static_range(1, 2 * _REACH + 1):  # Triton's interpreter cannot slice a tuple.
            older += (rows[newer],)
    out += frame * out_frame + tl.program_id(0) % programs * out_program
    for which in tl.static_range(_SUMS):
        tl.store(out + which, tl.sum(totals[which]).to(tl.float64) / (height * width))


def ssimulacra2(frames: Frames) -> torch.Tensor:
    """The weighted sum of the errors' norms, `[N, 1]`."""
    (ref, dist), chroma, workspace = frames.planes(LEAST_SIDE), frames.chroma_planes(), Workspace.of(frames)
    shapes = scale_shapes(*ref.shape[1:])
    bands = [
        {
            "rows": height,
            "across": lanes_across(width, REACH, 2),
            "band_rows": min(_BAND_ROWS, height + height % 2),
        }
        for height, width in shapes
    ]
    parts = workspace.buffer(len(ref), (tiling(**bands[0])[0], len(shapes), 3, _SUMS.value), torch.float64)
    gamma, wanted = GAMMAS[frames.options["transfer"]], weighty_channels(len(shapes))
    opsins = opsin_matrices(frames.options).ravel().tolist()
    for scale, smaller in enumerate([*shapes[1:], None]):
        halves = workspace.buffer(len(ref), (6, *(smaller or (1, 1))), torch.float32)
        for turn, channel in enumerate(np.flatnonzero(wanted[scale]).tolist()):
            launch(
                ssimulacra2_kernel, ref, dist, **bands[scale], halves=halves,
                halving=int(smaller is not None and turn == 0),
                WIDE="primaries" in frames.options and not scale,
                out=parts[:, :, scale, channel], out_frame=parts.stride(0), out_program=parts.stride(1),
                **colour_arguments(frames, chroma, (*gamma, *XYB[channel], XYB_OFFSETS[channel], *opsins)),
            )  # fmt: skip
        ref, dist, chroma = halves[:, 0], halves[:, 3], [halves[:, plane] for plane in (1, 2, 4, 5)]
    weights = workspace.table("weights", lambda: norm_weights(len(shapes)))
    roots = workspace.table("roots", lambda: np.array([[1], [0.25]]))
    return (parts.sum(1).view(len(parts), *weights.shape) ** roots * weights).flatten(1).sum(1, keepdim=True)
