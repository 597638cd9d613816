"""A weighted sum of planes, which changes depth, range or matrix."""

from typing import Any

import numpy as np

from gpuqa_kernels.conversion import Mixing
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, pitch_for, run_on_rows
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.frames import Frames


@inlined
def _samples(row: Pointer, x: int, width: int, in_pairs: bool, like: Any) -> Lanes:
    if not in_pairs:
        return simd.load_first(row, x, like, width - x)
    low = simd.load_first(row, 2 * x, like, width - 2 * x)
    high = simd.load_first(row, 2 * x + LANES, like, width - 2 * x - LANES)
    return simd.evens(low, high) + simd.odds(low, high)


@inlined
def _mix_row(first: Pointer, second: Pointer, third: Pointer, y: int, job: Job, like: Any) -> None:
    settings, width = job.settings, job.width
    pitch, planes, offset, shift = int(settings[0]), int(settings[2]), int(settings[3]), int(settings[4])
    highest, in_pairs = int(settings[5]), settings[6] != 0
    weights = int(settings[7]), int(settings[8]), int(settings[9])
    for x in range(0, width // 2 if in_pairs else width, LANES):
        total = _samples(first, x, width, in_pairs, like) * weights[0] + offset
        if planes == 3:
            total += _samples(second, x, width, in_pairs, like) * weights[1]
            total += _samples(third, x, width, in_pairs, like) * weights[2]
        values = simd.minimum(simd.maximum(total >> shift, 0), highest)
        if highest > 255:
            simd.store(simd.pointer(job.out, simd.uint16), y * pitch + x, values)
        else:
            simd.store(simd.pointer(job.out, simd.uint8), y * pitch + x, values)


def build(samples: Samples) -> Any:
    stored = samples.stored

    @inlined
    def mix_rows(first: Raster, second: Raster, job: Job) -> None:
        for y in range(job.top, job.bottom):
            third = simd.pointer(job.others[0] + job.frame * job.others[1] + y * job.others[2], stored)
            if job.settings[1]:
                _mix_row(simd.row(first, y), simd.row(second, y), third, y, job, simd.spread(0, simd.LONGS))
            else:
                _mix_row(simd.row(first, y), simd.row(second, y), third, y, job, simd.spread(0, simd.INTS))

    return mix_rows


def mix(frames: Frames) -> np.ndarray:
    mixing = Mixing.of(frames.options)
    first, second, third = frames.alike_planes(len(mixing.weights))
    count, height, width = first.shape
    width, pitch = width >> mixing.in_pairs, pitch_for(width >> mixing.in_pairs)
    out = np.empty((count, height, pitch), np.uint8 if mixing.highest <= 255 else np.uint16)
    largest = (sum(map(abs, mixing.weights)) * np.iinfo(first.dtype).max << mixing.in_pairs) + abs(
        mixing.offset
    )
    needs_64_bits = largest >= 1 << 31 or mixing.shift > 31
    settings = pitch, needs_64_bits, len(mixing.weights), *mixing[1:], *mixing.weights, 0, 0
    run_on_rows(
        kernel_for(build, first), first, second, out, frames.threads,
        rows=height, settings=settings, scratch_bytes=0, others=(third,),
    )  # fmt: skip
    return out[:, :, :width]
