"""Means of boxes of samples: the steps between MS-SSIM's scales, and SSIM's downscaling."""

from collections.abc import Callable

from numba import types

from gpuqa_kernels.cpu.native.job import Job, Picture, Pointer, Samples, inlined, row
from gpuqa_kernels.cpu.native.lanes import evens, odds
from gpuqa_kernels.cpu.native.memory import load, load_first, moved, pointer, store
from gpuqa_kernels.cpu.native.vector import FLOATS, LANES


@inlined
def _mirrored(index: int, size: int) -> int:
    return -1 - index if index < 0 else min(index, 2 * size - 1 - index)


@inlined
def _add_down(line: Pointer, picture: Picture, job: Job, first: int, factor: int, mirror: bool) -> None:
    """Fill `line` with the sums of `factor` rows, and extend it by `factor` at both ends."""
    top = first if mirror else max(first, 0)
    for y in range(top, first + factor):
        samples = row(picture, _mirrored(y, job.height))
        for x in range(0, job.width, LANES):
            values = load_first(samples, x, FLOATS, job.width - x)
            store(line, x, values if y == top else values + load(line, x, FLOATS))
    for step in range(factor):
        line[-1 - step] = line[step] if mirror else 0
        line[job.width + step] = line[job.width - 1 - step] if mirror else 0


@inlined
def _add_across(out: Pointer, line: Pointer, width: int, left: int, factor: int) -> None:
    if factor == 2:
        for x in range(0, width, LANES):
            low, high = load(line, 2 * x - left, FLOATS), load(line, 2 * x - left + LANES, FLOATS)
            store(out, x, (evens(low, high) + odds(low, high)) * 0.25)
        return
    for x in range(width):
        box = 0.0
        for step in range(factor):
            box += line[x * factor - left + step]
        out[x] = box * (1 / (factor * factor))


@inlined
def _shrink(ref: Picture, dist: Picture, job: Job) -> None:
    """The job's rows of both small pictures. `settings` is a `Shrinking`, then their row length."""
    settings = job.settings
    factor, height, width = int(settings[0]), int(settings[1]), int(settings[2])
    top, left, mirror, pitch = int(settings[3]), int(settings[4]), settings[5] != 0, int(settings[6])
    line = moved(pointer(job.scratch, types.float32), 64 * (factor // 16 + 1))
    for which in range(2):
        for y in range(job.top, job.bottom):
            _add_down(line, dist if which else ref, job, y * factor - top, factor, mirror)
            out = pointer(job.out + 4 * pitch * (which * height + y), types.float32)
            _add_across(out, line, width, left, factor)


def build(samples: Samples) -> Callable[[Picture, Picture, Job], None]:
    return _shrink
