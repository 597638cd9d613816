"""ADM, one launch for each scale. Only the next scale's picture is stored.

A lane walks down one column of coefficients, and takes its neighbours' masking by warp shuffles. So the first
and last of each 32 lanes only serve the others.
"""

import torch
import triton
import triton.language as tl

from gpuqa_kernels.cuda.strips import GROUP, from_lane
from gpuqa_kernels.cuda.tiling import add_to_mean, for_any_layout, launch, locate
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.adm import (
    HIGH_PASS,
    HIGH_TAPS,
    LOW_PASS,
    LOW_TAPS,
    MASKING,
    ROUNDINGS,
    SAME_DIRECTION,
    STEPS_ACROSS,
    SUMS,
    needed_part,
)
from gpuqa_kernels.vmaf.vif import LEAST_SIDE

_LOW, _HIGH, _MASKING = tl.constexpr(LOW_PASS), tl.constexpr(HIGH_PASS), tl.constexpr(MASKING)
_LOW_TAPS, _HIGH_TAPS = tl.constexpr(LOW_TAPS), tl.constexpr(HIGH_TAPS)
_STEP, _SAME_DIRECTION = tl.constexpr(1 / STEPS_ACROSS), tl.constexpr(SAME_DIRECTION)
_COLUMNS_OUT = tl.constexpr(SUMS * len(ROUNDINGS))
_WHOLE = tl.constexpr(2.0**23)  # From here on, float32 holds only whole numbers.
_SPANS = "first_row", "end_row", "first_column", "end_column"


@triton.jit
def _inside(index: tl.tensor, size: tl.tensor) -> tl.tensor:
    """Mirrored: at the start without the edge, and at the end with it. Idle lanes stay inside too."""
    return tl.maximum(tl.minimum(tl.abs(index), 2 * size - 1 - index), 0)


@triton.jit
def _split(taps: tl.tuple, shift: tl.tensor) -> tl.tuple:
    """Integers are rounded by `shift`, exactly: a step there can turn an edge by the degree that matters."""
    a, b, c, d = taps
    if a.dtype == tl.float32:
        low = a * _LOW[0] + b * _LOW[1] + c * _LOW[2] + d * _LOW[3]
        high = (b - a) * _HIGH[0] + (c - b) * _HIGH[1] + (d - c) * _HIGH[2]
    else:
        half = 1 << shift - 1
        low = a * _LOW_TAPS[0] + b * _LOW_TAPS[1] + c * _LOW_TAPS[2] + d * _LOW_TAPS[3] + half >> shift
        high = a * _HIGH_TAPS[0] + b * _HIGH_TAPS[1] + c * _HIGH_TAPS[2] + d * _HIGH_TAPS[3] + half >> shift
    return low, high


@triton.jit
def _sources(index: tl.tensor, size: tl.tensor) -> tl.tuple:
    """The four rows or columns that a coefficient is made from."""
    first = 2 * _inside(index, (size + 1) // 2) - 1
    return _inside(first, size), _inside(first + 1, size), _inside(first + 2, size), _inside(first + 3, size)


@triton.jit
def _wavelet(picture: tl.tensor, row: tl.tensor, rows: tl.tuple, columns: tl.tuple, bits: int) -> tl.tuple:
    """The next scale's sample, and the horizontal, vertical and diagonal coefficients."""
    IS_FIRST: tl.constexpr = picture.dtype.element_ty != tl.float32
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
            taps += (sample.to(tl.int32) - (1 << bits - 1) if IS_FIRST else sample,)
        low, high = _split(taps, bits)
        lows += (low,)
        highs += (high,)
    smooth, vertical = _split(lows, 16)
    horizontal, diagonal = _split(highs, 16)
    unit: tl.constexpr = _STEP if IS_FIRST else 1.0
    return smooth * unit, (horizontal * unit, vertical * unit, diagonal * unit)


@triton.jit
def _decouple(ref: tl.tuple, dist: tl.tuple, weights: tl.tuple, limit: float, gain: float) -> tl.tuple:
    """The weighted sizes of the restored and the added coefficients."""
    dot = ref[0] * dist[0] + ref[1] * dist[1]
    cross = ref[0] * dist[1] - ref[1] * dist[0]
    sharpened = (cross * cross <= dot * tl.abs(dot) * _SAME_DIRECTION) & (limit > 1)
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


@for_any_layout(*_SPANS, "halves", "bits")
def adm_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    out: tl.tensor, halves: tl.tensor, first_row: int, end_row: int, first_column: int, end_column: int,
    bits: int, straight: float, diagonal: float, limit: float,
    reference_square: float, square: float, slack: float, gain: float,
    WITH_ADDED: tl.constexpr, LANES: tl.constexpr,
) -> None:  # fmt: skip
    frame, top, place = locate(programs, across, band_rows, LANES)
    ref, dist, weights = ref + frame * ref_frame, dist + frame * dist_frame, (straight, straight, diagonal)
    half_height, half_width = (height + 1) // 2, (width + 1) // 2
    x = place // GROUP * (GROUP - 2) + place % GROUP - 1
    gives = (place % GROUP > 0) & (place % GROUP < GROUP - 1) & (x < half_width)
    offset = 0.0 if ref.dtype.element_ty != tl.float32 else reference_square / 2
    zeros = (tl.zeros((LANES,), tl.float32),) * 3
    reference, counted = zeros, gives & False
    restored_state = zeros, zeros, zeros[0], zeros[0]
    added_state, columns = restored_state, _sources(x, width)
    for step in range(-1, band_rows + 1):
        y = top.to(tl.int32) + step
        rows = _sources(y, height)
        smooth, ours = _wavelet(ref, ref_row, rows, columns, bits)
        distorted, theirs = _wavelet(dist, dist_row, rows, columns, bits)
        is_own = gives & (step >= 0) & (step < band_rows) & (y < half_height)
        at = halves + (2 * frame * half_height + y) * half_width + x
        tl.store(at, smooth, is_own)
        tl.store(at + half_height * half_width, distorted, is_own)
        restored, added = _decouple(ours, theirs, weights, limit, gain)
        restored_state = _mask(restored_state, restored, added, counted, slack, square)
        if WITH_ADDED:
            added_state = _mask(added_state, added, restored, counted, slack, square)
        counted = is_own & (y >= first_row) & (y < end_row) & (x >= first_column) & (x < end_column)
        grown: tl.tuple = ()
        for band in tl.static_range(3):
            grown += (
                reference[band] + tl.where(counted, _cube(tl.abs(ours[band]), offset, reference_square), 0.0),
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
            workspace.buffer(len(ref), (2, height, width), torch.float32),
            options["weights"][scale],
        )
        launch(
            adm_kernel, ref, dist, rows=height, across=triton.cdiv(width, GROUP.value - 2) * GROUP.value,
            band_rows=16, out=out[:, scale * SUMS :], halves=halves, bits=int(frames.peak).bit_length(),
            straight=weights[0], diagonal=weights[1], limit=options["gain_limit"],
            WITH_ADDED=options["added"], **ROUNDINGS[scale]._asdict(),
            **dict(zip(_SPANS, (rows.start, rows.stop, columns.start, columns.stop), strict=True)),
        )  # fmt: skip
        ref, dist = halves.unbind(1)
    return out
