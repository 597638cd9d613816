"""Means of boxes of samples: the steps between MS-SSIM's scales, and SSIM's downscaling."""

from typing import Any

import numpy as np

from gpuqa_kernels.constants import Shrinking
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_on_rows
from gpuqa_kernels.cpu.native.simd import LANES, Job, Pointer, Raster, Samples, inlined
from gpuqa_kernels.frames import Frames

_SAMPLES_AT_ONCE = 1 << 21


@inlined
def _mirrored(index: int, size: int) -> int:
    return -1 - index if index < 0 else min(index, 2 * size - 1 - index)


@inlined
def _add_down(line: Pointer, picture: Raster, job: Job, first: int, factor: int, mirror: bool) -> None:
    """Fill `line` with the sums of `factor` rows, and extend it by `factor` at both ends."""
    top = first if mirror else max(first, 0)
    for y in range(top, first + factor):
        samples = simd.row(picture, _mirrored(y, job.height))
        for x in range(0, job.width, LANES):
            values = simd.load_first(samples, x, simd.FLOATS, job.width - x)
            simd.store(line, x, values if y == top else values + simd.load(line, x, simd.FLOATS))
    for step in range(factor):
        line[-1 - step] = line[step] if mirror else 0
        line[job.width + step] = line[job.width - 1 - step] if mirror else 0


@inlined
def _add_across(out: Pointer, line: Pointer, width: int, left: int, factor: int) -> None:
    if factor == 2:
        for x in range(0, width, LANES):
            low, high = (
                simd.load(line, 2 * x - left, simd.FLOATS),
                simd.load(line, 2 * x - left + LANES, simd.FLOATS),
            )
            simd.store(out, x, (simd.evens(low, high) + simd.odds(low, high)) * 0.25)
        return
    for x in range(width):
        box = 0.0
        for step in range(factor):
            box += line[x * factor - left + step]
        out[x] = box * (1 / (factor * factor))


@inlined
def _shrink(ref: Raster, dist: Raster, job: Job) -> None:
    """The job's rows of both small pictures. `settings` is a `Shrinking`, then their row length."""
    settings = job.settings
    factor, height, width = int(settings[0]), int(settings[1]), int(settings[2])
    top, left, mirror, pitch = int(settings[3]), int(settings[4]), settings[5] != 0, int(settings[6])
    line = simd.moved(simd.pointer(job.scratch, simd.float32), 64 * (factor // 16 + 1))
    for which in range(2):
        for y in range(job.top, job.bottom):
            _add_down(line, dist if which else ref, job, y * factor - top, factor, mirror)
            out = simd.pointer(job.out + 4 * pitch * (which * height + y), simd.float32)
            _add_across(out, line, width, left, factor)


def build(samples: Samples) -> Any:
    return _shrink


def shrink(ref: np.ndarray, dist: np.ndarray, step: Shrinking, threads: int) -> tuple[np.ndarray, np.ndarray]:
    pitch = -(-step.width // 16) * 16  # The kernel writes whole vectors.
    small = np.empty((len(ref), 2, step.height, pitch), np.float32)
    scratch_bytes = 4 * (ref.shape[2] + 2 * step.factor + 128)
    run_on_rows(
        kernel_for(build, ref), ref, dist, small, threads,
        rows=step.height, settings=(*step, pitch), scratch_bytes=scratch_bytes,
    )  # fmt: skip
    return small[:, 0, :, : step.width], small[:, 1, :, : step.width]


def few_frames_at_a_time(frames: Frames) -> list[slice]:
    """So that the shrunken copies of a long batch never exist all at once."""
    count = frames.threads * max(1, _SAMPLES_AT_ONCE // frames.ref[0][0].size)
    return [slice(first, first + count) for first in range(0, len(frames.ref[0]), count)]
