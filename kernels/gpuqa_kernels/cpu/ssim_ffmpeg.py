"""FFmpeg's SSIM, and the sums of `differences` from the same pass."""

from typing import Any

import numpy as np

from gpuqa_kernels.constants import DIFFERENCE_SUMS, ssim_ffmpeg_constants
from gpuqa_kernels.cpu.differences import (
    ROWS,
    STEPS_BETWEEN_FLUSHES,
    add_rows,
    fetch_ahead,
    flush,
    join_bands,
    no_totals,
)
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_in_bands
from gpuqa_kernels.cpu.native.simd import Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.cpu.ssim import losses
from gpuqa_kernels.frames import Frames


@inlined
def _stack(above: Pointer, tall: Pointer, at: int, pitch: int, left: Lanes, right: Lanes) -> None:
    """Finish the four sums of 4x4 blocks, and add those of the blocks above to give 4x8 sums."""
    for which in range(4):
        blocks = simd.evens(left[which], right[which]) + simd.odds(left[which], right[which])
        simd.store(tall, at + which * pitch, simd.load(above, at + which * pitch, blocks) + blocks)
        simd.store(above, at + which * pitch, blocks)


@inlined
def _row_loss(tall: Pointer, pitch: int, windows: int, job: Job, long: Lanes, lanes: int) -> float:
    """The sum of 1 - SSIM over a row of windows."""
    loss = simd.convert(simd.spread(0, long), simd.float32)
    for x in range(0, windows, lanes):
        s = simd.load(tall, x, long) + simd.load(tall, x + 1, long)
        e = simd.load(tall, x + pitch, long) + simd.load(tall, x + pitch + 1, long)
        ss = simd.load(tall, x + 2 * pitch, long) + simd.load(tall, x + 2 * pitch + 1, long)
        ee = simd.load(tall, x + 3 * pitch, long) + simd.load(tall, x + 3 * pitch + 1, long)
        # At 10 bits the products wrap, but their difference fits 32 unsigned bits and so is exact.
        spread_s = simd.convert(simd.unsigned(ss * 64 - s * s), simd.float32)
        spread_e = simd.convert(simd.unsigned(ee * 64 - e * e), simd.float32)
        mean_s, mean_e = simd.convert(s, simd.float32), simd.convert(e, simd.float32)
        window_loss, _ = losses(mean_s, mean_e, spread_s, spread_e, job.settings[0], job.settings[1])
        loss += window_loss if windows - x >= lanes else simd.keep_first(window_loss, windows - x)
    return simd.total(simd.convert(loss, simd.float64))


def build(samples: Samples) -> Any:
    short, long, sample_bytes = samples.short, samples.long, samples.stored.bitwidth // 8
    lanes, long_type, long_bytes = long.lanes, long.dtype, long.dtype.bitwidth // 8
    step, span = 2 * short.lanes, STEPS_BETWEEN_FLUSHES * short.lanes

    @inlined
    def kernel(ref: Raster, dist: Raster, job: Job) -> None:
        pitch = (job.width // 4 + 2 * lanes) & -lanes
        above = simd.pointer(job.scratch, long_type)
        tall = simd.moved(above, 4 * pitch * long_bytes)
        totals, loss = no_totals(short, long), 0.0
        # A band starts a row of blocks early, for the windows that straddle its top.
        for y in range(max(job.top - ROWS, 0), job.bottom, ROWS):
            inside = job.width & -step if y + ROWS <= job.height else 0
            for start in range(0, job.width, span):
                stop = min(start + span, job.width)
                for x in range(start, min(stop, inside), step):
                    fetch_ahead(ref, dist, y, x, step, sample_bytes)
                    totals, left = add_rows(totals, ref, dist, job, y, x, True)
                    totals, right = add_rows(totals, ref, dist, job, y, x + step // 2, True)
                    _stack(above, tall, x // 4, pitch, left, right)
                for x in range(max(start, inside), stop, step):
                    totals, left = add_rows(totals, ref, dist, job, y, x, False)
                    totals, right = add_rows(totals, ref, dist, job, y, x + step // 2, False)
                    _stack(above, tall, x // 4, pitch, left, right)
                totals = no_totals(short, long) if y < job.top else flush(totals, job)
            if max(job.top, ROWS) <= y <= job.height - ROWS:
                loss += _row_loss(tall, pitch, job.width // 4 - 1, job, long, lanes)
        windows = (job.height // 4 - 1) * (job.width // 4 - 1)
        simd.pointer(job.out, simd.float64)[DIFFERENCE_SUMS] = (
            job.top == 0
        ) - loss / windows  # Bands add up.

    return kernel


def with_differences(frames: Frames) -> tuple[np.ndarray, np.ndarray]:
    """The result of `differences`, and the mean SSIM `[N, 1]`."""
    ref, dist = frames.planes(least=8)
    bands = run_in_bands(
        kernel_for(build, ref, frames.peak), ref, dist, frames.threads,
        rows=ref.shape[1], grain=ROWS, results=DIFFERENCE_SUMS + 1,
        settings=ssim_ffmpeg_constants(frames.peak), scratch_bytes=64 * (ref.shape[2] // 4 + 64),
    )  # fmt: skip
    return join_bands(bands[..., :-1]), bands[..., -1:].sum(0)


def ssim_ffmpeg(frames: Frames) -> np.ndarray:
    return with_differences(frames)[1]
