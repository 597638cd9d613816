"""Bicubic scaling, in strips whose tables stay in the first-level cache.

A ring holds the rows, filtered across, that the next output row is made of.
"""

import functools
from typing import Any

import numpy as np

from gpuqa_kernels.conversion import ACROSS_ONE, Scaling, filter_for
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import aligned, kernel_for, run_on_rows
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.cpu.native.target import has_feature
from gpuqa_kernels.frames import Frames

_STEP = 64  # Rows are padded to this, which four vectors of any processor divide.
_BIAS = 1 << 15  # Taken off the samples, so that they can be multiplied as signed 16-bit numbers.
_STRIP = 640
# For `simd.load_picked`: the outputs that share a window, its length, and how picks count its samples.
_SHARING, _WINDOW, _FIRST_PICK, _PICK_STEP = (16, 32, 0, 1) if LANES == 16 else (4, 8, 0x0100, 0x0202)


@inlined
def _across(out: Pointer, line: Pointer, job: Job, left: int, right: int) -> None:
    """Each output takes four taps at a time, in two pairs. See `_row_filter` for where `fours` is 0."""
    settings = job.settings
    pitch, fours, shift, cap = int(settings[0]), int(settings[1]), int(settings[3]), int(settings[4])
    starts, weights = simd.pointer(job.others[0], simd.int32), simd.pointer(job.others[3], simd.int16)
    for x in range(left, left if fours else right, LANES):
        picks = simd.load(weights, 4 * pitch + 2 * x, simd.SHORTS)
        early, late = (
            simd.load_picked(line, starts, x, picks),
            simd.load_picked(line, starts, x, picks + 2 * _PICK_STEP),
        )
        total = simd.dot_pairs(early, simd.load(weights, 2 * x, simd.SHORTS)) + _BIAS * ACROSS_ONE
        total += simd.dot_pairs(late, simd.load(weights, 2 * (pitch + x), simd.SHORTS))
        simd.store(out, x - left, simd.minimum(total >> shift, cap))
    for x in range(left, right if fours else left, LANES):
        low = high = simd.spread(_BIAS * ACROSS_ONE // 2, simd.INTS)
        for four in range(fours):
            taps, at = simd.at(line, 4 * four), 4 * (four * pitch + x)
            low += simd.dot_pairs(simd.load_fours(taps, starts, x), simd.load(weights, at, simd.SHORTS))
            high += simd.dot_pairs(
                simd.load_fours(taps, starts, x + LANES // 2), simd.load(weights, at + 2 * LANES, simd.SHORTS)
            )
        simd.store(out, x - left, simd.minimum((simd.evens(low, high) + simd.odds(low, high)) >> shift, cap))
    gain, offset, gain_shift = int(settings[5]), int(settings[6]), int(settings[7])
    for x in range(0, right - left if gain_shift else 0, LANES):
        simd.store(out, x, simd.minimum((simd.load(out, x, simd.LONGS) * gain + offset) >> gain_shift, cap))


@inlined
def _store(job: Job, at: int, total: Lanes, shift: int, peak: int) -> None:
    """At 16 bits the sum fits only around zero, so it comes less 2^30."""
    values = simd.minimum(simd.maximum((total >> shift) + (1 << 30 - shift), 0), peak)
    if peak > 255:
        simd.store(simd.pointer(job.out, simd.uint16), at, values)
    else:
        simd.store(simd.pointer(job.out, simd.uint8), at, values)


@inlined
def _down(y: int, ring: Pointer, oldest: int, wanted: Raster, job: Job, left: int, right: int) -> None:
    settings, weights = job.settings, simd.pointer(job.others[9] + y * job.others[11], simd.int32)
    pitch, taps, shift, peak = int(settings[0]), int(settings[2]), int(settings[8]), int(settings[9])
    start = simd.spread((1 << shift - 1) - (1 << 30), simd.FOUR_INTS)
    for at in range(left << (peak > 255), right << (peak > 255), 64):
        simd.prefetch(simd.moved(simd.row(wanted, y + 2), at), 0)
    if taps == 4:  # As whenever a picture is enlarged.
        a, b = weights[-oldest & 3], weights[1 - oldest & 3]
        c, d = weights[2 - oldest & 3], weights[3 - oldest & 3]
        for x in range(0, right - left, 4 * LANES):
            total = start + simd.load(ring, x, start) * a + simd.load(ring, _STRIP + x, start) * b
            total += simd.load(ring, 2 * _STRIP + x, start) * c + simd.load(ring, 3 * _STRIP + x, start) * d
            _store(job, y * pitch + left + x, total, shift, peak)
        return
    for x in range(0, right - left, 4 * LANES):
        total, slot = start, oldest
        for tap in range(taps):
            total += simd.load(ring, slot * _STRIP + x, start) * weights[tap]
            slot = slot + 1 if slot + 1 < taps else 0
        _store(job, y * pitch + left + x, total, shift, peak)


@inlined
def scale_rows(plane: Raster, wanted: Raster, job: Job) -> None:
    """`wanted` is a plane of the new size that is soon written or read. It is fetched on the way."""
    pitch, reach, taps = int(job.settings[0]), 4 * max(int(job.settings[1]), 1), int(job.settings[2])
    ring, line = (
        simd.pointer(job.scratch, simd.int32),
        simd.pointer(job.scratch + 4 * taps * _STRIP, simd.int16),
    )
    columns, starts = simd.pointer(job.others[0], simd.int32), simd.pointer(job.others[6], simd.int32)
    for left in range(0, pitch, _STRIP):
        right = min(left + _STRIP, pitch)
        first, stop = columns[left] & -2 * LANES, min(columns[right - 1] + reach, job.width)
        row, slot = simd.int64(starts[job.top]), 0
        for y in range(job.top, job.bottom):
            row = max(row, simd.int64(starts[y]))
            while row < starts[y] + taps:
                for x in range(first, stop, 2 * LANES):
                    simd.prefetch(simd.row(plane, row + 4), x)
                    simd.store(
                        line, x, simd.load_first(simd.row(plane, row), x, simd.WORDS, job.width - x) - _BIAS
                    )
                _across(simd.at(ring, _STRIP * slot), line, job, left, right)
                row, slot = row + 1, slot + 1 if slot + 1 < taps else 0
            _down(y, ring, slot, wanted, job, left, right)


def build(samples: Samples) -> Any:
    return scale_rows


def _row_filter(width: int, new_width: int, is_linear: bool) -> tuple[np.ndarray, np.ndarray, int]:
    """The starts, padded to the pitch; the weights as `[fours, outputs, 4]`; and the number of those fours.

    When a picture is enlarged, several outputs share a window of samples, and one shuffle replaces their
    loads. The number is then 0, and the table is `[3, outputs, 2]`: two pairs of weights, and the picks.
    """
    starts, weights = filter_for(width, new_width, ACROSS_ONE, False, is_linear)
    starts = np.pad(starts, (0, -new_width % _STEP), "edge")
    padded = np.pad(weights, ((0, -new_width % _STEP), (0, -weights.shape[1] % 4))).astype(np.int16)
    in_window = starts - starts[::_SHARING].repeat(_SHARING)
    if padded.shape[1] == 4 and in_window.max() <= _WINDOW - 4 and has_feature("avx2"):
        picks = (in_window[:, None] + (0, 1)) * _PICK_STEP + _FIRST_PICK
        return starts, np.array([padded[:, :2], padded[:, 2:], picks], np.int16), 0
    return (
        starts,
        np.ascontiguousarray(padded.reshape(len(padded), -1, 4).swapaxes(0, 1)),
        padded.shape[1] // 4,
    )


@functools.lru_cache(maxsize=64)
def prepared(
    shape: tuple[int, ...], peak: float, options: tuple[tuple[str, Any], ...]
) -> tuple[np.ndarray, list[np.ndarray], int]:
    """The kernel's settings and tables, and the bytes of its scratch."""
    given = dict(options)
    scaling, width = Scaling.of(shape, peak, given), shape[-1]
    starts, weights, fours = _row_filter(width, given["shape"][1], bool(given.get("is_linear")))
    taps, down = scaling.down.weights.shape[1], scaling.down
    return (
        np.array([len(starts), fours, taps, *scaling[2:], width], np.float64),
        [starts[None, None], aligned(weights), down.starts[None, None], down.weights[None]],
        4 * taps * _STRIP + 2 * (width + _STEP),
    )


def scale(frames: Frames) -> np.ndarray:
    planes, (height, width) = frames.planes()[1], frames.options["shape"]
    settings, tables, scratch_bytes = prepared(planes.shape[1:], frames.peak, tuple(frames.options.items()))
    out = np.empty((len(planes), height, int(settings[0])), np.uint8 if settings[9] <= 255 else np.uint16)
    run_on_rows(
        kernel_for(build, planes), planes, out, out, frames.threads, rows=height, settings=settings,
        scratch_bytes=scratch_bytes, others=tables,
    )  # fmt: skip
    return out[:, :, :width]
