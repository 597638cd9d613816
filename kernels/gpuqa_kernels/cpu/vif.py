"""VIF, in narrow tiles whose rows stay in the first-level cache. Samples count in 1/256 of a level.

It filters r, the reference less the tile's mean, and e, the reference less the distorted picture. Their
products are small wherever variances are, so float32 holds them. Logarithms are summed as one product,
whose exponent is kept apart.
"""

from typing import Any

import numpy as np

from gpuqa_kernels.cpu.lines import cleared, mirrored, rounded
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_on_rows
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.cpu.shrink import few_frames_at_a_time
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
    WEIGHTS,
    level_size,
)

_STRIP, _TILE_ROWS = 176, 90
_LINE = _STRIP + 16
_E = _LINE + 16  # Where e starts in a row, after r and room for a last vector.
_ROW = 2 * _E + 16  # An odd number of cache lines spreads a column over the cache's sets.
_SCRATCH = 6 * _LINE + (_TILE_ROWS + 16) * _ROW
_FIRST = WEIGHTS[0]
_PROBES = 16
_ROWS_AHEAD = 4
_NOISE, _LEAST_VARIANCE = NOISE * STEPS**2, LEAST_VARIANCE * STEPS**2
_LOGARITHM_MASK = -1 << 24 - LOGARITHM_BITS
_MANTISSA, _ONE, _BIAS = (1 << 23) - 1, 127 << 23, 127


@inlined
def _centre(ref: Raster, top: int, rows: int, left: int, columns: int, scale: float) -> float:
    """A whole level near the tile's mean, so that 8-bit means stay exact."""
    total = 0
    for probe in range(_PROBES):
        total += int(
            simd.row(ref, top + rows * probe // _PROBES)[left + columns * (probe * 7 % _PROBES) // _PROBES]
        )
    return float(int(total * scale / (_PROBES * STEPS)) * STEPS)


@inlined
def _read_row(row: Pointer, ref: Raster, dist: Raster, job: Job, y: int, span: Lanes, centre: float) -> None:
    """The columns of `span`, which may reach past the picture."""
    (first, end), width, scale = span, job.width, job.settings[0]
    ours, theirs = simd.row(ref, y), simd.row(dist, y)
    for x in range(first, end + 32, 32):
        simd.prefetch(simd.row(ref, y + _ROWS_AHEAD), x)
        simd.prefetch(simd.row(dist, y + _ROWS_AHEAD), x)
    for x in range(max(first, 0), min(end, width), LANES):
        r = simd.load_first(ours, x, simd.FLOATS, width - x) * scale
        simd.store(row, x - first, r - centre)
        simd.store(row, x - first + _E, r - simd.load_first(theirs, x, simd.FLOATS, width - x) * scale)
    for x in range(first, 0):
        row[x - first], row[x - first + _E] = row[-x - first], row[-x - first + _E]
    for x in range(width, end):
        source = 2 * width - 2 - x - first
        row[x - first], row[x - first + _E] = row[source], row[source + _E]


@inlined
def _pair(rows: Pointer, at: int) -> Lanes:
    return simd.load(rows, at, simd.FLOATS), simd.load(rows, at + _E, simd.FLOATS)


@inlined
def _products(above: Lanes, below: Lanes) -> Lanes:
    (r, e), (s, f) = above, below
    return r + s, e + f, r * r + s * s, r * e + s * f, e * e + f * f


@inlined
def _store_maps(line: Pointer, x: int, means: Lanes, added: Lanes, products: Lanes, centre: float) -> None:
    """libvmaf rounds both means here and squares them uncentred, which the products make up for."""
    simd.store(line, x, means[0])
    simd.store(line, x + _LINE, means[1])
    simd.store(line, x + 2 * _LINE, products[0] - added[0] * (2 * centre))
    simd.store(line, x + 3 * _LINE, products[1] - added[1] * centre)
    simd.store(line, x + 4 * _LINE, products[2])


@inlined
def _first_down(line: Pointer, rows: Pointer, x: int, _: Lanes, centre: float) -> None:
    r, e = _pair(rows, x + 8 * _ROW)
    mean_r, mean_e = r * _FIRST[8], e * _FIRST[8]
    rr, re, ee = mean_r * r, mean_r * e, mean_e * e
    for tap in range(8):
        terms = _products(_pair(rows, x + tap * _ROW), _pair(rows, x + (16 - tap) * _ROW))
        weight = _FIRST[tap]
        mean_r, mean_e = mean_r + terms[0] * weight, mean_e + terms[1] * weight
        rr, re, ee = rr + terms[2] * weight, re + terms[3] * weight, ee + terms[4] * weight
    r = rounded(mean_r)
    e = r - rounded(mean_r - mean_e)
    _store_maps(line, x, (r, e), (r - mean_r, e - mean_e), (rr, re, ee), centre)


@inlined
def _add_rows(sums: Lanes, rows: Pointer, above: int, below: int, weight: float) -> Lanes:
    r, e, rr, re, ee = _products(_pair(rows, above), _pair(rows, below))
    r, e = (
        simd.convert(r, simd.int32) * int(weight * 65536),
        simd.convert(e, simd.int32) * int(weight * 65536),
    )
    return sums[0] + r, sums[1] + e, sums[2] + rr * weight, sums[3] + re * weight, sums[4] + ee * weight


@inlined
def _smaller_down(line: Pointer, rows: Pointer, x: int, weights: Lanes, centre: float) -> None:
    """A mean that is rounded the wrong way would show on a small scale, so these are exact integers.

    With the centre back in, both pictures' sums fill 32 unsigned bits.
    """
    zero, start = simd.spread(0, simd.FLOATS), simd.spread((int(centre) << 16) + 0x8000, simd.INTS)
    sums = start, simd.spread(0, simd.INTS), zero, zero, zero
    sums = _add_rows(sums, rows, x, x + 8 * _ROW, weights[0])
    sums = _add_rows(sums, rows, x + _ROW, x + 7 * _ROW, weights[1])
    sums = _add_rows(sums, rows, x + 2 * _ROW, x + 6 * _ROW, weights[2])
    sums = _add_rows(sums, rows, x + 3 * _ROW, x + 5 * _ROW, weights[3])
    ours, error, rr, re, ee = _add_rows(sums, rows, x + 4 * _ROW, x + 4 * _ROW, weights[4] / 2)
    r, lost = simd.convert(ours >> 16 & 0xFFFF, simd.float32), simd.convert(ours & 0xFFFF, simd.float32)
    e = r - simd.convert(ours - error >> 16 & 0xFFFF, simd.float32)
    added = (
        (0x8000 - lost) * (1 / 65536),
        (simd.convert(ours - error & 0xFFFF, simd.float32) - lost) * (1 / 65536),
    )
    _store_maps(line, x, (r - centre, e), added, (rr, re, ee), centre)


@inlined
def _filter_across(line: Pointer, x: int, weights: Lanes) -> Lanes:
    return (
        simd.filtered(line, x, weights),
        simd.filtered(line, x + _LINE, weights),
        simd.filtered(line, x + 2 * _LINE, weights),
        simd.filtered(line, x + 3 * _LINE, weights),
        simd.filtered(line, x + 4 * _LINE, weights),
    )


@inlined
def _times(product: Lanes, factor: Lanes, counts: Lanes) -> Lanes:
    mantissa, exponent = product
    bits = simd.reinterpret(simd.where(counts, mantissa * factor, mantissa), simd.INTS)
    return simd.reinterpret(bits & _MANTISSA | _ONE, simd.FLOATS), exponent + (bits >> 23) - _BIAS


@inlined
def _cut(values: Lanes) -> Lanes:
    return simd.reinterpret(simd.reinterpret(values, simd.INTS) & _LOGARITHM_MASK, simd.FLOATS)


@inlined
def _add_windows(sums: Lanes, means: Lanes, count: int, limit: float) -> Lanes:
    r, e, rr, re, ee = means
    variance, both, error = rr - r * r, re - r * e, ee - e * e
    distorted = variance - both - both + error
    flat, variance = variance < _NOISE, simd.maximum(variance, _NOISE)
    loss, two = both / variance, simd.spread(2, simd.FLOATS)
    gain = simd.where(distorted > (rr + ee) * FLOAT32_NOISE + _LEAST_VARIANCE, simd.maximum(1 - loss, 0), 0)
    noise = simd.maximum(error - loss * both, 0) + _NOISE
    limited, gain, inverse = simd.minimum(gain, limit), simd.minimum(gain, 1), 1 / _cut(noise)
    counts = simd.keep_first(two, count) > 0
    return (
        _times(sums[0], _cut(variance + _NOISE) * (1 / _NOISE), counts),
        _times(sums[1], simd.where(flat, two, _cut(limited * limited * variance + noise) * inverse), counts),
        _times(sums[2], simd.where(flat, two, _cut(gain * gain * variance + noise) * inverse), counts),
        sums[3] + simd.where(flat & counts, simd.maximum(distorted, 0), 0),
    )


@inlined
def _first_weights(job: Job) -> Lanes:
    return _FIRST


@inlined
def _given_weights(job: Job) -> Lanes:
    a, b, c, d, e = nine_taps(job)
    half = a / 65536, b / 65536, c / 65536, d / 65536
    return half + (e / 65536,) + half[::-1]  # noqa: RUF005 (Numba has no unpacking.)


def _tiled(weights_of: Any, filter_down: Any) -> Any:
    @inlined
    def kernel(ref: Raster, dist: Raster, job: Job) -> None:
        """For each row of tiles: three products, and the distorted variance where the reference is flat."""
        weights, line, top = weights_of(job), cleared(job, _SCRATCH), job.top
        reach, scale, limit = len(weights) // 2, job.settings[0], job.settings[1]
        tile, one = simd.moved(line, 4 * 6 * _LINE), (simd.spread(1, simd.FLOATS), simd.spread(0, simd.INTS))
        while top < job.bottom:
            rows, sums = min(_TILE_ROWS, job.bottom - top), (one, one, one, simd.spread(0, simd.FLOATS))
            for left in range(0, job.width, _STRIP):
                columns = min(_STRIP, job.width - left)
                centre = _centre(ref, top, rows, left, columns, scale)
                span = left - reach, left + columns + reach
                for y in range(-2 * reach, rows):
                    newest = simd.moved(tile, 4 * _ROW * (y + 2 * reach))
                    _read_row(newest, ref, dist, job, mirrored(top + y + reach, job.height), span, centre)
                    if y >= 0:
                        for x in range(0, columns + 2 * reach, LANES):
                            filter_down(line, simd.moved(tile, 4 * _ROW * y), x, weights, centre)
                        for x in range(0, columns, LANES):
                            sums = _add_windows(sums, _filter_across(line, x, weights), columns - x, limit)
            out = simd.pointer(job.out + 4 * 7 * LANES * (top // _TILE_ROWS), simd.float32)
            for at, product in enumerate(sums[:3]):
                simd.store(out, at * LANES, product[0])
                simd.store(out, (3 + at) * LANES, product[1])
            simd.store(out, 6 * LANES, sums[3])
            top += _TILE_ROWS

    return kernel


def build_first(samples: Samples) -> Any:
    return _tiled(_first_weights, _first_down)


def build_smaller(samples: Samples) -> Any:
    return _tiled(_given_weights, _smaller_down)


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
    out = np.empty((count, -(-height // _TILE_ROWS), 7, LANES), np.float32)
    run_on_rows(
        kernel_for(build_smaller if scale else build_first, ref), ref, dist, out, frames.threads,
        rows=height, grain=_TILE_ROWS,
        settings=(unit, frames.options["gain_limit"], *half_of_nine(scale)), scratch_bytes=4 * _SCRATCH,
    )  # fmt: skip
    sums = out.swapaxes(1, 2).astype(np.float64, order="C").reshape(count, 7, -1)
    information = (np.log2(sums[:, :3]) + sums[:, 3:6]).sum(2)
    information[:, 1:] -= sums[:, 6:].sum(2) * (FLAT_PENALTY / STEPS**2)
    return information / (height * width)
