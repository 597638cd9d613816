"""CAMBI, whose cost follows the banding and not the window.

Each column keeps a histogram of the window's rows, and only samples that change it are touched. Along a row,
one vector holds the window's counts of the 32 levels around the current one, and slides with two loads.
"""

from typing import Any

import numpy as np

from gpuqa_kernels.cpu.cambi_levels import scales
from gpuqa_kernels.cpu.lines import cleared
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_kernel, share_out
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.cpu.shrink import few_frames_at_a_time
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.cambi import FULL_CONTRAST, MOST_WINDOW, STEPS, Settings

_WORDS = 2 * LANES
_STRIP = 256
_BINS = 1088  # For a column. Level v is at v + STEPS.
_NEAR = 32
_RECORDS = (_STRIP + MOST_WINDOW) * _BINS  # Where the scratch goes on after the histograms.
_PLACES = _RECORDS + _STRIP * 2 * _NEAR
_PACKED = _PLACES + _STRIP * 8
_SCRATCH_BYTES = _PACKED + _STRIP * 32
# The places of the settings. The last three have a value for each step.
_WINDOW, _MOST_LEVEL, _WEIGHTS, _LOWEST, _HIGHEST = 0, 1, 2, 2 + STEPS, 2 + 2 * STEPS


@inlined
def _levels(picture: Raster, job: Job, y: int, is_counted: bool, x: int, other: int) -> Lanes:
    """With `other` for any that cannot matter."""
    if is_counted and 0 <= y < job.height:
        return simd.minimum(simd.load(simd.row(picture, y), x, simd.WORDS), other)
    return simd.spread(other, simd.WORDS)


@inlined
def _move_down(bins: Pointer, picture: Raster, job: Job, y: int, span: Lanes, is_full: bool) -> None:
    """Count row `y` in the histograms, in place of the row a window before."""
    other, spare = (
        int(job.settings[_MOST_LEVEL]) + STEPS + 1,
        simd.pointer(job.scratch + _RECORDS, simd.uint16),
    )
    for x in range(span[0], span[1], _WORDS):
        new = _levels(picture, job, y, True, x, other)
        old = _levels(picture, job, y - int(job.settings[_WINDOW]), is_full, x, other)
        changes = simd.lane_bits(new != old, span[1] - x)
        simd.store(spare, 0, new)
        simd.store(spare, _WORDS, old)
        while changes:
            lane, changes = simd.lowest_bit(changes), changes & (changes - 1)
            column = (x + lane) * _BINS + STEPS
            bins[column + int(spare[lane])] += 1
            bins[column + int(spare[_WORDS + lane])] -= 1


@inlined
def _count_windows(bins: Pointer, row: Pointer, job: Job, left: int, right: int) -> int:
    """Record, for each sample that can show a band, its window's counts, its place in them, and its level."""
    window, most = int(job.settings[_WINDOW]), int(job.settings[_MOST_LEVEL])
    records = simd.pointer(job.scratch + _RECORDS, simd.int16)
    places = simd.pointer(job.scratch + _PLACES, simd.int32)
    counts, at, base, found = simd.spread(0, simd.COUNTS), left - window, 0, 0
    for start in range(left, right, _WORDS):
        wanted = simd.lane_bits(simd.load(row, start, simd.WORDS) <= most, right - start)
        while wanted:
            x, wanted = start + simd.lowest_bit(wanted), wanted & (wanted - 1)
            level = int(row[x])
            if 2 * (x - at) < window and 0 <= level - base < _NEAR - 2 * STEPS:
                for column in range(at + window // 2 + 1, x + window // 2 + 1):
                    counts += simd.load(bins, column * _BINS + base, counts)
                    counts -= simd.load(bins, (column - window) * _BINS + base, counts)
            else:
                counts, base = simd.spread(0, counts), max(level - 8, 0) & -8
                for column in range(x - window // 2, x + window // 2 + 1):
                    counts += simd.load(bins, column * _BINS + base, counts)
            simd.store(records, found * _NEAR, counts)
            places[found], places[_STRIP + found] = found * _NEAR + level - base, level
            at, found = x, found + 1
    return found


@inlined
def _deal(pairs: Pointer, at: int) -> Lanes:
    """Four vectors of pairs, dealt into four by their places."""
    a, b = simd.load(pairs, at, simd.INTS), simd.load(pairs, at + LANES, simd.INTS)
    c, d = simd.load(pairs, at + 2 * LANES, simd.INTS), simd.load(pairs, at + 3 * LANES, simd.INTS)
    a, b, c, d = simd.evens(a, b), simd.odds(a, b), simd.evens(c, d), simd.odds(c, d)
    return simd.evens(a, c), simd.evens(b, d), simd.odds(a, c), simd.odds(b, d)


@inlined
def _contrast(job: Job, step: int, level: Lanes, own: Lanes, below: Lanes, above: Lanes) -> Lanes:
    given, other = (
        simd.moved(job.settings, 8 * (step - 1)),
        simd.convert(simd.maximum(below, above), simd.float32),
    )
    shows = (level >= int(given[_LOWEST])) & (level <= int(given[_HIGHEST]))
    return simd.where(shows, own * other / (own + other) * given[_WEIGHTS], 0)


@inlined
def _add_contrasts(out: Pointer, job: Job, found: int) -> None:
    """`out` is a count, then that many contrasts. Each record's nine counts are packed first."""
    records, places = (
        simd.pointer(job.scratch + _RECORDS, simd.int16),
        simd.pointer(job.scratch + _PLACES, simd.int32),
    )
    packed, pairs = (
        simd.pointer(job.scratch + _PACKED, simd.int16),
        simd.pointer(job.scratch + _PACKED, simd.int32),
    )
    for record in range(found):
        simd.store(packed, 16 * record, simd.load(records, int(places[record]), simd.SIXTEEN_COUNTS))
    for first in range(0, found, LANES):
        low, high = _deal(pairs, 8 * first), _deal(pairs, 8 * first + 4 * LANES)
        a, b, c = simd.evens(low[0], high[0]), simd.evens(low[1], high[1]), simd.evens(low[2], high[2])
        d, e = simd.evens(low[3], high[3]), simd.odds(low[0], high[0])
        own, level = simd.convert(c & 0xFFFF, simd.float32), simd.load(places, _STRIP + first, simd.INTS)
        best = _contrast(job, 1, level, own, b >> 16, c >> 16)
        best = simd.maximum(best, _contrast(job, 2, level, own, b & 0xFFFF, d & 0xFFFF))
        best = simd.maximum(best, _contrast(job, 3, level, own, a >> 16, d >> 16))
        best = simd.maximum(best, _contrast(job, 4, level, own, a & 0xFFFF, e & 0xFFFF))
        simd.store(out, 1 + int(out[0]) + first, best + 0.5)
    out[0] += found


@inlined
def _contrasts(picture: Raster, _: Raster, job: Job) -> None:
    reach, out = int(job.settings[_WINDOW]) // 2, simd.pointer(job.out, simd.int32)
    out[0] = 0
    for left in range(0, job.width, _STRIP):
        right = min(left + _STRIP, job.width)
        cleared(job, (right - left + 2 * reach) * _BINS // 4)
        bins = simd.pointer(job.scratch - (left - reach) * _BINS, simd.uint8)
        span = max(left - reach, 0), min(right + reach, job.width)
        for y in range(job.top - 2 * reach, job.bottom):
            _move_down(bins, picture, job, y + reach, span, y > job.top)
            if y >= job.top:
                _add_contrasts(out, job, _count_windows(bins, simd.row(picture, y), job, left, right))


def build(samples: Samples) -> Any:
    return _contrasts


def cambi(frames: Frames) -> np.ndarray:
    """`[N, 5]`, as the definition."""
    (_, dist), settings = frames.planes(), Settings(**frames.options)
    parts = (scales(dist[some], settings, frames) for some in few_frames_at_a_time(frames))
    return np.vstack(
        [np.transpose([_worst(scale, settings, frames.threads) for scale in part]) for part in parts]
    )


def _worst(picture: np.ndarray, settings: Settings, threads: int) -> list[float]:
    """For each frame, the mean of the highest contrasts."""
    (count, height, width), (lowest, highest) = picture.shape, zip(*settings.visible, strict=True)
    parts = share_out(picture.shape, height, settings.window, threads)
    most_rows = max(part.bottom - part.top for part in parts)
    out = np.empty((parts[-1].band + 1, count, most_rows * width + 2 * LANES), np.int32)
    weights = [step * FULL_CONTRAST / settings.window**2 for step in range(1, STEPS + 1)]
    packed = settings.window, max(highest), *weights, *lowest, *highest
    run_kernel(kernel_for(build, picture), picture, picture, out, parts, packed, _SCRATCH_BYTES, threads)
    means, worst = [], settings.worst_count(height, width)
    for bands in out.swapaxes(0, 1):
        found = [band[1 : 1 + band[0]] for band in bands]
        contrasts = np.concatenate(found) if len(found) > 1 else found[0]
        if len(contrasts) > worst:
            contrasts.partition(-worst)
        means.append(contrasts[-worst:].sum(dtype=np.int64) / (worst * FULL_CONTRAST))
    return means
