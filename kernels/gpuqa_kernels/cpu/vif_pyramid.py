"""VIF's smaller scales, in exact integers of 1/256 of a level."""

from typing import Any

import numpy as np

from gpuqa_kernels.cpu.lines import mirror_ends, mirrored
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, pitch_for, run_on_rows
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Raster, Samples, inlined
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.vif import TAPS

_REACH = 4
_MIDDLE = 1 << 15


def half_of_nine(scale: int) -> tuple[int, ...]:
    """A smaller scale's taps up to the middle, after zeros. With nine for all, one kernel serves them."""
    return (0, 0, 0, *TAPS[scale][: len(TAPS[scale]) // 2 + 1])[-_REACH - 1 :]


@inlined
def nine_taps(job: Job) -> Lanes:
    """`half_of_nine`, from the settings after the first two."""
    given = job.settings
    return int(given[2]), int(given[3]), int(given[4]), int(given[5]), int(given[6])


@inlined
def _times_pair(values: Lanes, first: int, second: int) -> Lanes:
    return simd.dot_pairs(values, simd.reinterpret(simd.spread(first | second << 16, simd.INTS), values))


@inlined
def _signed(picture: Raster, job: Job, y: int, x: int) -> Lanes:
    row = simd.row(picture, mirrored(y, job.height))
    return simd.load_first(row, x, simd.SHORTS, job.width - x) - _MIDDLE


@inlined
def _add_deep_rows(sums: Lanes, picture: Raster, job: Job, rows: Lanes, x: int, tap: int) -> Lanes:
    """To the sums of the even and of the odd columns."""
    a, b = _signed(picture, job, rows[0], x), _signed(picture, job, rows[1], x)
    even = sums[0] + _times_pair(a, tap, 0) + _times_pair(b, tap, 0)
    return even, sums[1] + _times_pair(a, 0, tap) + _times_pair(b, 0, tap)


@inlined
def _add_shallow_rows(sums: Lanes, picture: Raster, job: Job, rows: Lanes, x: int, tap: int) -> Lanes:
    """The same for samples whose sum fits in 16 bits, where the two offsets cancel."""
    both = _signed(picture, job, rows[0], x) + _signed(picture, job, rows[1], x)
    return sums[0] + _times_pair(both, tap, 0), sums[1] + _times_pair(both, 0, tap)


def build(samples: Samples) -> Any:
    is_shallow = samples.short.dtype.bitwidth == 16
    add_rows, offset = (_add_shallow_rows, 0) if is_shallow else (_add_deep_rows, _MIDDLE << 16)

    @inlined
    def kernel(picture: Raster, _: Raster, job: Job) -> None:
        """Products are of signed 16-bit pairs, so the line between the passes is less `_MIDDLE`."""
        line, taps = simd.pointer(job.scratch + 64, simd.int16), nine_taps(job)
        bits, pitch, shorts = int(job.settings[0]), int(job.settings[1]), simd.SHORTS
        start = simd.spread(offset + (1 << bits - 1), simd.INTS)
        for y in range(job.top, job.bottom):
            for x in range(0, job.width, 2 * LANES):
                simd.prefetch(simd.row(picture, 2 * y + 7), x)
                simd.prefetch(simd.row(picture, 2 * y + 8), x)
                sums = add_rows((start, start), picture, job, (2 * y - 4, 2 * y + 4), x, taps[0])
                sums = add_rows(sums, picture, job, (2 * y - 3, 2 * y + 3), x, taps[1])
                sums = add_rows(sums, picture, job, (2 * y - 2, 2 * y + 2), x, taps[2])
                sums = add_rows(sums, picture, job, (2 * y - 1, 2 * y + 1), x, taps[3])
                even, odd = add_rows(sums, picture, job, (2 * y, 2 * y), x, taps[4] // 2)
                simd.store(
                    line, x, simd.reinterpret(even >> bits & 0xFFFF | odd >> bits << 16, shorts) - _MIDDLE
                )
            mirror_ends(line, job.width, _REACH)
            out = simd.pointer(job.out + 2 * pitch * y, simd.uint16)
            for x in range(0, job.width // 2, LANES):
                total = _times_pair(simd.load(line, 2 * x - 4, shorts), taps[0], taps[1])
                total += _times_pair(simd.load(line, 2 * x - 2, shorts), taps[2], taps[3])
                total += _times_pair(simd.load(line, 2 * x, shorts), taps[4] // 2, taps[3])
                total += _times_pair(simd.load(line, 2 * x, shorts), taps[4] // 2, 0)
                total += _times_pair(simd.load(line, 2 * x + 2, shorts), taps[2], taps[1])
                total += _times_pair(simd.load(line, 2 * x + 4, shorts), taps[0], 0)
                simd.store(out, x, total + ((_MIDDLE << 16) + 0x8000) >> 16)

    return kernel


def pyramid(planes: np.ndarray, frames: Frames) -> list[np.ndarray]:
    """The planes, then their three smaller scales."""
    scales, bits = [planes], int(frames.peak).bit_length()
    for scale in range(1, len(TAPS)):
        count, height, width = planes.shape
        half = np.empty((count, height // 2, pitch_for(width // 2)), np.uint16)
        run_on_rows(
            kernel_for(build, planes, (1 << bits) - 1), planes, planes, half, frames.threads,
            rows=height // 2, settings=(bits, half.shape[2], *half_of_nine(scale)),
            scratch_bytes=4 * pitch_for(width + 64),
        )  # fmt: skip
        planes, bits = half[..., : width // 2], 16
        scales.append(planes)
    return scales
