"""PSNR-HVS, with one block in each lane. Up to 10 bits, a lane holds both pictures' samples, 16 bits each."""

from typing import Any

import numpy as np

from gpuqa_kernels.cpu.blocks import LINE, by_column, eight
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_in_bands
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual.psnr_hvs import (
    BLOCK,
    EIGHTH_TURN,
    LEAST_TURN,
    MIDDLE_TURN,
    SCALED_EIGHTH_TURN,
    STEP,
    THREE_SIXTEENTHS_TURN,
    block_count,
    coefficient_tables,
    dropped_bits,
)

_AREA = BLOCK * LINE
_SENSITIVITY, _MASKING, _MASKED = 0, 64, 128


@inlined
def _half(x: Lanes) -> Lanes:
    """Rounded towards zero."""
    return simd.where(x < 0, x + 1, x) >> 1


@inlined
def _sheared(x: Lanes, y: Lanes, factor: int) -> Lanes:
    return x + simd.times_fraction(y, factor) if factor > 0 else x - simd.times_fraction(y, -factor)


@inlined
def _turned(x: Lanes, y: Lanes, shears: Any) -> Lanes:
    x = _sheared(x, y, shears[0])
    y = _sheared(y, x, shears[1])
    return _sheared(x, y, shears[2]), y


@inlined
def _dct(v: Lanes) -> Lanes:
    outer, second, third, inner = v[0] - v[7], v[1] + v[6], v[2] - v[5], v[3] + v[4]
    ends, middles = v[0] - _half(outer) + _half(inner), _half(second) - v[2] + _half(third)
    c0, c4 = _turned(ends, middles - second, EIGHTH_TURN)
    c6, c2 = _turned(ends - inner, middles, THREE_SIXTEENTHS_TURN)
    a, b = _turned(third, v[6] - _half(second), SCALED_EIGHTH_TURN)
    a, c = _half(outer) - a, _half(b) - _half(inner) + v[4]
    c7, c1 = _turned(c, outer - a, LEAST_TURN)
    c5, c3 = _turned(b - c, a, MIDDLE_TURN)
    return c0, c1, c2, c3, c4, c5, c6, c7


@inlined
def _by_column(blocks: Pointer) -> None:
    """From rows as they lie in the picture to `blocks[8 * y + x][lane]`."""
    for y in range(BLOCK):
        columns = by_column(eight(blocks, y * LINE, LANES, simd.INTS, LINE))
        for x in range(BLOCK):
            simd.store(blocks, y * LINE + x * LANES, columns[x])


@inlined
def _transform(blocks: Pointer, like: Lanes, lanes: int) -> None:
    for x in range(BLOCK):
        down = _dct(eight(blocks, x * lanes, BLOCK * lanes, like, 64 * lanes))
        for v in range(BLOCK):
            simd.store(blocks, (BLOCK * v + x) * lanes, down[v])
    for v in range(BLOCK):
        across = _dct(eight(blocks, BLOCK * v * lanes, lanes, like, BLOCK * lanes))
        for u in range(BLOCK):
            simd.store(blocks, (BLOCK * v + u) * lanes, across[u])


def build(samples: Samples) -> Any:
    short, narrow, lanes = samples.short, samples.short.dtype, samples.short.lanes
    is_packed = lanes > LANES

    @inlined
    def read(blocks: Pointer, ref: Raster, dist: Raster, top: int, left: int, count: int, shift: int) -> None:
        """Spare lanes repeat the last block."""
        for y in range(top, top + BLOCK):
            simd.prefetch(simd.row(ref, y + STEP), left)
            simd.prefetch(simd.row(dist, y + STEP), left)
            for lane in range(LANES):
                x, at = left + STEP * min(lane, count - 1), (y - top) * LINE + BLOCK * lane
                r, d = (
                    simd.load(simd.row(ref, y), x, simd.EIGHT_INTS),
                    simd.load(simd.row(dist, y), x, simd.EIGHT_INTS),
                )
                if is_packed:
                    simd.store(blocks, at, r | (d << 16))
                else:
                    simd.store(blocks, at, r >> shift)
                    simd.store(blocks, _AREA + at, d >> shift)

    @inlined
    def value(blocks: Pointer, at: int, side: int) -> Lanes:
        if is_packed:
            both = simd.load(blocks, at * LANES, simd.INTS)
            return simd.convert((both if side else both << 16) >> 16, simd.float32)
        return simd.load(blocks, side * _AREA + at * LANES, simd.FLOATS)

    @inlined
    def evenness(blocks: Pointer, side: int) -> Lanes:
        """The quarters' variances over the whole block's, which is low at an edge."""
        corner = value(blocks, 0, side)
        squares = of_quarters = total = simd.spread(0, simd.FLOATS)
        for quarter in (0, 4, 32, 36):
            own = simd.spread(0, simd.FLOATS)
            for at in range(quarter, quarter + 32, BLOCK):
                a, b = value(blocks, at, side) - corner, value(blocks, at + 1, side) - corner
                c, d = value(blocks, at + 2, side) - corner, value(blocks, at + 3, side) - corner
                own, squares = own + ((a + b) + (c + d)), squares + (a * a + b * b + c * c + d * d)
            total, of_quarters = total + own, of_quarters + own * own
        within, whole = squares - of_quarters * (1 / 16), squares - total * total * (1 / 64)
        return simd.maximum(within, 0) / simd.maximum(whole, 0.5) * (16 / 15 * 63 / 64)

    @inlined
    def visible_errors(blocks: Pointer, tables: Pointer, evenness: Any) -> Lanes:
        errors, of_ref, of_dist = (
            simd.moved(tables, 4 * 256),
            simd.spread(0, simd.FLOATS),
            simd.spread(0, simd.FLOATS),
        )
        for at in range(64):
            r, d, masking = value(blocks, at, 0), value(blocks, at, 1), tables[_MASKING + at]
            of_ref, of_dist = of_ref + r * r * masking, of_dist + d * d * masking
            simd.store(errors, at * LANES, simd.absolute(r - d))
        mask, total = (
            simd.sqrt(simd.maximum(of_ref * evenness[0], of_dist * evenness[1])) * (1 / 32),
            simd.spread(0, of_ref),
        )
        for at in range(64):
            visible = simd.load(errors, at * LANES, mask) - mask * tables[_MASKED + at]
            visible = simd.maximum(visible, 0) * tables[_SENSITIVITY + at]
            total += visible * visible
        return total

    @inlined
    def kernel(ref: Raster, dist: Raster, job: Job) -> None:
        blocks, tables = (
            simd.pointer(job.scratch, simd.int32),
            simd.pointer(job.scratch + 8 * _AREA, simd.float32),
        )
        shift, across, out = int(job.settings[0]), int(job.settings[1]), simd.pointer(job.out, simd.float64)
        for at in range(3 * 64):
            tables[at] = job.settings[2 + at]
        for row in range(job.top, job.bottom):
            for first in range(0, across, LANES):
                read(blocks, ref, dist, STEP * row, STEP * first, across - first, shift)
                for layer in range(1 if is_packed else 2):
                    _by_column(simd.moved(blocks, 4 * _AREA * layer))
                both = evenness(blocks, 0), evenness(blocks, 1)
                for layer in range(1 if is_packed else 2):
                    _transform(simd.pointer(job.scratch + 4 * _AREA * layer, narrow), short, lanes)
                out[0] += simd.total(simd.keep_first(visible_errors(blocks, tables, both), across - first))

    return kernel


def psnr_hvs(frames: Frames) -> np.ndarray:
    """The mean square of the visible error, with the peak at 1: `[N, 1]`."""
    (ref, dist), shift = frames.planes(BLOCK), dropped_bits(frames.peak)
    down, across = map(block_count, ref.shape[1:])
    bands = run_in_bands(
        kernel_for(build, ref, frames.peak), ref, dist, frames.threads, rows=down, grain=1, results=1,
        settings=np.append((shift, across), coefficient_tables(frames.options["plane"])),
    )  # fmt: skip
    return bands.sum(0) / (64 * down * across * (int(frames.peak) >> shift) ** 2)
