"""The squared error left after the best remapping of levels, from a count and a sum for each level.

A level seen n times, over reference samples that add up to S, becomes m = round(S / n). That takes
2 m S - n m^2 off the sum of the reference's squares.
"""

from typing import Any

import numpy as np

from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_in_bands
from gpuqa_kernels.cpu.native.simd import Job, Pointer, Raster, Samples, inlined
from gpuqa_kernels.frames import Frames

# One addition updates both: the count sits above the sum. A cell has room for 2^23 samples.
_COUNT_SHIFT = 40
_SAMPLES_BETWEEN_FLUSHES = 1 << 22
# Neighbours often share a level. Each goes to its own copy of the table, so as not to wait for the last.
# Deeper samples repeat less often, and four of their tables would not fit the first-level cache.
_BYTE_COPIES, _DEEP_COPIES = 4, 2


@inlined
def _count_row(
    packed: Pointer, copies: int, pitch: int, ref: Pointer, dist: Pointer, width: int, mask: int
) -> None:
    one = 1 << _COUNT_SHIFT
    for start in range(0, width & -16, 16):
        for x in range(16):
            packed[x % copies * pitch + (dist[start + x] & mask)] += ref[start + x] + one
    for x in range(width & -16, width):
        packed[dist[x] & mask] += ref[x] + one


@inlined
def _flush(packed: Pointer, copies: int, pitch: int, totals: Pointer, levels: int) -> None:
    for level in range(levels):
        both = 0
        for copy in range(copies):
            both += packed[copy * pitch + level]
            packed[copy * pitch + level] = 0
        totals[2 * level] += both >> _COUNT_SHIFT
        totals[2 * level + 1] += both & ((1 << _COUNT_SHIFT) - 1)


@inlined
def _gain(totals: Pointer, levels: int) -> int:
    gain = 0
    for level in range(levels):
        count, level_sum = totals[2 * level], totals[2 * level + 1]
        if count:
            best = (2 * level_sum + count) // (2 * count)
            gain += best * (2 * level_sum - count * best)
    return gain


def build(samples: Samples) -> Any:
    short, long, lanes = samples.short, samples.long, samples.short.lanes
    is_bytes = samples.stored.bitwidth == 8
    copies = _BYTE_COPIES if is_bytes else _DEEP_COPIES

    @inlined
    def kernel(ref: Raster, dist: Raster, job: Job) -> None:
        levels = 256 if is_bytes else int(job.settings[0])
        pitch = levels + 8  # Copies exactly 4 kB apart would seem to the processor to overlap.
        totals = simd.pointer(job.scratch, simd.int64)
        packed = simd.moved(totals, 16 * levels)
        for at in range(2 * levels + copies * pitch):
            totals[at] = 0
        squares, pending = simd.convert(simd.spread(0, long), simd.int64), 0
        for y in range(job.height):
            for x in range(0, job.width, lanes):
                r = simd.load_first(simd.row(ref, y), x, short, job.width - x)
                squares += simd.convert(simd.dot_pairs(r, r), simd.int64)
                simd.prefetch(simd.row(ref, y + 2), x)
                simd.prefetch(simd.row(dist, y + 2), x)
            # The mask keeps a sample above the peak inside the table.
            _count_row(packed, copies, pitch, simd.row(ref, y), simd.row(dist, y), job.width, levels - 1)
            pending += job.width
            if pending >= _SAMPLES_BETWEEN_FLUSHES or y == job.height - 1:
                _flush(packed, copies, pitch, totals, levels)
                pending = 0
        simd.pointer(job.out, simd.int64)[0] = simd.total(squares) - _gain(totals, levels)

    return kernel


def bi_psnr(frames: Frames) -> np.ndarray:
    """int64 `[N, 1]`: the squared error left after the best remapping of the distorted levels."""
    ref, dist = frames.planes(least=1)
    levels, height = max(256, 1 << int(frames.peak).bit_length()), ref.shape[1]
    return run_in_bands(
        kernel_for(build, ref, frames.peak), ref, dist, frames.threads,
        rows=height, grain=height, results=1, settings=(levels,), scratch_bytes=49 * levels,
    )[0].view(np.int64)  # fmt: skip
