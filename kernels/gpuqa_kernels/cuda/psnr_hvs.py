"""PSNR-HVS, with eight lanes to a block: each transforms one of its columns, and then one of its rows."""

import numpy as np
import torch
import triton
import triton.language as tl

from gpuqa_kernels.cuda.tiling import for_any_layout, launch, locate, tiling
from gpuqa_kernels.cuda.tuples import columns_of, numbers
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual import psnr_hvs as hvs

_STEP, _SHEAR_BITS = tl.constexpr(hvs.STEP), tl.constexpr(hvs.SHEAR_BITS)
_HALF = tl.constexpr(1 << hvs.SHEAR_BITS - 1)
_EIGHTH, _THREE_SIXTEENTHS = tl.constexpr(hvs.EIGHTH_TURN), tl.constexpr(hvs.THREE_SIXTEENTHS_TURN)
_SCALED_EIGHTH, _LEAST, _MIDDLE = map(tl.constexpr, (hvs.SCALED_EIGHTH_TURN, hvs.LEAST_TURN, hvs.MIDDLE_TURN))


@triton.jit
def _half(x: tl.tensor) -> tl.tensor:
    """Rounded towards zero."""
    return (x - (x >> 31)) >> 1


@triton.jit
def _turned(x: tl.tensor, y: tl.tensor, SHEARS: tl.constexpr) -> tl.tuple:
    for at in tl.static_range(3):
        x, y = y, x + ((y * SHEARS[at] + (_HALF - (SHEARS[at] < 0))) >> _SHEAR_BITS)
    return y, x


@triton.jit
def _dct(v: tl.tuple) -> tl.tuple:
    outer, second, third, inner = v[0] - v[7], v[1] + v[6], v[2] - v[5], v[3] + v[4]
    ends, middles = v[0] - _half(outer) + _half(inner), _half(second) - v[2] + _half(third)
    c0, c4 = _turned(ends, middles - second, _EIGHTH)
    c6, c2 = _turned(ends - inner, middles, _THREE_SIXTEENTHS)
    a, b = _turned(third, v[6] - _half(second), _SCALED_EIGHTH)
    a, c = _half(outer) - a, _half(b) - _half(inner) + v[4]
    c7, c1 = _turned(c, outer - a, _LEAST)
    c5, c3 = _turned(b - c, a, _MIDDLE)
    return c0, c1, c2, c3, c4, c5, c6, c7


@triton.jit
def _transposed(v: tl.tuple) -> tl.tuple:
    """Within each eight lanes, lane i's value j becomes lane j's value i."""
    evens = tl.join(tl.join(v[0], v[4]), tl.join(v[2], v[6]))
    blocks = tl.join(evens, tl.join(tl.join(v[1], v[5]), tl.join(v[3], v[7])))
    return columns_of(
        tl.reshape(tl.permute(tl.reshape(blocks, (v[0].numel // 8, 8, 8)), 0, 2, 1), (v[0].numel, 8))
    )


@triton.jit
def _shared_sum(values: tl.tensor, COUNT: tl.constexpr) -> tl.tensor:
    """Over each `COUNT` lanes, in all of them."""
    groups = tl.reshape(values, (values.numel // COUNT, COUNT))
    return tl.reshape(tl.broadcast_to(tl.sum(groups, 1, keep_dims=True), groups.shape), values.shape)


@triton.jit
def _transformed(
    corner: tl.tensor, row_stride: tl.int64, x: tl.tensor, shift: int, masking: tl.tuple
) -> tl.tuple:
    """A row of a block's coefficients, and the square of how much the block masks."""
    level, squares = tl.load(corner).to(tl.int32) >> shift, tl.zeros(x.shape, tl.float32)
    column: tl.tuple = ()
    v: tl.tuple = ()
    for y in tl.static_range(8):
        column += (tl.load(corner + y * row_stride + x).to(tl.int32) >> shift,)
        v += ((column[y] - level).to(tl.float32),)
        squares += v[y] * v[y]
    upper, lower = _shared_sum(v[0] + v[1] + v[2] + v[3], 4), _shared_sum(v[4] + v[5] + v[6] + v[7], 4)
    within, total = (
        _shared_sum(squares - (upper * upper + lower * lower) * (1 / 64), 8),
        _shared_sum(upper + lower, 8),
    )
    whole = _shared_sum(squares, 8) - total * total * (1 / 1024)
    row, energy = _dct(_transposed(_dct(column))), tl.zeros(x.shape, tl.float32)
    for u in tl.static_range(8):
        energy += row[u].to(tl.float32) * row[u].to(tl.float32) * masking[u]
    return row, _shared_sum(energy, 8) * tl.maximum(within, 0.0) / tl.maximum(whole, 0.5) * (
        16 / 15 * 63 / 64
    )


@for_any_layout("down", "shift")
def psnr_hvs_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    down: int, shift: int, tables: tl.tensor, out: tl.tensor, LANES: tl.constexpr,
) -> None:  # fmt: skip
    frame, top, place = locate(programs, across, band_rows, LANES)
    ref, dist, x = (
        ref + frame * ref_frame + place // 8 * _STEP,
        dist + frame * dist_frame + place // 8 * _STEP,
        place % 8,
    )
    sensitivity, masking, masked = (
        numbers(tables + 8 * x, 8),
        numbers(tables + 64 + 8 * x, 8),
        numbers(tables + 128 + 8 * x, 8),
    )
    total = tl.zeros((LANES,), tl.float32)
    for step in range(band_rows):
        y = tl.minimum(top + step, down - 1) * _STEP
        of_ref, ref_mask = _transformed(ref + y * ref_row, ref_row, x, shift, masking)
        of_dist, dist_mask = _transformed(dist + y * dist_row, dist_row, x, shift, masking)
        mask = tl.sqrt(tl.maximum(ref_mask, dist_mask)) * (1 / 32)
        for u in tl.static_range(8):
            visible = (
                tl.maximum(tl.abs(of_ref[u] - of_dist[u]).to(tl.float32) - mask * masked[u], 0.0)
                * sensitivity[u]
            )
            total += tl.where(top + step < down, visible * visible, 0.0)
    tl.store(out + tl.program_id(0), tl.sum(total).to(tl.float64))


def psnr_hvs(frames: Frames) -> torch.Tensor:
    """The mean square of the visible error, with the peak at 1: `[N, 1]`."""
    (ref, dist), workspace, shift = (
        frames.planes(hvs.BLOCK),
        Workspace.of(frames),
        hvs.dropped_bits(frames.peak),
    )
    (down, across), plane = map(hvs.block_count, ref.shape[1:]), frames.options["plane"]
    tables = workspace.table(plane, lambda: hvs.coefficient_tables(plane).astype(np.float32))
    # Each program stores its own sum, since no fixed step suits both a faint error and a gross one.
    bands = {"rows": down, "across": 8 * across, "band_rows": 4}
    parts = workspace.buffer(len(ref), tiling(**bands)[:1], torch.float64)
    launch(psnr_hvs_kernel, ref, dist, **bands, down=down, shift=shift, tables=tables, out=parts)
    return parts.sum(1, keepdim=True).div_(64 * down * across * (int(frames.peak) >> shift) ** 2)
