"""VMAF's motion, a row at a time. The filter is linear, so it smooths the difference of the two frames."""

from typing import Any

import numpy as np

from gpuqa_kernels.cpu.lines import cleared, mirror_ends, mirrored, rounded
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, pitch_for, run_in_bands
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Raster, Samples, inlined
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.vif import LEAST_SIDE, MOTION_WEIGHTS, STEPS, level_size


@inlined
def _change(now: Raster, before: Raster, job: Job, y: int, x: int, like: Lanes) -> Lanes:
    row, count = mirrored(y, job.height), job.width - x
    return simd.load_first(simd.row(before, row), x, like, count) - simd.load_first(
        simd.row(now, row), x, like, count
    )


def build(samples: Samples) -> Any:
    short, lanes = samples.short, samples.short.lanes

    @inlined
    def kernel(now: Raster, before: Raster, job: Job) -> None:
        line, scale = cleared(job, job.width + 64), job.settings[0]
        out = simd.pointer(job.out, simd.float64)
        for y in range(job.top, job.bottom):
            for x in range(0, job.width, lanes):
                outer = _change(now, before, job, y - 2, x, short) + _change(
                    now, before, job, y + 2, x, short
                )
                inner = _change(now, before, job, y - 1, x, short) + _change(
                    now, before, job, y + 1, x, short
                )
                down = simd.convert(_change(now, before, job, y, x, short), simd.float32) * (
                    scale * MOTION_WEIGHTS[2]
                )
                down += simd.convert(inner, simd.float32) * (scale * MOTION_WEIGHTS[1])
                down += simd.convert(outer, simd.float32) * (scale * MOTION_WEIGHTS[0])
                simd.store(line, x + 2, rounded(down))
            mirror_ends(simd.moved(line, 8), job.width, 2)
            total = simd.spread(0, simd.FLOATS)
            for x in range(0, job.width, LANES):
                change = simd.absolute(rounded(simd.filtered(line, x, MOTION_WEIGHTS)))
                total += simd.keep_first(change, job.width - x)
            out[0] += simd.total(simd.convert(total, simd.float64))  # Whole numbers, so any order is exact.

    return kernel


def motion(frames: Frames) -> np.ndarray:
    """The mean absolute difference `[N, 1]`."""
    before = frames.earlier[frames.options["gap"] - 1].ref
    now, before = Frames(frames.ref, before, frames.peak).planes(LEAST_SIDE)
    _, height, width = now.shape
    bands = run_in_bands(
        kernel_for(build, now, frames.peak), now, before, frames.threads, rows=height, grain=1, results=1,
        settings=[STEPS * level_size(frames.peak)], scratch_bytes=4 * pitch_for(width + 64),
    )  # fmt: skip
    return bands.sum(0) / (STEPS * height * width)
