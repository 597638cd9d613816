"""Bicubic scaling, a row at a time. A ring holds the filtered rows that the next output row is made of."""

import functools
from typing import Any

import numpy as np

from gpuqa_kernels.conversion import ACROSS_ONE, Scaling, filter_for
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_on_rows
from gpuqa_kernels.cpu.native.simd import LANES, Job, Pointer, Raster, Samples, inlined
from gpuqa_kernels.cpu.native.target import has_feature
from gpuqa_kernels.frames import Frames

_STEP = 64  # Rows are padded to this, which four vectors of any processor divide.
_BIAS = 1 << 15  # Taken off the samples, so that they can be multiplied as signed 16-bit numbers.


@inlined
def _across(out: Pointer, samples: Pointer, job: Job, line: Pointer) -> None:
    """Each output takes four taps at a time, in two pairs. See `_row_filter` for where `fours` is 0."""
    settings = job.settings
    pitch, fours, shift, cap = int(settings[0]), int(settings[1]), int(settings[3]), int(settings[4])
    starts, weights = simd.pointer(job.others[0], simd.int32), simd.pointer(job.others[3], simd.int16)
    for x in range(0, job.width, 2 * LANES):
        simd.store(line, x, simd.load_first(samples, x, simd.WORDS, job.width - x) - _BIAS)
    for x in range(0, 0 if fours else pitch, LANES):
        picks, total = (
            simd.load(weights, 4 * pitch + 2 * x, simd.SHORTS),
            simd.spread(_BIAS * ACROSS_ONE, simd.INTS),
        )
        total += simd.dot_pairs(
            simd.load_picked(line, starts, x, picks), simd.load(weights, 2 * x, simd.SHORTS)
        )
        later = simd.load_picked(line, starts, x, picks + 0x0404)
        total += simd.dot_pairs(later, simd.load(weights, 2 * (pitch + x), simd.SHORTS))
        simd.store(out, x, simd.minimum(total >> shift, cap))
    for x in range(0, pitch if fours else 0, LANES):
        low = high = simd.spread(_BIAS * ACROSS_ONE // 2, simd.INTS)
        for four in range(fours):
            taps, at = simd.moved(line, 8 * four), 4 * (four * pitch + x)
            low += simd.dot_pairs(simd.load_fours(taps, starts, x), simd.load(weights, at, simd.SHORTS))
            high += simd.dot_pairs(
                simd.load_fours(taps, starts, x + LANES // 2), simd.load(weights, at + 2 * LANES, simd.SHORTS)
            )
        simd.store(out, x, simd.minimum((simd.evens(low, high) + simd.odds(low, high)) >> shift, cap))
    gain, offset, gain_shift = int(settings[5]), int(settings[6]), int(settings[7])
    for x in range(0, pitch if gain_shift else 0, LANES):
        simd.store(out, x, simd.minimum((simd.load(out, x, simd.LONGS) * gain + offset) >> gain_shift, cap))


@inlined
def _down(y: int, ring: Pointer, oldest: int, job: Job) -> None:
    pitch, taps, shift, peak = (
        int(job.settings[0]),
        int(job.settings[2]),
        int(job.settings[8]),
        int(job.settings[9]),
    )
    weights = simd.pointer(job.others[9] + y * job.others[11], simd.int32)
    for x in range(0, pitch, 4 * LANES):
        # At 16 bits the sum fits only around zero, so it is moved there by 2^30 and back.
        total, slot = simd.spread((1 << shift - 1) - (1 << 30), simd.FOUR_INTS), oldest
        for tap in range(taps):
            total += simd.load(ring, slot * pitch + x, simd.FOUR_INTS) * weights[tap]
            slot = slot + 1 if slot + 1 < taps else 0
        values = simd.minimum(simd.maximum((total >> shift) + (1 << 30 - shift), 0), peak)
        if peak > 255:
            simd.store(simd.pointer(job.out, simd.uint16), y * pitch + x, values)
        else:
            simd.store(simd.pointer(job.out, simd.uint8), y * pitch + x, values)


@inlined
def _scale(plane: Raster, _: Raster, job: Job) -> None:
    pitch, taps = int(job.settings[0]), int(job.settings[2])
    ring, line = (
        simd.pointer(job.scratch, simd.int32),
        simd.pointer(job.scratch + 4 * taps * pitch, simd.int16),
    )
    starts, filtered = simd.pointer(job.others[6], simd.int32), 0
    for y in range(job.top, job.bottom):
        for row in range(max(filtered, starts[y]), starts[y] + taps):
            _across(simd.moved(ring, 4 * pitch * (row % taps)), simd.row(plane, row), job, line)
        filtered = starts[y] + taps
        _down(y, ring, starts[y] % taps, job)


def build(samples: Samples) -> Any:
    return _scale


@functools.lru_cache(maxsize=64)
def _row_filter(width: int, new_width: int, is_linear: bool) -> tuple[np.ndarray, np.ndarray, int]:
    """The starts, padded to the pitch; the weights as `[fours, outputs, 4]`; and the number of those fours.

    When a picture is enlarged, four outputs share a window of eight samples, and one shuffle of it replaces
    four loads. The number is then 0, and the table is `[3, outputs, 2]`: two pairs of weights, and the picks.
    """
    starts, weights = filter_for(width, new_width, ACROSS_ONE, False, is_linear)
    starts = np.pad(starts, (0, -new_width % _STEP), "edge")
    padded = np.pad(weights, ((0, -new_width % _STEP), (0, -weights.shape[1] % 4))).astype(np.int16)
    in_window = starts - starts[::4].repeat(4)
    if padded.shape[1] == 4 and in_window.max() <= 4 and has_feature("avx2"):
        picks = (in_window[:, None] + (0, 1)) * 0x0202 + 0x0100
        return starts, np.array([padded[:, :2], padded[:, 2:], picks], np.int16), 0
    return (
        starts,
        np.ascontiguousarray(padded.reshape(len(padded), -1, 4).swapaxes(0, 1)),
        padded.shape[1] // 4,
    )


def scale(frames: Frames) -> np.ndarray:
    planes = frames.planes()[1]
    scaling, (height, width) = Scaling.of(planes.shape, frames.peak, frames.options), frames.options["shape"]
    starts, weights, fours = _row_filter(planes.shape[2], width, bool(frames.options.get("is_linear")))
    pitch, taps = len(starts), scaling.down.weights.shape[1]
    out = np.empty((len(planes), height, pitch), np.uint8 if scaling.peak <= 255 else np.uint16)
    run_on_rows(
        kernel_for(build, planes), planes, planes, out, frames.threads, rows=height,
        settings=(pitch, fours, taps, *scaling[2:]),
        scratch_bytes=4 * taps * pitch + 2 * (planes.shape[2] + _STEP),
        others=(starts[None, None], weights, scaling.down.starts[None, None], scaling.down.weights[None]),
    )  # fmt: skip
    return out[:, :, :width]
