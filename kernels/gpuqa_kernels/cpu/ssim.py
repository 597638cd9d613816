"""Gaussian SSIM, tile by tile, with everything between the samples and the sum in the first-level cache.

It filters four maps, not the paper's five: s = r + d, e = r - d and their squares. Each tile's mean is taken
off s and e first, so that float32 variances do not cancel.
"""

from typing import Any

import numpy as np

from gpuqa_kernels.constants import (
    GAUSSIAN_FLOAT32,
    SSIM_WINDOW,
    downscale_factor,
    downscaling,
    ssim_constants,
)
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_in_bands
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.cpu.shrink import few_frames_at_a_time, shrink
from gpuqa_kernels.frames import Frames

_STRIP = 128  # Windows across a tile. The ring of filtered rows then takes 22 kB.
_MARGIN = SSIM_WINDOW - 1
_LINE = _STRIP + 16  # Floats for one map of a row before filtering.
_SLOT_BYTES = 4 * _STRIP * 4
_PROBES = 16
_ROWS_AHEAD = 6
_MOST_TILE_ROWS = 144


@inlined
def losses(s: Lanes, e: Lanes, variance_s: Lanes, variance_e: Lanes, c1: float, c2: float) -> Lanes:
    """1 - SSIM, and 1 minus its contrast-structure term, from the means and variances of s and e."""
    luminance = e * e / ((s * s + e * e) * 0.5 + c1)
    structure = variance_e / ((variance_s + variance_e) * 0.5 + c2)
    return luminance + structure - luminance * structure, structure


@inlined
def _across(line: Pointer, at: int) -> Lanes:
    taps = simd.load_sliding(line, at, GAUSSIAN_FLOAT32)
    result = taps[5] * GAUSSIAN_FLOAT32[5]
    for tap in range(5):
        result += (taps[tap] + taps[_MARGIN - tap]) * GAUSSIAN_FLOAT32[tap]
    return result


@inlined
def _blur(line: Pointer, ring: Lanes, which: int, x: int) -> Lanes:
    """Filter the newest row of a map across, keep it in the ring, and filter the ring down."""
    at = 4 * x + which * LANES
    newest = _across(line, which * _LINE + x)
    result = simd.load(ring[5], at, simd.FLOATS) * GAUSSIAN_FLOAT32[5]
    for tap in range(1, 5):
        pair = simd.load(ring[tap], at, simd.FLOATS) + simd.load(ring[_MARGIN - tap], at, simd.FLOATS)
        result += pair * GAUSSIAN_FLOAT32[tap]
    result += (simd.load(ring[0], at, simd.FLOATS) + newest) * GAUSSIAN_FLOAT32[0]
    simd.store(ring[0], at, newest)
    return result


@inlined
def _read_line(line: Pointer, ref: Pointer, dist: Pointer, left: int, count: int, centres: Lanes) -> None:
    for x in range(0, count, LANES):
        r = simd.load_first(ref, left + x, simd.FLOATS, count - x)
        d = simd.load_first(dist, left + x, simd.FLOATS, count - x)
        s, e = r + d - centres[0], r - d - centres[1]
        simd.store(line, x, s)
        simd.store(line, x + _LINE, e)
        simd.store(line, x + 2 * _LINE, s * s)
        simd.store(line, x + 3 * _LINE, e * e)


@inlined
def _centres(ref: Raster, dist: Raster, top: int, rows: int, left: int, columns: int) -> Lanes:
    """The means of s and e over a few samples on the tile's diagonal."""
    s = e = 0.0
    for probe in range(_PROBES):
        y, x = top + rows * probe // _PROBES, left + columns * probe // _PROBES
        r, d = float(simd.row(ref, y)[x]), float(simd.row(dist, y)[x])
        s, e = s + r + d, e + r - d
    return simd.spread(s / _PROBES, simd.FLOATS), simd.spread(e / _PROBES, simd.FLOATS)


@inlined
def _tile(ref: Raster, dist: Raster, job: Job, top: int, rows: int, left: int, columns: int) -> None:
    line = simd.pointer(job.scratch, simd.float32)
    r0 = simd.moved(line, 4 * _LINE * 4)
    r1, r2, r3 = simd.moved(r0, _SLOT_BYTES), simd.moved(r0, 2 * _SLOT_BYTES), simd.moved(r0, 3 * _SLOT_BYTES)
    r4, r5, r6 = simd.moved(r3, _SLOT_BYTES), simd.moved(r3, 2 * _SLOT_BYTES), simd.moved(r3, 3 * _SLOT_BYTES)
    r7, r8, r9 = simd.moved(r6, _SLOT_BYTES), simd.moved(r6, 2 * _SLOT_BYTES), simd.moved(r6, 3 * _SLOT_BYTES)
    ring = r0, r1, r2, r3, r4, r5, r6, r7, r8, r9
    for at in range(0, 4 * _LINE + _MARGIN * 4 * _STRIP, LANES):  # Leftovers could be slow subnormals.
        simd.store(line, at, simd.spread(0, simd.FLOATS))
    centres = _centres(ref, dist, top, rows + _MARGIN, left, columns + _MARGIN)
    c1, c2 = job.settings[0], job.settings[1]
    ssim_sum = structure_sum = simd.convert(simd.spread(0, simd.FLOATS), simd.float64)
    for y in range(top, top + rows + _MARGIN):
        for x in range(left, left + columns + 2 * _MARGIN + 32, 32):
            simd.prefetch(simd.row(ref, y + _ROWS_AHEAD), x)
            simd.prefetch(simd.row(dist, y + _ROWS_AHEAD), x)
        _read_line(line, simd.row(ref, y), simd.row(dist, y), left, columns + _MARGIN, centres)
        ssim_loss = structure_loss = simd.spread(0, simd.FLOATS)
        for x in range(0, columns, LANES):
            s, e = _blur(line, ring, 0, x), _blur(line, ring, 1, x)
            variance_s, variance_e = _blur(line, ring, 2, x) - s * s, _blur(line, ring, 3, x) - e * e
            both = losses(s + centres[0], e + centres[1], variance_s, variance_e, c1, c2)
            ssim_loss += simd.keep_first(both[0], columns - x)
            structure_loss += simd.keep_first(both[1], columns - x)
        if y >= top + _MARGIN:  # Until then the ring is not full.
            ssim_sum += simd.convert(ssim_loss, simd.float64)
            structure_sum += simd.convert(structure_loss, simd.float64)
        ring = ring[1:] + ring[:1]
    out = simd.pointer(job.out, simd.float64)
    out[0] += simd.total(ssim_sum)
    out[1] += simd.total(structure_sum)


@inlined
def _ssim(ref: Raster, dist: Raster, job: Job) -> None:
    """The sums of the two losses over the windows whose top row is in the job."""
    tile_rows, windows = int(job.settings[2]), job.width - _MARGIN
    top = job.top
    while top < job.bottom:
        for left in range(0, windows, _STRIP):
            _tile(ref, dist, job, top, min(tile_rows, job.bottom - top), left, min(_STRIP, windows - left))
        top += tile_rows


def build(samples: Samples) -> Any:
    return _ssim


def ssim(frames: Frames) -> np.ndarray:
    """The mean SSIM `[N]`."""
    size, threads = frames.ref[0].shape[1:], frames.threads
    factor = downscale_factor(frames.options.get("downscale", 1), *size)
    ref, dist = frames.planes(least=SSIM_WINDOW * factor)
    if factor == 1:
        return mean_terms(ref, dist, frames)[:, 0]
    step = downscaling(size[0], size[1], factor)
    small = (shrink(ref[some], dist[some], step, threads) for some in few_frames_at_a_time(frames))
    return np.concatenate([mean_terms(*pair, frames)[:, 0] for pair in small])


def mean_terms(ref: np.ndarray, dist: np.ndarray, frames: Frames) -> np.ndarray:
    """`[N, 2]`: the means of SSIM and of its contrast-structure term."""
    rows, columns = ref.shape[1] - _MARGIN, ref.shape[2] - _MARGIN
    tiles = -(-rows // _MOST_TILE_ROWS)
    tile_rows = -(-rows // tiles)  # Set by the size alone, so that threads do not change the rounding.
    bands = run_in_bands(
        kernel_for(build, ref), ref, dist, frames.threads,
        rows=rows, grain=tile_rows, results=2, settings=(*ssim_constants(frames.peak), tile_rows),
    )  # fmt: skip
    return 1 - bands.sum(0) / (rows * columns)
