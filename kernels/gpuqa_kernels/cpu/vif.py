"""VIF. The logarithms of a row of tiles are summed as one product, whose exponent is kept apart."""

from typing import Any

import numpy as np

from gpuqa_kernels.cpu.lines import cleared, mirrored
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_on_rows
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.cpu.shrink import few_frames_at_a_time
from gpuqa_kernels.cpu.vif_filters import (
    FIRST,
    LINE,
    ROW,
    STRIP,
    filter_across,
    first_down,
    read_row,
    smaller_down,
    tile_centre,
)
from gpuqa_kernels.cpu.vif_pyramid import half_of_nine, nine_taps, pyramid
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.vif import (
    FLAT_PENALTY,
    FLOAT32_NOISE,
    LEAST_SIDE,
    LEAST_VARIANCE,
    LOGARITHM_BITS,
    NOISE,
    STEPS,
    level_size,
)

_TILE_ROWS = 90
_SCRATCH = 6 * LINE + (_TILE_ROWS + 16) * ROW
_SHRINK, _FACTORS = 2.0**-7, 11  # A ratio is from 1 to 2^15, so float32 holds so many of them.
_NOISE, _LEAST_VARIANCE = NOISE * STEPS**2, LEAST_VARIANCE * STEPS**2
_LOGARITHM_MASK = -1 << 24 - LOGARITHM_BITS
_MANTISSA, _ONE, _BIAS = (1 << 23) - 1, 127 << 23, 127


@inlined
def _seems_flat(means: Lanes, ref: Raster, job: Job, y: int, x: int, count: int) -> Lanes:
    return means[2] - means[0] * means[0] < _NOISE


@inlined
def _exact_variance(ref: Raster, job: Job, y: int, x: int) -> int:
    """With every one of libvmaf's roundings."""
    mean = square = 0
    for right in range(-4, 5):
        column, down, squares = mirrored(x + right, job.width), 0x8000, 0x8000
        for below in range(-4, 5):
            sample = simd.int64(simd.row(ref, mirrored(y + below, job.height))[column])
            weighted = sample * int(job.settings[6 - abs(below)])
            down, squares = down + weighted, squares + weighted * sample
        tap = int(job.settings[6 - abs(right)])
        mean, square = mean + tap * (down >> 16), square + tap * (squares >> 16)
    return (square + 0x8000 >> 16) - (mean * mean + (1 << 31) >> 32 & 0xFFFFFFFF)


@inlined
def _is_flat(means: Lanes, ref: Raster, job: Job, y: int, x: int, count: int) -> Lanes:
    """Information jumps where a window turns flat. On a small scale that shows, so close calls are exact."""
    excess, spare = (
        means[2] - means[0] * means[0] - _NOISE,
        simd.pointer(job.scratch + 4 * 5 * LINE, simd.float32),
    )
    unsure = simd.lane_bits(simd.absolute(excess) < means[2] * (3 * FLOAT32_NOISE) + 4, count)
    if unsure:
        simd.store(spare, 0, excess)
        while unsure:
            lane, unsure = simd.lowest_bit(unsure), unsure & (unsure - 1)
            spare[lane] = _exact_variance(ref, job, y, x + lane) - _NOISE
        excess = simd.load(spare, 0, excess)
    return excess < 0


@inlined
def _cut(values: Lanes) -> Lanes:
    return simd.reinterpret(simd.reinterpret(values, simd.INTS) & _LOGARITHM_MASK, simd.FLOATS)


@inlined
def _add_windows(sums: Lanes, means: Lanes, flat: Lanes, counts: Lanes, limit: float) -> Lanes:
    """Multiply in the three ratios whose logarithms are wanted, each shrunk against overflow."""
    r, e, rr, re, ee = means
    variance, both, error = rr - r * r, re - r * e, ee - e * e
    distorted = variance - 2 * both + error
    variance = simd.maximum(variance, _NOISE)
    loss, two = both / variance, simd.spread(2 * _SHRINK, simd.FLOATS)
    gain = simd.where(distorted > (rr + ee) * FLOAT32_NOISE + _LEAST_VARIANCE, simd.maximum(1 - loss, 0), 0)
    noise = simd.maximum(error - loss * both, 0) + _NOISE
    inverse, gain = _SHRINK / _cut(noise), gain * gain
    kept = simd.where(flat, two, _cut(simd.minimum(gain, limit * limit) * variance + noise) * inverse)
    without_gain = simd.where(flat, two, _cut(simd.minimum(gain, 1) * variance + noise) * inverse)
    return (
        simd.where(counts, sums[0] * _cut(variance * (_SHRINK / _NOISE) + _SHRINK), sums[0]),
        simd.where(counts, sums[1] * kept, sums[1]),
        simd.where(counts, sums[2] * without_gain, sums[2]),
        simd.where(flat & counts, sums[3] + simd.maximum(distorted, 0), sums[3]),
    )


@inlined
def _carry(product: Lanes, out: Pointer, which: int) -> Lanes:
    """Move a product's exponent to `out`, and keep the rest both there and as the result."""
    bits, at = simd.reinterpret(product, simd.INTS), (3 + which) * LANES
    simd.store(out, at, simd.load(out, at, simd.FLOATS) + simd.convert((bits >> 23) - _BIAS, simd.float32))
    rest = simd.reinterpret(bits & _MANTISSA | _ONE, simd.FLOATS)
    simd.store(out, which * LANES, rest)
    return rest


@inlined
def _first_weights(job: Job) -> Lanes:
    return FIRST


@inlined
def _given_weights(job: Job) -> Lanes:
    a, b, c, d, e = nine_taps(job)
    half = a / 65536, b / 65536, c / 65536, d / 65536
    return half + (e / 65536,) + half[::-1]  # noqa: RUF005 (Numba has no unpacking.)


def _tiled(weights_of: Any, filter_down: Any, is_flat: Any) -> Any:
    @inlined
    def kernel(ref: Raster, dist: Raster, job: Job) -> None:
        """For each row of tiles: three products, and the distorted variance where the reference is flat."""
        weights, line, top = weights_of(job), cleared(job, _SCRATCH), job.top
        reach, scale, limit = len(weights) // 2, job.settings[0], job.settings[1]
        tile, one = simd.moved(line, 4 * 6 * LINE), simd.spread(1, simd.FLOATS)
        while top < job.bottom:
            rows, sums = min(_TILE_ROWS, job.bottom - top), (one, one, one, one - one)
            out = simd.pointer(job.out + 4 * 7 * LANES * (top // _TILE_ROWS), simd.float32)
            for left in range(0, job.width, STRIP):
                columns = min(STRIP, job.width - left)
                centre = tile_centre(ref, top, rows, left, columns, scale)
                span = left - reach, left + columns + reach
                for y in range(-2 * reach, rows):
                    newest = simd.moved(tile, 4 * ROW * (y + 2 * reach))
                    read_row(newest, ref, dist, job, mirrored(top + y + reach, job.height), span, centre)
                    if y < 0:
                        continue
                    for x in range(0, columns + 2 * reach, LANES):
                        filter_down(line, simd.moved(tile, 4 * ROW * y), x, weights, centre)
                    for start in range(0, columns, _FACTORS * LANES):
                        for x in range(start, min(start + _FACTORS * LANES, columns), LANES):
                            counts = simd.lanes_before(columns - x, one)
                            means = filter_across(line, x, weights)
                            flat = is_flat(means, ref, job, top + y, left + x, columns - x)
                            sums = _add_windows(sums, means, flat, counts, limit)
                        sums = (
                            _carry(sums[0], out, 0),
                            _carry(sums[1], out, 1),
                            _carry(sums[2], out, 2),
                            sums[3],
                        )
            simd.store(out, 6 * LANES, sums[3])
            top += _TILE_ROWS

    return kernel


def build_first(samples: Samples) -> Any:
    return _tiled(_first_weights, first_down, _seems_flat)


def build_smaller(samples: Samples) -> Any:
    return _tiled(_given_weights, smaller_down, _is_flat)


def vif(frames: Frames) -> np.ndarray:
    """`[N, 12]`, as the definition."""
    (ref, dist), shared, parts = frames.planes(LEAST_SIDE), frames.shared, []
    for some in few_frames_at_a_time(frames):
        kept = {} if shared is None else shared
        if (key := ("vif", some.start)) not in kept:
            kept[key] = pyramid(ref[some], frames)
        scales = enumerate(zip(kept[key], pyramid(dist[some], frames), strict=True))
        parts.append(np.hstack([_one_scale(scale, *pair, frames) for scale, pair in scales]))
    return np.concatenate(parts)


def _one_scale(scale: int, ref: np.ndarray, dist: np.ndarray, frames: Frames) -> np.ndarray:
    count, height, width = ref.shape
    unit = 1 if scale else STEPS * level_size(frames.peak)
    out = np.zeros((count, -(-height // _TILE_ROWS), 7, LANES), np.float32)
    run_on_rows(
        kernel_for(build_smaller if scale else build_first, ref), ref, dist, out, frames.threads,
        rows=height, grain=_TILE_ROWS,
        settings=(unit, frames.options["gain_limit"], *half_of_nine(scale)), scratch_bytes=4 * _SCRATCH,
    )  # fmt: skip
    sums = out.swapaxes(1, 2).astype(np.float64, order="C").reshape(count, 7, -1)
    information = (np.log2(sums[:, :3]) + sums[:, 3:6]).sum(2)
    information[:, 1:] -= sums[:, 6:].sum(2) * (FLAT_PENALTY / STEPS**2)
    return information / (height * width) - np.log2(_SHRINK)
