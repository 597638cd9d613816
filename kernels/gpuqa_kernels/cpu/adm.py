"""ADM, one pass for each scale. Only the next scale's picture is stored; the bands live for three rows."""

from typing import Any

import numpy as np

from gpuqa_kernels.cpu.adm_wavelet import inside, wavelet_for
from gpuqa_kernels.cpu.lines import cleared
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, pitch_for, run_on_rows
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.cpu.shrink import few_frames_at_a_time
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.adm import LEAST_COSINE_SQUARED, MASKING, ROUNDINGS, SUMS, fixed_point, needed_part
from gpuqa_kernels.vmaf.vif import LEAST_SIDE

# The lines that are kept of a row: three bands each of the reference, the restored and the added, and the
# sums of the last two over their bands.
_RESTORED, _ADDED, _RESTORED_SUM, _ADDED_SUM, _LINES = 3, 6, 9, 10, 11
# The places of the settings, which end with a `Rounding` and a `FixedPoint`.
_PITCH, _TOP, _BOTTOM, _LEFT, _RIGHT, _STRAIGHT, _DIAGONAL, _GAIN_LIMIT, _WITH_ADDED = range(9)
_REFERENCE_SQUARE, _SQUARE, _SLACK, _GAIN, _SHIFT_DOWN, _SHIFT_ACROSS, _UNIT = range(9, 16)
_MOST_TANGENT_SQUARED = 1 / LEAST_COSINE_SQUARED - 1
_CLOSE_CALL = 1e-3  # How far rounding the cosine's products can move that, relatively.
_WHOLE = 2.0**23  # From here on, float32 holds only whole numbers.


@inlined
def _keep_band(
    kept: Pointer, at: int, pitch: int, ref: Lanes, dist: Lanes, gains: Lanes, weight: float
) -> Lanes:
    most = ref * gains[0]
    restored = simd.minimum(simd.maximum(dist * gains[1], simd.minimum(most, 0)), simd.maximum(most, 0))
    restored, added = simd.absolute(restored) * weight, simd.absolute(dist - restored) * weight
    simd.store(kept, at, ref)
    simd.store(kept, at + _RESTORED * pitch, restored)
    simd.store(kept, at + _ADDED * pitch, added)
    return restored, added


@inlined
def _product(first: Lanes, second: Lanes) -> Lanes:
    """The dot product of two edges, rounded once to float32."""
    exact = simd.convert(first[0], simd.float64) * simd.convert(second[0], simd.float64)
    exact += simd.convert(first[1], simd.float64) * simd.convert(second[1], simd.float64)
    return simd.convert(simd.convert(exact, simd.float32), simd.float64)


@inlined
def _scaled(values: Lanes, unit: float) -> Lanes:
    return simd.convert(values, simd.float32) * unit


def _decoupler(split_across: Any) -> Any:
    @inlined
    def same_direction(lines: Pointer, x: int, pitch: int, shift: int) -> Lanes:
        """The exact test, for the few edges that turned by very nearly one degree."""
        ref = split_across(lines, x + pitch, shift)[0], split_across(lines, x, shift)[1]
        dist = split_across(lines, x + 3 * pitch, shift)[0], split_across(lines, x + 2 * pitch, shift)[1]
        dot = _product(ref, dist)
        return dot * simd.absolute(dot) >= _product(ref, ref) * LEAST_COSINE_SQUARED * _product(dist, dist)

    @inlined
    def decouple(kept: Pointer, lines: Pointer, job: Job, y: int) -> None:
        """From both pictures' low and high lines to the next scale's row, and to the lines that are kept."""
        settings, pitch, width = job.settings, int(job.settings[_PITCH]), (job.width + 1) // 2
        straight, diagonal = settings[_STRAIGHT], settings[_DIAGONAL]
        limit, gain = settings[_GAIN_LIMIT], settings[_GAIN]
        shift, unit = int(settings[_SHIFT_ACROSS]), settings[_UNIT]
        out, one = simd.pointer(job.out + 8 * pitch * y, simd.int32), simd.spread(1, simd.FLOATS)
        for x in range(0, width, LANES):
            ref, ref_v = split_across(lines, x, shift)
            ref_h, ref_d = split_across(lines, x + pitch, shift)
            dist, dist_v = split_across(lines, x + 2 * pitch, shift)
            dist_h, dist_d = split_across(lines, x + 3 * pitch, shift)
            simd.store(out, x, ref)
            simd.store(out, x + pitch, dist)
            ref_h, ref_v, ref_d = _scaled(ref_h, unit), _scaled(ref_v, unit), _scaled(ref_d, unit)
            dist_h, dist_v, dist_d = _scaled(dist_h, unit), _scaled(dist_v, unit), _scaled(dist_d, unit)
            dot, cross = ref_h * dist_h + ref_v * dist_v, ref_h * dist_v - ref_v * dist_h
            most = dot * simd.absolute(dot) * _MOST_TANGENT_SQUARED
            margin = most - cross * cross
            same = margin >= 0
            if simd.lane_bits(simd.absolute(margin) < most * _CLOSE_CALL, LANES):
                same = same_direction(lines, x, pitch, shift)
            gains = simd.where(same, one * limit, 1), simd.where(same, one * (1 if limit > 1 else gain), gain)
            h = _keep_band(kept, x, pitch, ref_h, dist_h, gains, straight)
            v = _keep_band(kept, x + pitch, pitch, ref_v, dist_v, gains, straight)
            d = _keep_band(kept, x + 2 * pitch, pitch, ref_d, dist_d, gains, diagonal)
            simd.store(kept, x + _RESTORED_SUM * pitch, h[0] + v[0] + d[0])
            simd.store(kept, x + _ADDED_SUM * pitch, h[1] + v[1] + d[1])
        for start in (_RESTORED_SUM * pitch, _ADDED_SUM * pitch):
            kept[start - 1], kept[start + width] = kept[start + 1], kept[start + width - 1]

    return decouple


@inlined
def _cube(values: Lanes, offset: float, step: float) -> Lanes:
    """With the square, plus `offset`, rounded to a multiple of `step`."""
    return (values * values + offset + step * _WHOLE - step * _WHOLE) * values


@inlined
def _three(line: Pointer, at: int) -> Lanes:
    return (
        simd.load(line, at - 1, simd.FLOATS)
        + simd.load(line, at, simd.FLOATS)
        + simd.load(line, at + 1, simd.FLOATS)
    )


@inlined
def _pool(out: Pointer, rows: Lanes, job: Job, first: int, masker: int) -> None:
    """The middle row's sums of cubes, for the three lines from `first`. The reference has no `masker`."""
    settings, pitch, right = job.settings, int(job.settings[_PITCH]), int(job.settings[_RIGHT])
    step = settings[_SQUARE] if masker else settings[_REFERENCE_SQUARE]
    offset, slack = 0.0 if masker or step < ROUNDINGS[1][0] else step / 2, settings[_SLACK]
    h = v = d = threshold = simd.spread(0, simd.FLOATS)
    for x in range(int(settings[_LEFT]), right, LANES):
        if masker:
            at = x + masker * pitch
            around = _three(rows[0], at) + _three(rows[1], at) + _three(rows[2], at)
            threshold = (around + simd.load(rows[1], at, simd.FLOATS)) * MASKING - slack
        at = x + first * pitch
        bands = simd.load(rows[1], at, simd.FLOATS), simd.load(rows[1], at + pitch, simd.FLOATS)
        third = simd.load(rows[1], at + 2 * pitch, simd.FLOATS)
        h += simd.keep_first(
            _cube(simd.maximum(simd.absolute(bands[0]) - threshold, 0), offset, step), right - x
        )
        v += simd.keep_first(
            _cube(simd.maximum(simd.absolute(bands[1]) - threshold, 0), offset, step), right - x
        )
        d += simd.keep_first(
            _cube(simd.maximum(simd.absolute(third) - threshold, 0), offset, step), right - x
        )
    out[first], out[first + 1], out[first + 2] = simd.total(h), simd.total(v), simd.total(d)


def build(samples: Samples) -> Any:
    split_down, split_across, line_type = wavelet_for(samples)
    decouple = _decoupler(split_across)

    @inlined
    def kernel(ref: Raster, dist: Raster, job: Job) -> None:
        """Each row of `out` has a row of both next pictures. The sums are at the end of the first."""
        pitch, shift = int(job.settings[_PITCH]), int(job.settings[_SHIFT_DOWN])
        kept = simd.moved(cleared(job, (8 + 3 * _LINES) * pitch + 16), 64 + 4 * 8 * pitch)
        lines, size = simd.pointer(job.scratch + 64, line_type), 4 * _LINES * pitch
        rows = kept, simd.moved(kept, size), simd.moved(kept, 2 * size)
        for y in range(job.top - 1, job.bottom + 1):
            row, rows = inside(y, (job.height + 1) // 2), rows[1:] + rows[:1]
            for side in range(2):
                split_down(lines, 4 * pitch * side, 2 * pitch, dist if side else ref, job, row, shift)
            decouple(rows[2], lines, job, row)
            if max(job.top, job.settings[_TOP]) <= y - 1 < job.settings[_BOTTOM]:
                out = simd.pointer(job.out + 8 * pitch * (y - 1) + 4 * (pitch - SUMS), simd.float32)
                _pool(out, rows, job, 0, 0)
                _pool(out, rows, job, _RESTORED, _ADDED_SUM)
                if job.settings[_WITH_ADDED]:
                    _pool(out, rows, job, _ADDED, _RESTORED_SUM)

    return kernel


def adm(frames: Frames) -> np.ndarray:
    """`[N, 36]`, as the definition."""
    ref, dist = frames.planes(LEAST_SIDE)
    return np.concatenate(
        [_all_scales(ref[some], dist[some], frames) for some in few_frames_at_a_time(frames)]
    )


def _all_scales(ref: np.ndarray, dist: np.ndarray, frames: Frames) -> np.ndarray:
    (down, pooled_rows), (across, pooled_columns) = map(needed_part, ref.shape[1:])
    ref, dist, options = ref[:, down, across], dist[:, down, across], frames.options
    means, kinds = np.zeros((len(ref), len(ROUNDINGS), SUMS)), SUMS if options["added"] else _ADDED
    for scale, (rows, columns) in enumerate(zip(pooled_rows, pooled_columns, strict=True)):
        height, width = ((side + 1) // 2 for side in ref.shape[1:])
        pitch, (straight, diagonal) = pitch_for(width), options["weights"][scale]
        out = np.empty((len(ref), height, 2, pitch), np.int32)
        settings = (
            pitch, rows.start, rows.stop, columns.start, columns.stop,
            straight, diagonal, options["gain_limit"], options["added"], *ROUNDINGS[scale],
            *fixed_point(scale, int(frames.peak).bit_length()),
        )  # fmt: skip
        run_on_rows(
            kernel_for(build, ref), ref, dist, out, frames.threads,
            rows=height, settings=settings, scratch_bytes=4 * ((8 + 3 * _LINES) * pitch + 32),
        )  # fmt: skip
        sums = out.view(np.float32)[:, rows.start : rows.stop, 0, -SUMS:][..., :kinds].sum(
            1, dtype=np.float64
        )
        means[:, scale, :kinds] = sums / (len(rows) * len(columns))
        means[:, scale, :_RESTORED] *= np.power([straight, straight, diagonal], 3)
        ref, dist = out[:, :, 0, :width], out[:, :, 1, :width]
    return means.reshape(len(means), -1)
