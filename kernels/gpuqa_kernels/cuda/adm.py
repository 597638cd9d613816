"""ADM, one launch for each scale. Only the next scale's picture is stored.

A lane walks down one column of coefficients, and takes its neighbours' masking by warp shuffles. So the first
and last of each 32 lanes only serve the others.
"""

import torch
import triton
import triton.language as tl

from gpuqa_kernels.cuda.strips import GROUP, from_lane
from gpuqa_kernels.cuda.tiling import add_to_mean, ceil_div, for_any_layout, launch, locate
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.adm import (
    HIGH_TAPS,
    LEAST_COSINE_SQUARED,
    LOW_TAPS,
    MASKING,
    ROUNDINGS,
    SUMS,
    fixed_point,
    needed_part,
)
from gpuqa_kernels.vmaf.vif import LEAST_SIDE

_LOW, _HIGH, _MASKING = tl.constexpr(LOW_TAPS), tl.constexpr(HIGH_TAPS), tl.constexpr(MASKING)
_LEAST_COSINE_SQUARED = tl.constexpr(LEAST_COSINE_SQUARED)
_COLUMNS_OUT = tl.constexpr(SUMS * len(ROUNDINGS))
_WHOLE = tl.constexpr(2.0**23)  # From here on, float32 holds only whole numbers.
_SPANS = "first_row", "end_row", "first_column", "end_column"


@triton.jit
def _inside(index: tl.tensor, size: tl.tensor) -> tl.tensor:
    """Mirrored: at the start without the edge, and at the end with it. Idle lanes stay inside too."""
    return tl.maximum(tl.minimum(tl.abs(index), 2 * size - 1 - index), 0)


@triton.jit
def _filtered(taps: tl.tuple, WEIGHTS: tl.constexpr, shift: tl.tensor, SUM: tl.constexpr) -> tl.tensor:
    total = tl.zeros(taps[0].shape, SUM) + (1 << shift >> 1)
    for tap in tl.static_range(4):
        total += taps[tap].to(SUM) * WEIGHTS[tap]
    return (total >> shift).to(tl.int32)


@triton.jit
def _sources(index: tl.tensor, size: tl.tensor) -> tl.tuple:
    """The four rows or columns that a coefficient is made from."""
    first = 2 * _inside(index, (size + 1) // 2) - 1
    return _inside(first, size), _inside(first + 1, size), _inside(first + 2, size), _inside(first + 3, size)


@triton.jit
def _wavelet(
    picture: tl.tensor, row: tl.tensor, rows: tl.tuple, columns: tl.tuple, shifts: tl.tuple
) -> tl.tuple:
    """The next scale's sample, and the horizontal, vertical and diagonal coefficients."""
    IS_FIRST: tl.constexpr = picture.dtype.element_ty != tl.int32
    SUM: tl.constexpr = tl.int32 if IS_FIRST else tl.int64
    starts = (
        picture + rows[0] * row,
        picture + rows[1] * row,
        picture + rows[2] * row,
        picture + rows[3] * row,
    )
    lows: tl.tuple = ()
    highs: tl.tuple = ()
    for column in tl.static_range(4):
        taps: tl.tuple = ()
        for tap in tl.static_range(4):
            sample = tl.load(starts[tap] + columns[column])
            taps += (sample.to(tl.int32) - (1 << shifts[0] - 1) if IS_FIRST else sample,)
        lows += (_filtered(taps, _LOW, shifts[0], SUM),)
        highs += (_filtered(taps, _HIGH, shifts[0], SUM),)
    horizontal, diagonal = _filtered(highs, _LOW, shifts[1], SUM), _filtered(highs, _HIGH, shifts[1], SUM)
    smooth, vertical = _filtered(lows, _LOW, shifts[1], SUM), _filtered(lows, _HIGH, shifts[1], SUM)
    return smooth, (horizontal, vertical, diagonal)


@triton.jit
def _product(first: tl.tuple, second: tl.tuple) -> tl.tensor:
    """The dot product of two edges, rounded once to float32."""
    exact = first[0].to(tl.int64) * second[0] + first[1].to(tl.int64) * second[1]
    return exact.to(tl.float32).to(tl.float64)


@triton.jit
def _same_direction(ref: tl.tuple, dist: tl.tuple) -> tl.tensor:
    dot = _product(ref, dist)
    return dot * tl.abs(dot) >= _product(ref, ref) * _LEAST_COSINE_SQUARED * _product(dist, dist)


@triton.jit
def _scaled(bands: tl.tuple, unit: float) -> tl.tuple:
    return bands[0].to(tl.float32) * unit, bands[1].to(tl.float32) * unit, bands[2].to(tl.float32) * unit


@triton.jit
def _decouple(
    ref: tl.tuple, dist: tl.tuple, sharpened: tl.tensor, weights: tl.tuple, limit: float, gain: float
) -> tl.tuple:
    """The weighted sizes of the restored and the added coefficients."""
    restored: tl.tuple = ()
    added: tl.tuple = ()
    for band in tl.static_range(3):
        most, part = ref[band] * tl.where(sharpened, limit, 1.0), dist[band] * tl.where(sharpened, 1.0, gain)
        part = tl.minimum(tl.maximum(part, tl.minimum(most, 0.0)), tl.maximum(most, 0.0))
        restored += (tl.abs(part) * weights[band],)
        added += (tl.abs(dist[band] - part) * weights[band],)
    return restored, added


@triton.jit
def _cube(values: tl.tensor, offset: float, step: float) -> tl.tensor:
    """With the square, plus `offset`, rounded to a multiple of `step`."""
    return (values * values + offset + step * _WHOLE - step * _WHOLE) * values


@triton.jit
def _mask(
    state: tl.tuple, bands: tl.tuple, masker: tl.tuple, counts: tl.tensor, slack: float, step: float
) -> tl.tuple:
    """Take in a row, which completes the masking of the one before.

    `state` has the sums, that row's bands, its threshold so far, and its masker's sum across.
    """
    sums, waiting, threshold, above = state
    centre = masker[0] + masker[1] + masker[2]
    across = from_lane(centre, -1) + centre + from_lane(centre, 1)
    grown: tl.tuple = ()
    for band in tl.static_range(3):
        excess = tl.maximum(waiting[band] - ((threshold + across) * _MASKING - slack), 0.0)
        grown += (sums[band] + tl.where(counts, _cube(excess, 0.0, step), 0.0),)
    return grown, bands, above + across + centre, across


@for_any_layout(*_SPANS, "halves", "shift_down", "shift_across")
def adm_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    out: tl.tensor, halves: tl.tensor, first_row: int, end_row: int, first_column: int, end_column: int,
    shift_down: int, shift_across: int, unit: float, straight: float, diagonal: float, limit: float,
    reference_square: float, square: float, slack: float, gain: float,
    WITH_ADDED: tl.constexpr, LANES: tl.constexpr,
) -> None:  # fmt: skip
    frame, top, place = locate(programs, across, band_rows, LANES)
    ref, dist, weights = ref + frame * ref_frame, dist + frame * dist_frame, (straight, straight, diagonal)
    half_height, half_width = (height + 1) // 2, (width + 1) // 2
    x = place // GROUP * (GROUP - 2) + place % GROUP - 1
    gives = (place % GROUP > 0) & (place % GROUP < GROUP - 1) & (x < half_width)
    offset = 0.0 if ref.dtype.element_ty != tl.int32 else reference_square / 2
    zeros = (tl.zeros((LANES,), tl.float32),) * 3
    reference, counted = zeros, gives & False
    restored_state = zeros, zeros, zeros[0], zeros[0]
    added_state, columns = restored_state, _sources(x, width)
    for step in range(-1, band_rows + 1):
        y = top.to(tl.int32) + step
        rows = _sources(y, height)
        smooth, of_ref = _wavelet(ref, ref_row, rows, columns, (shift_down, shift_across))
        distorted, of_dist = _wavelet(dist, dist_row, rows, columns, (shift_down, shift_across))
        is_own = gives & (step >= 0) & (step < band_rows) & (y < half_height)
        at = halves + (2 * frame * half_height + y) * half_width + x
        tl.store(at, smooth, is_own)
        tl.store(at + half_height * half_width, distorted, is_own)
        sharpened = _same_direction(of_ref, of_dist) & (limit > 1)
        of_ref, of_dist = _scaled(of_ref, unit), _scaled(of_dist, unit)
        restored, added = _decouple(of_ref, of_dist, sharpened, weights, limit, gain)
        restored_state = _mask(restored_state, restored, added, counted, slack, square)
        if WITH_ADDED:
            added_state = _mask(added_state, added, restored, counted, slack, square)
        counted = is_own & (y >= first_row) & (y < end_row) & (x >= first_column) & (x < end_column)
        grown: tl.tuple = ()
        for band in tl.static_range(3):
            grown += (
                reference[band]
                + tl.where(counted, _cube(tl.abs(of_ref[band]), offset, reference_square), 0.0),
            )
        reference = grown
    out, count = out + frame * _COLUMNS_OUT, (end_row - first_row) * (end_column - first_column)
    for band in tl.static_range(3):
        add_to_mean(
            out + band, reference[band] * (weights[band] * weights[band] * weights[band]), count, 0.0, 1024.0
        )
        add_to_mean(out + 3 + band, restored_state[0][band], count, 0.0, 1024.0)
        if WITH_ADDED:
            add_to_mean(out + 6 + band, added_state[0][band], count, 0.0, 1024.0)


def adm(frames: Frames) -> torch.Tensor:
    """`[N, 36]`, as the definition."""
    (ref, dist), workspace, options = frames.planes(LEAST_SIDE), Workspace.of(frames), frames.options
    (down, pooled_rows), (across, pooled_columns) = map(needed_part, ref.shape[1:])
    ref, dist, out = (
        ref[:, down, across],
        dist[:, down, across],
        workspace.results(len(ref), SUMS * len(ROUNDINGS)),
    )
    for scale, (rows, columns) in enumerate(zip(pooled_rows, pooled_columns, strict=True)):
        height, width = ((side + 1) // 2 for side in ref.shape[1:])
        halves, weights = (
            workspace.buffer(len(ref), (2, height, width), torch.int32),
            options["weights"][scale],
        )
        launch(
            adm_kernel, ref, dist, rows=height, across=ceil_div(width, GROUP.value - 2) * GROUP.value,
            band_rows=16, out=out[:, scale * SUMS :], halves=halves,
            **fixed_point(scale, int(frames.peak).bit_length())._asdict(),
            straight=weights[0], diagonal=weights[1], limit=options["gain_limit"],
            WITH_ADDED=options["added"], **ROUNDINGS[scale]._asdict(),
            **dict(zip(_SPANS, (rows.start, rows.stop, columns.start, columns.stop), strict=True)),
        )  # fmt: skip
        ref, dist = halves.unbind(1)
    return out
