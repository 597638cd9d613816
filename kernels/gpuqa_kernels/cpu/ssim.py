"""Gaussian SSIM, tile by tile, with everything between the samples and the sum in the first-level cache.

It filters four maps, not the paper's five: s = r + d, e = r - d and their squares. Each tile's mean is taken
off s and e first, so that float32 variances do not cancel.
"""

from collections.abc import Callable

from numba import types

from gpuqa_kernels.constants import GAUSSIAN_FLOAT32, SSIM_WINDOW
from gpuqa_kernels.cpu.native.job import Job, Lanes, Picture, Pointer, Samples, inlined, row
from gpuqa_kernels.cpu.native.lanes import convert, keep_first, spread, total
from gpuqa_kernels.cpu.native.memory import load, load_first, moved, pointer, prefetch, sliding_loads, store
from gpuqa_kernels.cpu.native.vector import FLOATS, LANES

_STRIP = 128  # Windows across a tile. The ring of filtered rows then takes 22 kB.
_MARGIN = SSIM_WINDOW - 1
_LINE = _STRIP + 16  # Floats for one map of a row before filtering.
_SLOT_BYTES = 4 * _STRIP * 4
_PROBES = 16
_ROWS_AHEAD = 6
_load_window = sliding_loads(SSIM_WINDOW)


@inlined
def losses(s: Lanes, e: Lanes, variance_s: Lanes, variance_e: Lanes, c1: float, c2: float) -> Lanes:
    """1 - SSIM, and 1 minus its contrast-structure term, from the means and variances of s and e."""
    luminance = e * e / ((s * s + e * e) * 0.5 + c1)
    structure = variance_e / ((variance_s + variance_e) * 0.5 + c2)
    return luminance + structure - luminance * structure, structure


@inlined
def _across(line: Pointer, at: int) -> Lanes:
    taps = _load_window(line, at)
    result = taps[5] * GAUSSIAN_FLOAT32[5]
    for tap in range(5):
        result += (taps[tap] + taps[_MARGIN - tap]) * GAUSSIAN_FLOAT32[tap]
    return result


@inlined
def _blur(line: Pointer, ring: Lanes, which: int, x: int) -> Lanes:
    """Filter the newest row of a map across, keep it in the ring, and filter the ring down."""
    at = 4 * x + which * LANES
    newest = _across(line, which * _LINE + x)
    result = load(ring[5], at, FLOATS) * GAUSSIAN_FLOAT32[5]
    for tap in range(1, 5):
        pair = load(ring[tap], at, FLOATS) + load(ring[_MARGIN - tap], at, FLOATS)
        result += pair * GAUSSIAN_FLOAT32[tap]
    result += (load(ring[0], at, FLOATS) + newest) * GAUSSIAN_FLOAT32[0]
    store(ring[0], at, newest)
    return result


@inlined
def _read_line(line: Pointer, ref: Pointer, dist: Pointer, left: int, count: int, centres: Lanes) -> None:
    for x in range(0, count, LANES):
        r = load_first(ref, left + x, FLOATS, count - x)
        d = load_first(dist, left + x, FLOATS, count - x)
        s, e = r + d - centres[0], r - d - centres[1]
        store(line, x, s)
        store(line, x + _LINE, e)
        store(line, x + 2 * _LINE, s * s)
        store(line, x + 3 * _LINE, e * e)


@inlined
def _centres(ref: Picture, dist: Picture, top: int, rows: int, left: int, columns: int) -> Lanes:
    """The means of s and e over a few samples on the tile's diagonal."""
    s = e = 0.0
    for probe in range(_PROBES):
        y, x = top + rows * probe // _PROBES, left + columns * probe // _PROBES
        r, d = float(row(ref, y)[x]), float(row(dist, y)[x])
        s, e = s + r + d, e + r - d
    return spread(s / _PROBES, FLOATS), spread(e / _PROBES, FLOATS)


@inlined
def _tile(ref: Picture, dist: Picture, job: Job, top: int, rows: int, left: int, columns: int) -> None:
    line = pointer(job.scratch, types.float32)
    r0 = moved(line, 4 * _LINE * 4)
    r1, r2, r3 = moved(r0, _SLOT_BYTES), moved(r0, 2 * _SLOT_BYTES), moved(r0, 3 * _SLOT_BYTES)
    r4, r5, r6 = moved(r3, _SLOT_BYTES), moved(r3, 2 * _SLOT_BYTES), moved(r3, 3 * _SLOT_BYTES)
    r7, r8, r9 = moved(r6, _SLOT_BYTES), moved(r6, 2 * _SLOT_BYTES), moved(r6, 3 * _SLOT_BYTES)
    ring = r0, r1, r2, r3, r4, r5, r6, r7, r8, r9
    for at in range(0, 4 * _LINE + _MARGIN * 4 * _STRIP, LANES):  # Leftovers could be slow subnormals.
        store(line, at, spread(0, FLOATS))
    centres = _centres(ref, dist, top, rows + _MARGIN, left, columns + _MARGIN)
    c1, c2 = job.settings[0], job.settings[1]
    ssim_sum = structure_sum = convert(spread(0, FLOATS), types.float64)
    for y in range(top, top + rows + _MARGIN):
        for x in range(left, left + columns + 2 * _MARGIN + 32, 32):
            prefetch(row(ref, y + _ROWS_AHEAD), x)
            prefetch(row(dist, y + _ROWS_AHEAD), x)
        _read_line(line, row(ref, y), row(dist, y), left, columns + _MARGIN, centres)
        ssim_loss = structure_loss = spread(0, FLOATS)
        for x in range(0, columns, LANES):
            s, e = _blur(line, ring, 0, x), _blur(line, ring, 1, x)
            variance_s, variance_e = _blur(line, ring, 2, x) - s * s, _blur(line, ring, 3, x) - e * e
            both = losses(s + centres[0], e + centres[1], variance_s, variance_e, c1, c2)
            ssim_loss += keep_first(both[0], columns - x)
            structure_loss += keep_first(both[1], columns - x)
        if y >= top + _MARGIN:  # Until then the ring is not full.
            ssim_sum += convert(ssim_loss, types.float64)
            structure_sum += convert(structure_loss, types.float64)
        ring = ring[1:] + ring[:1]
    out = pointer(job.out, types.float64)
    out[0] += total(ssim_sum)
    out[1] += total(structure_sum)


@inlined
def _ssim(ref: Picture, dist: Picture, job: Job) -> None:
    """The sums of the two losses over the windows whose top row is in the job."""
    tile_rows, windows = int(job.settings[2]), job.width - _MARGIN
    top = job.top
    while top < job.bottom:
        for left in range(0, windows, _STRIP):
            _tile(ref, dist, job, top, min(tile_rows, job.bottom - top), left, min(_STRIP, windows - left))
        top += tile_rows


def build(samples: Samples) -> Callable[[Picture, Picture, Job], None]:
    return _ssim
