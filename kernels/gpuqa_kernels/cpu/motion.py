"""VMAF's motion, a row at a time. The filter is linear, so it smooths the difference of the two frames."""

from typing import Any

import numpy as np

from gpuqa_kernels.cpu.lines import cleared, mirror_ends, mirrored, rounded
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, pitch_for, run_in_bands
from gpuqa_kernels.cpu.native.simd import LANES, Job, Raster, Samples, inlined
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.vif import LEAST_SIDE, MOTION_WEIGHTS, STEPS, level_size

_OUTER, _INNER, _MIDDLE = MOTION_WEIGHTS[:3]


@inlined
def _motion(now: Raster, before: Raster, job: Job) -> None:
    width, scale, pitch, floats = job.width, job.settings[0], int(job.settings[1]), simd.FLOATS
    line, out = cleared(job, 5 * pitch), simd.pointer(job.out, simd.float64)
    a, b = simd.moved(line, 4 * pitch), simd.moved(line, 8 * pitch)
    rows = a, b, simd.moved(a, 8 * pitch), simd.moved(b, 8 * pitch)  # Of the difference, the oldest first.
    for y in range(job.top - 4, job.bottom):
        newer, older = (
            simd.row(now, mirrored(y + 2, job.height)),
            simd.row(before, mirrored(y + 2, job.height)),
        )
        for x in range(0, width, LANES):
            change = simd.load_first(older, x, simd.INTS, width - x)
            change -= simd.load_first(newer, x, simd.INTS, width - x)
            simd.prefetch(simd.row(now, y + 4), x)
            simd.prefetch(simd.row(before, y + 4), x)
            newest = simd.convert(change, simd.float32)
            down = simd.load(rows[2], x, floats) * (scale * _MIDDLE) + 0.5
            down += (simd.load(rows[1], x, floats) + simd.load(rows[3], x, floats)) * (scale * _INNER)
            down += (simd.load(rows[0], x, floats) + newest) * (scale * _OUTER)
            simd.store(rows[0], x, newest)
            simd.store(line, x + 2, simd.floor(down))
        rows, total = rows[1:] + rows[:1], simd.spread(0, simd.INTS)
        mirror_ends(simd.moved(line, 8), width, 2)
        for x in range(0, width if y >= job.top else 0, LANES):
            smooth = simd.convert(rounded(simd.filtered(line, x, MOTION_WEIGHTS)), simd.int32)
            total += simd.keep_first(simd.absolute(smooth), width - x)
        out[0] += simd.total(simd.convert(total, simd.float64))  # Whole numbers, so any order is exact.


def build(samples: Samples) -> Any:
    return _motion


def motion(frames: Frames) -> np.ndarray:
    """The mean absolute difference `[N, 1]`."""
    before = frames.earlier[frames.options["gap"] - 1].ref
    now, before = Frames(frames.ref, before, frames.peak).planes(LEAST_SIDE)
    _, height, width = now.shape
    bands = run_in_bands(
        kernel_for(build, now), now, before, frames.threads, rows=height, grain=1, results=1,
        settings=(STEPS * level_size(frames.peak), pitch_for(width)), scratch_bytes=20 * pitch_for(width),
    )  # fmt: skip
    return bands.sum(0) / (STEPS * height * width)
