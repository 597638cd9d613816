"""VIF's smaller scales, in exact integers of 1/256 of a level."""

from typing import Any

import numpy as np

from gpuqa_kernels.cpu.lines import mirror_ends, mirrored
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, pitch_for, run_on_rows
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.vif import TAPS

_REACH = 4


@inlined
def _shifted(total: Lanes, bits: int) -> Lanes:
    return simd.reinterpret(simd.unsigned(total + (1 << bits - 1)) >> bits, simd.INTS)


@inlined
def _read(picture: Raster, job: Job, y: int, x: int) -> Lanes:
    return simd.load_first(simd.row(picture, mirrored(y, job.height)), x, simd.INTS, job.width - x)


@inlined
def _every_other(line: Pointer, first: int, second: int) -> Lanes:
    """The sum of two runs of the line, at every second place."""
    low = simd.load(line, first, simd.INTS) + simd.load(line, second, simd.INTS)
    return simd.evens(
        low, simd.load(line, first + LANES, simd.INTS) + simd.load(line, second + LANES, simd.INTS)
    )


def half_of_nine(scale: int) -> tuple[int, ...]:
    """A smaller scale's taps up to the middle, after zeros. With nine for all, one kernel serves them."""
    return (0, 0, 0, *TAPS[scale][: len(TAPS[scale]) // 2 + 1])[-_REACH - 1 :]


@inlined
def nine_taps(job: Job) -> Lanes:
    """`half_of_nine`, from the settings after the first two."""
    given = job.settings
    return int(given[2]), int(given[3]), int(given[4]), int(given[5]), int(given[6])


@inlined
def _halve(picture: Raster, _: Raster, job: Job) -> None:
    line, taps = simd.pointer(job.scratch + 64, simd.int32), nine_taps(job)
    bits, pitch = int(job.settings[0]), int(job.settings[1])
    for y in range(job.top, job.bottom):
        for x in range(0, job.width, LANES):
            total = _read(picture, job, 2 * y, x) * taps[_REACH]
            for tap in range(_REACH):
                above, below = 2 * y - _REACH + tap, 2 * y + _REACH - tap
                total += (_read(picture, job, above, x) + _read(picture, job, below, x)) * taps[tap]
            simd.store(line, x, _shifted(total, bits))
        mirror_ends(line, job.width, _REACH)
        out = simd.pointer(job.out + 2 * pitch * y, simd.uint16)
        for x in range(0, job.width // 2, LANES):
            total = _every_other(line, 2 * x, 2 * x) * (taps[_REACH] // 2)
            for tap in range(_REACH):
                total += _every_other(line, 2 * x - _REACH + tap, 2 * x + _REACH - tap) * taps[tap]
            simd.store(out, x, _shifted(total, 16))


def build(samples: Samples) -> Any:
    return _halve


def pyramid(planes: np.ndarray, frames: Frames) -> list[np.ndarray]:
    """The planes, then their three smaller scales."""
    scales, bits = [planes], int(frames.peak).bit_length()
    for scale in range(1, len(TAPS)):
        count, height, width = planes.shape
        half = np.empty((count, height // 2, pitch_for(width // 2)), np.uint16)
        run_on_rows(
            kernel_for(build, planes), planes, planes, half, frames.threads,
            rows=height // 2, settings=(bits, half.shape[2], *half_of_nine(scale)),
            scratch_bytes=4 * pitch_for(width + 64),
        )  # fmt: skip
        planes, bits = half[..., : width // 2], 16
        scales.append(planes)
    return scales
