"""VIF. The logarithms of a row of tiles are summed as one product, whose exponent is kept apart."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuqa_kernels.cpu.lines import cleared, mirrored, other_plane
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_on_rows
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.cpu.together import with_other_videos
from gpuqa_kernels.cpu.vif_filters import (
    BLOCK,
    EE,
    FIRST,
    GROUP,
    LINE,
    MAPS,
    PHASE,
    RE,
    ROW,
    RR,
    STRIP,
    E,
    R,
    filter_across,
    first_error,
    first_reference,
    line_of,
    read_error,
    read_reference,
    smaller_error,
    smaller_reference,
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

_TILE_ROWS = 96
_TILE = (_TILE_ROWS + 16) * ROW
# The scratch, in floats: the column of each lane of a line, spare room, the maps after each pass, and tiles.
_SPARE, _DOWN = LINE, 2 * LINE
_TILES = _DOWN + 2 * MAPS
_RESULTS = 7 * LANES
_SHRINK, _FACTORS = 2.0**-7, 11  # A ratio is from 1 to 2^15, so float32 holds so many of them.
_VIDEOS = 7  # Its place in the settings, after the unit, the gain limit and five taps.
_NOISE, _LEAST_VARIANCE = NOISE * STEPS**2, LEAST_VARIANCE * STEPS**2
_LOGARITHM_MASK = -1 << 24 - LOGARITHM_BITS
_MANTISSA, _ONE, _BIAS = (1 << 23) - 1, 127 << 23, 127


@inlined
def _column_of(lane: int) -> int:
    return (lane & -GROUP) + lane % LANES * 4 + lane % GROUP // LANES


@inlined
def _seems_flat(means: Lanes, ref: Raster, job: Job, y: int, x: int, counts: Lanes) -> Lanes:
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
def _is_flat(means: Lanes, ref: Raster, job: Job, y: int, x: int, counts: Lanes) -> Lanes:
    """Information jumps where a window turns flat. On a small scale that shows, so close calls are exact."""
    excess, spare = (
        means[2] - means[0] * means[0] - _NOISE,
        simd.pointer(job.scratch + 4 * _SPARE, simd.float32),
    )
    unsure = simd.lane_bits(counts & (simd.absolute(excess) < means[2] * (3 * FLOAT32_NOISE) + 4), LANES)
    if unsure:
        simd.store(spare, 0, excess)
        while unsure:
            lane, unsure = simd.lowest_bit(unsure), unsure & (unsure - 1)
            spare[lane] = _exact_variance(ref, job, y, x + 4 * lane) - _NOISE
        excess = simd.load(spare, 0, excess)
    return excess < 0


@inlined
def _cut(values: Lanes) -> Lanes:
    return simd.same_bits(simd.same_bits(values, simd.int32) & _LOGARITHM_MASK, simd.float32)


@inlined
def _add_windows(sums: Lanes, means: Lanes, flat: Lanes, counts: Lanes, limit: float) -> Lanes:
    """Multiply in the three ratios whose logarithms are wanted, each shrunk against overflow."""
    r, e, rr, re, ee = means
    variance, both, error = rr - r * r, re - r * e, ee - e * e
    distorted = variance - 2 * both + error
    variance = simd.maximum(variance, _NOISE)
    loss, two = both / variance, simd.spread(2 * _SHRINK, r)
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
def _carry(product: Lanes, out: Pointer, which: int) -> None:
    """Add a product's exponent to those in `out`, and leave the rest there."""
    bits, at = simd.same_bits(product, simd.int32), (3 + which) * LANES
    simd.store(out, at, simd.load(out, at, product) + simd.convert((bits >> 23) - _BIAS, simd.float32))
    simd.store(out, which * LANES, simd.same_bits(bits & _MANTISSA | _ONE, simd.float32))


@inlined
def _four(values: Pointer, a: int, b: int, c: int, d: int) -> Lanes:
    like = simd.FLOATS
    return (
        simd.load(values, a, like),
        simd.load(values, b, like),
        simd.load(values, c, like),
        simd.load(values, d, like),
    )


@inlined
def _first_weights(job: Job) -> Lanes:
    return FIRST


@inlined
def _given_weights(job: Job) -> Lanes:
    a, b, c, d, e = nine_taps(job)
    half = a / 65536, b / 65536, c / 65536, d / 65536
    return half + (e / 65536,) + half[::-1]  # noqa: RUF005 (Numba has no unpacking.)


def _tiled(weights_of: Any, reference_down: Any, error_down: Any, is_flat: Any, sample_type: Any) -> Any:
    @inlined
    def add_row(out: Pointer, means: Pointer, ref: Raster, job: Job, y: int, left: int, columns: int) -> None:
        places, end = simd.pointer(job.scratch, simd.float32), (columns + GROUP - 1) & -GROUP
        for start in range(0, end, _FACTORS * LANES):
            sums, limit = _four(out, 0, LANES, 2 * LANES, 6 * LANES), job.settings[1]
            for x in range(start, min(start + _FACTORS * LANES, end), LANES):
                r, e, rr, re = _four(simd.at(means, x), R, E, RR, RE)
                window, counts = (
                    (r, e, rr, re, simd.load(means, EE + x, r)),
                    simd.load(places, x, r) < columns,
                )
                flat = is_flat(window, ref, job, y, left + _column_of(x), counts)
                sums = _add_windows(sums, window, flat, counts, limit)
            _carry(sums[0], out, 0)
            _carry(sums[1], out, 1)
            _carry(sums[2], out, 2)
            simd.store(out, 6 * LANES, sums[3])

    @inlined
    def add_tile(out: Pointer, ref: Raster, job: Job, top: int, left: int) -> None:
        weights, scale, scratch = weights_of(job), job.settings[0], simd.pointer(job.scratch, simd.float32)
        rows, columns = min(_TILE_ROWS, job.bottom - top), min(STRIP, job.width - left)
        reach, centre = len(weights) // 2, tile_centre(ref, top, rows, left, columns, scale)
        span, count = (left - reach, left + columns + reach), columns + 2 * reach
        maps, spare = simd.at(scratch, _DOWN), simd.pointer(job.scratch + 4 * _SPARE, sample_type)
        for first in range(0, rows, BLOCK):
            r = simd.at(scratch, _TILES + ROW * first)
            for video in range(1 + int(job.settings[_VIDEOS])):  # The reference comes first.
                picture, e = other_plane(job, video, sample_type), simd.at(r, _TILE * video)
                for y in range(2 * reach if first else 0, 2 * reach + BLOCK):
                    line = line_of(
                        picture, mirrored(top + first + y - reach, job.height), span, job.width, spare
                    )
                    if video:
                        read_error(simd.at(e, ROW * y), simd.at(r, ROW * y), line, count, scale, centre)
                    else:
                        read_reference(simd.at(r, ROW * y), line, count, scale, centre)
                for vector in range(4 * ((count + GROUP - 1) // GROUP)):
                    x = vector % 4 * PHASE + vector // 4 * LANES
                    if video:
                        error_down(simd.at(maps, x), simd.at(r, x), simd.at(e, x), job, weights, centre)
                    else:
                        reference_down(simd.at(maps, x), simd.at(r, x), job, weights, centre)
                filter_across(maps, E if video else R, EE + BLOCK * ROW if video else E, columns, weights)
                for y in range(min(BLOCK, rows - first) if video else 0):
                    own, means = simd.at(out, _RESULTS * (video - 1)), simd.at(maps, MAPS + ROW * y)
                    add_row(own, means, ref, job, top + first + y, left, columns)

    @inlined
    def kernel(ref: Raster, _: Raster, job: Job) -> None:
        """For each row of tiles and each video: three products, and the variance added to flat areas."""
        videos, top = int(job.settings[_VIDEOS]), job.top
        places = cleared(job, _TILES + _TILE * (1 + videos))
        for lane in range(LINE):
            places[lane] = _column_of(lane)
        while top < job.bottom:
            out = simd.pointer(job.out + 4 * _RESULTS * videos * (top // _TILE_ROWS), simd.float32)
            for left in range(0, job.width, STRIP):
                add_tile(out, ref, job, top, left)
            top += _TILE_ROWS

    return kernel


def build_first(samples: Samples) -> Any:
    return _tiled(_first_weights, first_reference, first_error, _seems_flat, samples.stored)


def build_smaller(samples: Samples) -> Any:
    return _tiled(_given_weights, smaller_reference, smaller_error, _is_flat, samples.stored)


def vif(frames: Frames) -> np.ndarray:
    """`[N, 12]`, as the definition."""
    return with_other_videos(_all_scales, frames, LEAST_SIDE)


def _all_scales(lumas: Sequence[np.ndarray], frames: Frames) -> np.ndarray:
    scales = enumerate(zip(*(pyramid(luma, frames) for luma in lumas), strict=True))
    return np.concatenate([_one_scale(scale, planes, frames) for scale, planes in scales], 2)


def _one_scale(scale: int, planes: Sequence[np.ndarray], frames: Frames) -> np.ndarray:
    """`[videos, N, 3]`, from the reference's planes and then each video's."""
    ref, videos = planes[0], len(planes) - 1
    (count, height, width), unit = ref.shape, 1 if scale else STEPS * level_size(frames.peak)
    out = np.zeros((count, -(-height // _TILE_ROWS), videos, 7, LANES), np.float32)
    out[..., :3, :] = 1
    run_on_rows(
        kernel_for(build_smaller if scale else build_first, ref), ref, ref, out, frames.threads,
        rows=height, grain=_TILE_ROWS, others=planes, scratch_bytes=4 * (_TILES + _TILE * len(planes)),
        settings=(unit, frames.options["gain_limit"], *half_of_nine(scale), videos),
    )  # fmt: skip
    sums = out.transpose(2, 0, 3, 1, 4).astype(np.float64, order="C").reshape(videos, count, 7, -1)
    information = (np.log2(sums[:, :, :3]) + sums[:, :, 3:6]).sum(3)
    information[..., 1:] -= sums[:, :, 6:].sum(3) * (FLAT_PENALTY / STEPS**2)
    return information / (height * width) - np.log2(_SHRINK)
