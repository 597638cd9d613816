"""The exact sums behind PSNR and the differences."""

from typing import Any

import numpy as np

from gpuqa_kernels.constants import ABSOLUTE, DIFFERENCE_SUMS, HIGHEST_SAMPLE, LARGEST, SIGNED, SQUARED
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_in_bands
from gpuqa_kernels.cpu.native.simd import Job, Lanes, Raster, Samples, inlined
from gpuqa_kernels.frames import Frames

ROWS = 4
# A 32-bit lane gains eight squares of 10-bit errors in each step, so it can take 256 of them.
STEPS_BETWEEN_FLUSHES = 256
_ANY_WIDTH, _CACHE_LINE = 1 << 15, 64


@inlined
def no_totals(short: Lanes, long: Lanes) -> Lanes:
    zero = simd.spread(0, long)
    return zero, zero, zero, simd.spread(0, short), simd.unsigned(simd.spread(0, short))


@inlined
def add_rows(totals: Lanes, ref: Raster, dist: Raster, job: Job, y: int, x: int, is_inside: bool) -> Lanes:
    """Add a vector from each of four rows to `totals`. Outside the plane, samples count as zero.

    `is_inside` is a constant, which takes the checks out of the main loop.
    Also returns, for each pair of columns, the sums of s, e, s^2 and e^2, where s = r + d and e = r - d.
    """
    squared, signed, sizes, worst, highest = totals
    s = e = size = simd.spread(0, worst)
    ss = ee = simd.spread(0, squared)
    for line in range(ROWS):
        count = _ANY_WIDTH if is_inside else job.width - x if y + line < job.height else 0
        r = simd.load_first(simd.row(ref, y + line), x, worst, count)
        d = simd.load_first(simd.row(dist, y + line), x, worst, count)
        s += r + d
        e += r - d
        ss += simd.dot_pairs(r + d, r + d)
        ee += simd.dot_pairs(r - d, r - d)
        size += simd.absolute(r - d)
        worst = simd.maximum(worst, simd.absolute(r - d))
        highest = simd.maximum(highest, simd.maximum(simd.unsigned(r), simd.unsigned(d)))
    pair_e = simd.dot_pairs(e, 1)
    totals = squared + ee, signed + pair_e, sizes + simd.dot_pairs(size, 1), worst, highest
    return totals, (simd.dot_pairs(s, 1), pair_e, ss, ee)


@inlined
def fetch_ahead(ref: Raster, dist: Raster, y: int, x: int, count: int, sample_bytes: int) -> None:
    """As much of the next four rows as `count` columns of these four hold."""
    for at in range(0, ROWS * count, _CACHE_LINE // sample_bytes):
        simd.prefetch(simd.row(ref, y + ROWS), ROWS * x + at)
        simd.prefetch(simd.row(dist, y + ROWS), ROWS * x + at)


@inlined
def flush(totals: Lanes, job: Job) -> Lanes:
    squared, signed, sizes, worst, highest = totals
    out = simd.pointer(job.out, simd.int64)
    out[SQUARED] += simd.total(simd.convert(squared, simd.int64))
    out[SIGNED] += simd.total(simd.convert(signed, simd.int64))
    out[ABSOLUTE] += simd.total(simd.convert(sizes, simd.int64))
    out[LARGEST] = max(out[LARGEST], simd.int64(simd.largest(worst)))
    out[HIGHEST_SAMPLE] = max(out[HIGHEST_SAMPLE], simd.int64(simd.largest(highest)))
    return no_totals(worst, squared)


def build(samples: Samples) -> Any:
    short, long, lanes = samples.short, samples.long, samples.short.lanes
    sample_bytes, span = samples.stored.bitwidth // 8, STEPS_BETWEEN_FLUSHES * lanes

    @inlined
    def kernel(ref: Raster, dist: Raster, job: Job) -> None:
        totals = no_totals(short, long)
        for y in range(job.top, job.bottom, ROWS):
            inside = job.width & -lanes if y + ROWS <= job.height else 0
            for left in range(0, job.width, span):
                right = min(left + span, job.width)
                for x in range(left, min(right, inside), lanes):
                    fetch_ahead(ref, dist, y, x, lanes, sample_bytes)
                    totals, _ = add_rows(totals, ref, dist, job, y, x, True)
                for x in range(max(left, inside), right, lanes):
                    totals, _ = add_rows(totals, ref, dist, job, y, x, False)
                totals = flush(totals, job)

    return kernel


def differences(frames: Frames) -> np.ndarray:
    """int64 `[N, 5]`: the sums of e^2, e and |e|, the largest |e|, and the highest sample."""
    ref, dist = frames.planes(least=1)
    kernel, rows = kernel_for(build, ref, frames.peak), ref.shape[1]
    bands = run_in_bands(kernel, ref, dist, frames.threads, rows=rows, grain=ROWS, results=DIFFERENCE_SUMS)
    return join_bands(bands)


def join_bands(bands: np.ndarray) -> np.ndarray:
    bands = bands.view(np.int64)
    if len(bands) == 1:
        return bands[0]
    return np.concatenate([bands[..., :LARGEST].sum(0), bands[..., LARGEST:].max(0)], axis=1)
