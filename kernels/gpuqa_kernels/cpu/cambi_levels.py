"""CAMBI's pictures: 10-bit levels, with `TEXTURED` added where a sample is masked out."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuqa_kernels.cpu.lines import cleared
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, pitch_for, run_on_rows
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.cambi import MASK_SIDE, TEXTURED, Settings

_WORDS = 2 * LANES
_REACH = MASK_SIDE // 2
_RING = 8  # Rows: a power of two, and more than the mask has.


@inlined
def _ten_bits(row: Pointer, x: int, job: Job) -> Lanes:
    bits, samples = int(job.settings[1]), simd.load_first(row, x, simd.WORDS, job.width - x)
    return ((samples >> max(bits - 11, 0) << max(11 - bits, 0)) + 1 >> 1) & (TEXTURED - 1)


@inlined
def _read_levels(line: Pointer, picture: Raster, job: Job, y: int) -> None:
    """A row, and its last level once more. Dither is taken out by the mean of 2x2 samples."""
    width, is_dithered = job.width, job.settings[2] != 0
    row, below = simd.row(picture, y), simd.row(picture, min(y + 1, job.height - 1))
    for x in range(0, width, _WORDS):
        simd.store(
            line,
            x,
            _ten_bits(row, x, job) + _ten_bits(below, x, job) if is_dithered else _ten_bits(row, x, job),
        )
    line[width] = line[width - 1]
    for x in range(0, width if is_dithered else 0, _WORDS):
        simd.store(line, x, simd.load(line, x, simd.WORDS) + simd.load(line, x + 1, simd.WORDS) >> 2)
    line[width] = line[width - 1]


@inlined
def _mask(picture: Raster, _: Raster, job: Job) -> None:
    """`settings`: the pitch, the depth, whether there is dither, `least_flat`, and the first stride."""
    pitch, width, height, stride = int(job.settings[0]), job.width, job.height, int(job.settings[4])
    cleared(job, (_RING + 1) * pitch)
    levels = simd.pointer(job.scratch, simd.uint16)
    flats, counts = simd.moved(levels, 2 * _RING * pitch), simd.moved(levels, 4 * _RING * pitch + 64)
    one, first, least = simd.spread(1, simd.WORDS), max(job.top - _REACH, 0), int(job.settings[3])
    for y in range(first - 1, job.bottom + _REACH):
        here, below = y % _RING * pitch, (y + 1) % _RING * pitch
        _read_levels(simd.moved(levels, 2 * below), picture, job, min(y + 1, height - 1))
        for x in range(0, width if y >= first else 0, _WORDS):
            level = simd.load(levels, here + x, one)
            same = (level == simd.load(levels, here + x + 1, one)) & (
                level == simd.load(levels, below + x, one)
            )
            flat = simd.keep_first(simd.where(same, one, 0), width - x if y < height else 0)
            leaving = simd.load(flats, (y - MASK_SIDE) % _RING * pitch + x, one)
            simd.store(counts, x, simd.load(counts, x, one) + flat - leaving)
            simd.store(flats, here + x, flat)
        row = y - _REACH
        if row >= job.top and row % stride == 0:
            out = simd.pointer(job.out + 2 * pitch * row, simd.uint16)
            for x in range(0, width, _WORDS):
                count = simd.load(counts, x - _REACH, one)
                for step in range(1 - _REACH, _REACH + 1):
                    count += simd.load(counts, x + step, one)
                level = simd.load(levels, row % _RING * pitch + x, one)
                simd.store(out, x, simd.where(count >= least, level, level + TEXTURED))


@inlined
def _mode(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return simd.where((a == b) | (a == c), a, simd.where(b == c, b, simd.minimum(simd.minimum(a, b), c)))


@inlined
def _taken(row: Pointer, x: int, stride: int) -> Lanes:
    if stride == 1:
        return simd.load(row, x, simd.WORDS)
    return simd.evens(simd.load(row, 2 * x, simd.WORDS), simd.load(row, 2 * x + _WORDS, simd.WORDS))


@inlined
def _filter_modes(picture: Raster, _: Raster, job: Job) -> None:
    """`settings`: the pitch, the stride, and the height and width that it gives."""
    pitch, stride, height, width = (
        int(job.settings[0]),
        int(job.settings[1]),
        int(job.settings[2]),
        int(job.settings[3]),
    )
    line, words = simd.pointer(job.scratch + 64, simd.uint16), simd.WORDS
    rows = simd.moved(line, 2 * pitch), simd.moved(line, 4 * pitch), simd.moved(line, 6 * pitch)
    for y in range(job.top - 2, job.bottom):
        rows, below = rows[1:] + rows[:1], simd.row(picture, stride * min(max(y + 1, 0), height - 1))
        for x in range(0, width, _WORDS):
            simd.store(line, x, _taken(below, x, stride) & (TEXTURED - 1))
        line[-1], line[width] = line[0], line[width - 1]
        for x in range(0, width, _WORDS):
            across = _mode(
                simd.load(line, x - 1, words), simd.load(line, x, words), simd.load(line, x + 1, words)
            )
            simd.store(rows[2], x, across)
        for x in range(0, width if y >= job.top else 0, _WORDS):
            own = _taken(simd.row(picture, stride * y), x, stride)
            down = _mode(
                simd.load(rows[0], x, words), simd.load(rows[1], x, words), simd.load(rows[2], x, words)
            )
            out = simd.pointer(job.out + 2 * pitch * y, simd.uint16)
            simd.store(out, x, down | own & TEXTURED if 0 < y < height - 1 else own)


def build_mask(samples: Samples) -> Any:
    return _mask


def build_modes(samples: Samples) -> Any:
    return _filter_modes


def scales(planes: np.ndarray, settings: Settings, frames: Frames) -> Iterator[np.ndarray]:
    """Each scale's picture. Its rows are followed by at least 32 samples of no meaning."""
    if nearest := settings.encode_samples(*planes.shape[1:]):
        planes = planes.take(nearest[0], 1).take(nearest[1], 2)
    count, height, width = planes.shape
    picture, bits = (
        np.empty((count, height, pitch := pitch_for(width + 32)), np.uint16),
        int(frames.peak).bit_length(),
    )
    run_on_rows(
        kernel_for(build_mask, planes), planes, planes, picture, frames.threads, rows=height,
        settings=(pitch, bits, settings.dithered, settings.least_flat, next(settings.strides())),
        scratch_bytes=4 * (_RING + 1) * pitch,
    )  # fmt: skip
    for stride in settings.strides():
        height, width = -(-height // stride), -(-width // stride)
        source, picture = picture, np.empty((count, height, pitch := pitch_for(width + 32)), np.uint16)
        run_on_rows(
            kernel_for(build_modes, source), source, source, picture, frames.threads,
            rows=height, settings=(pitch, stride, height, width), scratch_bytes=8 * pitch + 64,
        )  # fmt: skip
        yield picture[..., :width]
