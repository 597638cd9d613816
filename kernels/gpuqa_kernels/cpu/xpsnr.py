"""XPSNR. Kernels give exact sums for each block, and NumPy weighs them."""

from typing import Any

import numpy as np

from gpuqa_kernels.cpu.lines import other_plane
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, pitch_for, run_on_rows
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual.xpsnr import LEAST_SIDE, Settings, activity_table, error_gain

_ROWS = 16  # That many differences in time fit the narrow lanes.
_MARGIN = 16


@inlined
def _exact_total(sums: Lanes) -> float:
    return simd.float64(simd.total(simd.convert(sums, simd.int64)))


@inlined
def _squared_errors(ref: Raster, dist: Raster, rows: Any, x: int, counted: Lanes, count: int) -> Lanes:
    """Like the other strips, it is called apart for whole vectors, whose loop then needs no test or spill."""
    total = simd.dot_pairs(counted, 0)
    for y in range(rows[0], rows[1]):
        simd.prefetch(simd.row(ref, y + _ROWS), x)
        simd.prefetch(simd.row(dist, y + _ROWS), x)
        error = simd.load_first(simd.row(ref, y), x, counted, count) - simd.load_first(
            simd.row(dist, y), x, counted, count
        )
        total += simd.dot_pairs(error, error & counted)
    return total


def build_errors(samples: Samples) -> Any:
    short, long, lanes = samples.short, samples.long, samples.short.lanes

    @inlined
    def kernel(ref: Raster, dist: Raster, job: Job) -> None:
        height, width, columns = int(job.settings[0]), int(job.settings[1]), int(job.settings[2])
        for row in range(job.top, job.bottom):
            out, end = (
                simd.pointer(job.out + 8 * row * columns, simd.float64),
                min((row + 1) * height, job.height),
            )
            for top in range(row * height, end, _ROWS):
                for column in range(columns):
                    right, total = min((column + 1) * width, job.width), simd.spread(0, long)
                    for x in range(column * width, right, lanes):
                        rows, counted = (
                            (top, min(top + _ROWS, end)),
                            simd.keep_first(simd.spread(-1, short), right - x),
                        )
                        if job.width - x >= lanes:
                            total += _squared_errors(ref, dist, rows, x, counted, lanes)
                        else:
                            total += _squared_errors(ref, dist, rows, x, counted, job.width - x)
                    out[column] += _exact_total(total)

    return kernel


@inlined
def _across(picture: Raster, y: int, x: int, like: Lanes, count: int) -> Lanes:
    """A row's samples, and those through the filter 1 2 1."""
    line = simd.row(picture, y)
    middle = simd.load_first(line, x, like, count)
    return middle, simd.load_first(line, x - 1, like, count) + simd.load_first(line, x + 1, like, count) + (
        middle << 1
    )


@inlined
def _spatial(ref: Raster, top: int, bottom: int, x: int, counted: Lanes, count: int) -> Lanes:
    """The high-pass filter is 16 times the sample, less 1 2 1 both ways."""
    total = simd.dot_pairs(counted, 0)
    above = _across(ref, top - 1, x, counted, count)[1]
    middle, level = _across(ref, top, x, counted, count)
    for y in range(top, bottom):
        following, below = _across(ref, y + 1, x, counted, count)
        total += simd.dot_pairs(simd.absolute((middle << 4) - (above + below + (level << 1))), counted)
        middle, above, level = following, level, below
    return total


def build(samples: Samples) -> Any:
    stored, short, long, lanes = samples.stored, samples.short, samples.long, samples.short.lanes

    @inlined
    def temporal(ref: Raster, before: Raster, job: Job, top: int, bottom: int, x: int, count: int) -> Lanes:
        total, is_second_order = simd.spread(0, short), job.settings[2] > 1
        oldest = other_plane(job, 0, stored) if is_second_order else before
        for y in range(top, bottom):
            simd.prefetch(simd.row(ref, y + _ROWS), x)
            simd.prefetch(simd.row(before, y + _ROWS), x)
            now, then = (
                simd.load_first(simd.row(ref, y), x, short, count),
                simd.load_first(simd.row(before, y), x, short, count),
            )
            if is_second_order:
                simd.prefetch(simd.row(oldest, y + _ROWS), x)
                total += simd.absolute(
                    now - (then << 1) + simd.load_first(simd.row(oldest, y), x, short, count)
                )
            else:
                total += simd.absolute(now - then)
        return total

    @inlined
    def kernel(ref: Raster, before: Raster, job: Job) -> None:
        block, columns, ones = int(job.settings[0]), int(job.settings[1]), simd.spread(1, short)
        for row in range(job.top, job.bottom):
            out, end = (
                simd.pointer(job.out + 16 * row * columns, simd.float64),
                min((row + 1) * block, job.height),
            )
            for top in range(row * block, end, _ROWS):
                bottom = min(top + _ROWS, end)
                for column in range(columns):
                    right, in_time, in_space = (
                        min((column + 1) * block, job.width),
                        simd.spread(0, long),
                        simd.spread(0, long),
                    )
                    for x in range(column * block, right, lanes):
                        counted = simd.keep_first(ones, right - x)
                        if job.width - x >= lanes:
                            in_time += simd.dot_pairs(
                                temporal(ref, before, job, top, bottom, x, lanes), counted
                            )
                        else:
                            in_time += simd.dot_pairs(
                                temporal(ref, before, job, top, bottom, x, job.width - x), counted
                            )
                    right, first, last = min(right, job.width - 1), max(top, 1), min(bottom, job.height - 1)
                    for x in range(max(column * block, 1), right, lanes):
                        counted = simd.keep_first(ones, right - x)
                        if job.width - 1 - x >= lanes:
                            in_space += _spatial(ref, first, last, x, counted, lanes)
                        else:
                            in_space += _spatial(ref, first, last, x, counted, job.width - 1 - x)
                    out[column] += _exact_total(in_space)
                    out[columns + column] += _exact_total(in_time)

    return kernel


@inlined
def _two_rows(picture: Raster, job: Job, upper: int, lower: int, x: int) -> Lanes:
    first = simd.load_first(simd.row(picture, max(upper, 0)), x, simd.INTS, job.width - x)
    return first + simd.load_first(simd.row(picture, min(lower, job.height - 1)), x, first, job.width - x)


@inlined
def _add_across(out: Pointer, sums: Pointer, block: int, start: int, stop: int) -> None:
    for column in range((stop + block - 1) // block):
        total = 0
        for x in range(max(column * block, start), min((column + 1) * block, stop), 2):
            total += sums[x]
        out[column] = total


def build_halving(samples: Samples) -> Any:
    """The wider filter goes down into lines, and then across them. Only its even columns count."""
    stored = samples.stored

    @inlined
    def filter_down(lines: Any, ref: Raster, before: Raster, job: Job, y: int) -> None:
        """Each column's part in the filter as a middle, near and far one, and its change in time."""
        for x in range(0, job.width, LANES):
            simd.prefetch(simd.row(ref, y + 6 + x // LANES % 2), x)
            simd.prefetch(simd.row(before, y + 4 + x // LANES % 2), x)
            middle, near = _two_rows(ref, job, y, y + 1, x), _two_rows(ref, job, y - 1, y + 2, x)
            far, previous = _two_rows(ref, job, y - 2, y + 3, x), _two_rows(before, job, y, y + 1, x)
            simd.store(lines[0], x, 12 * middle - 3 * near - far)
            simd.store(lines[1], x, 3 * middle + 2 * near + far)
            simd.store(lines[2], x, middle + near)
            if job.settings[2] > 1:
                oldest = _two_rows(other_plane(job, 0, stored), job, y, y + 1, x)
                simd.store(lines[3], x, middle - 2 * previous + oldest)
            else:
                simd.store(lines[3], x, middle - previous)
        lines[2][job.width], lines[3][job.width] = lines[2][job.width - 1], lines[3][job.width - 1]

    @inlined
    def filter_across(lines: Any, spatial: Pointer, temporal: Pointer, job: Job, y: int) -> None:
        ints = simd.INTS
        for x in range(0, job.width, LANES):
            middle = simd.load(lines[0], x, ints) + simd.load(lines[0], x + 1, ints)
            near = simd.load(lines[1], x - 1, ints) + simd.load(lines[1], x + 2, ints)
            far = simd.load(lines[2], x - 2, ints) + simd.load(lines[2], x + 3, ints)
            if 2 <= y < job.height - 2:
                simd.store(spatial, x, simd.load(spatial, x, ints) + simd.absolute(middle - near - far))
            change = simd.load(lines[3], x, ints) + simd.load(lines[3], x + 1, ints)
            simd.store(temporal, x, simd.load(temporal, x, ints) + simd.absolute(change))

    @inlined
    def kernel(ref: Raster, before: Raster, job: Job) -> None:
        block, columns, pitch = max(int(job.settings[0]), 1), int(job.settings[1]), 4 * int(job.settings[3])
        spatial = simd.pointer(job.scratch, simd.int32)
        temporal, first = simd.moved(spatial, pitch), simd.moved(spatial, 2 * pitch + 4 * _MARGIN)
        lines = first, simd.moved(first, pitch), simd.moved(first, 2 * pitch), simd.moved(first, 3 * pitch)
        for row in range(job.top, job.bottom):
            for x in range(0, pitch // 2, LANES):
                simd.store(spatial, x, simd.spread(0, simd.INTS))
            for y in range(row * block, min((row + 1) * block, job.height), 2):
                filter_down(lines, ref, before, job, y)
                filter_across(lines, spatial, temporal, job, y)
            out = simd.pointer(job.out + 16 * row * columns, simd.float64)
            _add_across(out, spatial, block, 2, job.width - 2)
            _add_across(simd.moved(out, 8 * columns), temporal, block, 0, job.width)

    return kernel


def xpsnr(frames: Frames) -> np.ndarray:
    """The root of each plane's weighted squared error, `[N, planes]`."""
    (ref, _), settings = frames.planes(LEAST_SIDE), Settings(**frames.options)
    if frames.ref[1:]:
        frames.chroma_planes()
    weights, errors = _weights(frames, settings), []
    for plane, pair in enumerate(zip(frames.ref, frames.dist, strict=True)):
        blocks = np.zeros_like(weights)
        run_on_rows(
            kernel_for(build_errors, ref, frames.peak), *pair, blocks, frames.threads, rows=weights.shape[1],
            settings=(*settings.block_shape(plane), weights.shape[2]),
            scratch_bytes=0,
        )  # fmt: skip
        errors.append((blocks * weights).sum((1, 2)))
    weighted = np.stack(errors, 1).clip(min=0)  # Samples above the peak can overflow, and are refused later.
    return np.sqrt(np.floor(weighted * error_gain(ref.shape[1], ref.shape[2], frames.peak) + 0.5))


def _weights(frames: Frames, settings: Settings) -> np.ndarray:
    """`[N, rows, columns]`. They depend on the reference alone, so other distorted videos share them."""
    key = "xpsnr", settings, *(tuple(before.numbers) for before in frames.earlier)
    if frames.shared is not None and key in frames.shared:
        return frames.shared[key]
    count, height, width = (ref := frames.ref[0]).shape
    before, *others = (
        Frames([ref], before.ref, frames.peak).planes()[1] for before in frames.earlier[: settings.order]
    )
    spatial, temporal, least = activity_table(height, width, frames.peak, settings)
    (rows, columns), pitch = least.shape, pitch_for(width)
    kernel = kernel_for(build, ref, frames.peak) if settings.step == 1 else kernel_for(build_halving, ref)
    sums = np.zeros((count, rows, 2, columns))
    run_on_rows(
        kernel, ref, before, sums, frames.threads,
        rows=rows, settings=(settings.block, columns, settings.order, pitch),
        scratch_bytes=28 * pitch, others=others,
    )  # fmt: skip
    weights = 1 / np.maximum(sums[:, :, 0] * spatial + sums[:, :, 1] * temporal, least)
    if settings.smoothed:
        padded = np.pad(weights, ((0, 0), (0, 0), (1, 1)))
        beside = np.maximum(padded[..., :-2], padded[..., 2:])
        for row in range(rows):
            weights[:, row] = np.minimum(
                weights[:, row], np.maximum(beside[:, row], weights[:, row - 1] if row else 0)
            )
    if frames.shared is not None:
        frames.shared[key] = weights
    return weights
