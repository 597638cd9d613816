"""FFmpeg's SSIM, and the sums of `differences` from the same pass."""

from collections.abc import Callable

from numba import types

from gpuqa_kernels.constants import DIFFERENCE_SUMS
from gpuqa_kernels.cpu.differences import ROWS, STEPS_BETWEEN_FLUSHES, add_rows, flush, no_totals
from gpuqa_kernels.cpu.native.job import Job, Lanes, Picture, Pointer, Samples, inlined
from gpuqa_kernels.cpu.native.lanes import convert, evens, keep_first, odds, spread, total, unsigned
from gpuqa_kernels.cpu.native.memory import load, moved, pointer, store
from gpuqa_kernels.cpu.ssim import losses


@inlined
def _stack(above: Pointer, tall: Pointer, at: int, left: Lanes, right: Lanes) -> None:
    """Finish the sums of 4x4 blocks, and add those of the blocks above to give 4x8 sums."""
    blocks = evens(left, right) + odds(left, right)
    store(tall, at, load(above, at, blocks) + blocks)
    store(above, at, blocks)


@inlined
def _row_loss(tall: Pointer, pitch: int, windows: int, job: Job, long: Lanes, lanes: int) -> float:
    """The sum of 1 - SSIM over a row of windows."""
    loss = convert(spread(0, long), types.float64)
    for x in range(0, windows, lanes):
        s = load(tall, x, long) + load(tall, x + 1, long)
        e = load(tall, x + pitch, long) + load(tall, x + pitch + 1, long)
        ss = load(tall, x + 2 * pitch, long) + load(tall, x + 2 * pitch + 1, long)
        ee = load(tall, x + 3 * pitch, long) + load(tall, x + 3 * pitch + 1, long)
        # At 10 bits the products wrap, but their difference fits 32 unsigned bits and so is exact.
        spread_s = convert(unsigned(ss * 64 - s * s), types.float32)
        spread_e = convert(unsigned(ee * 64 - e * e), types.float32)
        mean_s, mean_e = convert(s, types.float32), convert(e, types.float32)
        window_loss, _ = losses(mean_s, mean_e, spread_s, spread_e, job.settings[0], job.settings[1])
        loss += convert(keep_first(window_loss, windows - x), types.float64)
    return total(loss)


def build(samples: Samples) -> Callable[[Picture, Picture, Job], None]:
    short, long = samples.short, samples.long
    lanes, long_type, long_bytes = long.lanes, long.dtype, long.dtype.bitwidth // 8

    @inlined
    def ssim_ffmpeg(ref: Picture, dist: Picture, job: Job) -> None:
        pitch = (job.width // 4 + 2 * lanes) & -lanes
        above = pointer(job.scratch, long_type)
        tall = moved(above, 4 * pitch * long_bytes)
        totals, steps, loss = no_totals(short, long), 0, 0.0
        # A band starts a row of blocks early, for the windows that straddle its top.
        for y in range(max(job.top - ROWS, 0), job.bottom, ROWS):
            for at in range(0, (job.width + 3) // 4, lanes):
                totals, left = add_rows(totals, ref, dist, job, y, 4 * at)
                totals, right = add_rows(totals, ref, dist, job, y, 4 * at + 2 * lanes)
                _stack(above, tall, at, left[0], right[0])
                _stack(above, tall, at + pitch, left[1], right[1])
                _stack(above, tall, at + 2 * pitch, left[2], right[2])
                _stack(above, tall, at + 3 * pitch, left[3], right[3])
                steps += 2
                if y < job.top:
                    totals = no_totals(short, long)
                elif steps % STEPS_BETWEEN_FLUSHES == 0:
                    totals = flush(totals, job)
            if max(job.top, ROWS) <= y <= job.height - ROWS:
                loss += _row_loss(tall, pitch, job.width // 4 - 1, job, long, lanes)
        flush(totals, job)
        windows = (job.height // 4 - 1) * (job.width // 4 - 1)
        pointer(job.out, types.float64)[DIFFERENCE_SUMS] = (job.top == 0) - loss / windows  # Bands add up.

    return ssim_ffmpeg
