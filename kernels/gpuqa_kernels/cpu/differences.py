"""The exact sums behind PSNR and the differences."""

from collections.abc import Callable

from numba import types

from gpuqa_kernels.constants import ABSOLUTE, HIGHEST_SAMPLE, LARGEST, SIGNED, SQUARED
from gpuqa_kernels.cpu.native.job import Job, Lanes, Picture, Samples, inlined, row
from gpuqa_kernels.cpu.native.lanes import (
    absolute,
    convert,
    dot_pairs,
    largest,
    maximum,
    spread,
    total,
    unsigned,
)
from gpuqa_kernels.cpu.native.memory import load_first, pointer, prefetch

ROWS = 4
# A 32-bit lane gains eight squares of 10-bit errors in each step, so it can take 256 of them.
STEPS_BETWEEN_FLUSHES = 256


@inlined
def no_totals(short: Lanes, long: Lanes) -> Lanes:
    zero = spread(0, long)
    return zero, zero, zero, spread(0, short), unsigned(spread(0, short))


@inlined
def add_rows(totals: Lanes, ref: Picture, dist: Picture, job: Job, y: int, x: int) -> Lanes:
    """Add a vector from each of four rows to `totals`. Outside the plane, samples count as zero.

    Also returns, for each pair of columns, the sums of s, e, s^2 and e^2, where s = r + d and e = r - d.
    """
    squared, signed, sizes, worst, highest = totals
    s = e = size = spread(0, worst)
    ss = ee = spread(0, squared)
    for line in range(ROWS):
        count = job.width - x if y + line < job.height else 0
        r = load_first(row(ref, y + line), x, worst, count)
        d = load_first(row(dist, y + line), x, worst, count)
        prefetch(row(ref, y + line + ROWS), x)
        prefetch(row(dist, y + line + ROWS), x)
        s += r + d
        e += r - d
        ss += dot_pairs(r + d, r + d)
        ee += dot_pairs(r - d, r - d)
        size += absolute(r - d)
        worst = maximum(worst, absolute(r - d))
        highest = maximum(highest, maximum(unsigned(r), unsigned(d)))
    pair_e = dot_pairs(e, 1)
    totals = squared + ee, signed + pair_e, sizes + dot_pairs(size, 1), worst, highest
    return totals, (dot_pairs(s, 1), pair_e, ss, ee)


@inlined
def flush(totals: Lanes, job: Job) -> Lanes:
    squared, signed, sizes, worst, highest = totals
    out = pointer(job.out, types.int64)
    out[SQUARED] += total(convert(squared, types.int64))
    out[SIGNED] += total(convert(signed, types.int64))
    out[ABSOLUTE] += total(convert(sizes, types.int64))
    out[LARGEST] = max(out[LARGEST], types.int64(largest(worst)))
    out[HIGHEST_SAMPLE] = max(out[HIGHEST_SAMPLE], types.int64(largest(highest)))
    return no_totals(worst, squared)


def build(samples: Samples) -> Callable[[Picture, Picture, Job], None]:
    short, long, lanes = samples.short, samples.long, samples.short.lanes

    @inlined
    def differences(ref: Picture, dist: Picture, job: Job) -> None:
        totals, steps = no_totals(short, long), 0
        for y in range(job.top, job.bottom, ROWS):
            for x in range(0, job.width, lanes):
                totals, _ = add_rows(totals, ref, dist, job, y, x)
                steps += 1
                if steps % STEPS_BETWEEN_FLUSHES == 0:
                    totals = flush(totals, job)
        flush(totals, job)

    return differences
