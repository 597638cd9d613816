"""ADM, one pass for each scale. Only the next scale's picture is stored; the bands live for three rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuqa_kernels.cpu.adm_wavelet import inside, wavelet_for
from gpuqa_kernels.cpu.lines import cleared, other_plane
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, pitch_for, run_on_rows
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.cpu.together import with_other_videos
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.adm import LEAST_COSINE_SQUARED, MASKING, ROUNDINGS, SUMS, fixed_point, needed_part
from gpuqa_kernels.vmaf.vif import LEAST_SIDE

# The lines that are kept of a video's row: three bands each of the restored and the added, and the sums of
# both over their bands. The reference's row has only its own three bands.
_RESTORED, _ADDED, _RESTORED_SUM, _ADDED_SUM, _LINES = 0, 3, 6, 7, 8
_OWN_SUMS = SUMS - 3  # Of a video, without those of the reference.
# The places of the settings, which end with a `Rounding` and a `FixedPoint`.
_PITCH, _TOP, _BOTTOM, _LEFT, _RIGHT, _STRAIGHT, _DIAGONAL, _GAIN_LIMIT, _WITH_ADDED, _VIDEOS = range(10)
_REFERENCE_SQUARE, _SQUARE, _SLACK, _GAIN, _SHIFT_DOWN, _SHIFT_ACROSS, _UNIT = range(10, 17)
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


def _splitters(split_across: Any) -> tuple[Any, Any]:
    @inlined
    def split(out: Pointer, lines: Pointer, x: int, pitch: int, shift: int, unit: float) -> Lanes:
        """From a picture's low and high lines to its next scale's row, and its three bands."""
        smooth, vertical = split_across(lines, x, shift)
        horizontal, diagonal = split_across(lines, x + pitch, shift)
        simd.store(out, x, smooth)
        return _scaled(horizontal, unit), _scaled(vertical, unit), _scaled(diagonal, unit)

    @inlined
    def keep_reference(kept: Pointer, out: Pointer, lines: Pointer, job: Job) -> None:
        pitch, shift, unit = int(job.settings[_PITCH]), int(job.settings[_SHIFT_ACROSS]), job.settings[_UNIT]
        for x in range(0, (job.width + 1) // 2, LANES):
            h, v, d = split(out, lines, x, pitch, shift, unit)
            simd.store(kept, x, h)
            simd.store(kept, x + pitch, v)
            simd.store(kept, x + 2 * pitch, d)

    @inlined
    def same_direction(lines: Pointer, x: int, pitch: int, shift: int) -> Lanes:
        """The exact test, for the few edges that turned by very nearly one degree."""
        ref = split_across(lines, x + pitch, shift)[0], split_across(lines, x, shift)[1]
        dist = split_across(lines, x + 3 * pitch, shift)[0], split_across(lines, x + 2 * pitch, shift)[1]
        dot = _product(ref, dist)
        return dot * simd.absolute(dot) >= _product(ref, ref) * LEAST_COSINE_SQUARED * _product(dist, dist)

    @inlined
    def decouple(kept: Pointer, out: Pointer, lines: Pointer, ref: Pointer, job: Job) -> None:
        """`lines` has the reference's low and high lines, and then this video's. `ref` has its bands."""
        settings, pitch, width = job.settings, int(job.settings[_PITCH]), (job.width + 1) // 2
        straight, diagonal = settings[_STRAIGHT], settings[_DIAGONAL]
        limit, gain = settings[_GAIN_LIMIT], settings[_GAIN]
        shift, unit = int(settings[_SHIFT_ACROSS]), settings[_UNIT]
        own, one = simd.at(lines, 4 * pitch), simd.spread(1, simd.FLOATS)
        for x in range(0, width, LANES):
            dist_h, dist_v, dist_d = split(out, own, x, pitch, shift, unit)
            ref_h, ref_v = simd.load(ref, x, one), simd.load(ref, x + pitch, one)
            ref_d = simd.load(ref, x + 2 * pitch, one)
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

    return keep_reference, decouple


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
    (keep_reference, decouple), stored = _splitters(split_across), samples.stored

    @inlined
    def kernel(_: Raster, __: Raster, job: Job) -> None:
        """A row of `out` has a row of each next picture, the reference's first, that ends in its sums."""
        pitch, shift = int(job.settings[_PITCH]), int(job.settings[_SHIFT_DOWN])
        pictures = 1 + int(job.settings[_VIDEOS])
        lines, size = simd.pointer(job.scratch + 64, line_type), _LINES * pitch
        kept = simd.at(cleared(job, 16 + 8 * pitch + 3 * pictures * size), 16 + 8 * pitch)
        rows = kept, simd.at(kept, pictures * size), simd.at(kept, 2 * pictures * size)
        for y in range(job.top - 1, job.bottom + 1):
            row, rows = inside(y, (job.height + 1) // 2), rows[1:] + rows[:1]
            is_pooled = max(job.top, job.settings[_TOP]) <= y - 1 < job.settings[_BOTTOM]
            for at in range(pictures):
                own = simd.at(rows[0], at * size), simd.at(rows[1], at * size), simd.at(rows[2], at * size)
                out = simd.pointer(job.out + 4 * pitch * (pictures * row + at), simd.int32)
                split_down(
                    lines, 4 * pitch * min(at, 1), 2 * pitch, other_plane(job, at, stored), job, row, shift
                )
                if at:
                    decouple(own[2], out, lines, rows[2], job)
                else:
                    keep_reference(own[2], out, lines, job)
                sums = simd.pointer(
                    job.out + 4 * (pitch * (pictures * (y - 1) + at + 1) - _OWN_SUMS), simd.float32
                )
                if is_pooled and not at:
                    _pool(sums, own, job, 0, 0)
                elif is_pooled:
                    _pool(sums, own, job, _RESTORED, _ADDED_SUM)
                    if job.settings[_WITH_ADDED]:
                        _pool(sums, own, job, _ADDED, _RESTORED_SUM)

    return kernel


def adm(frames: Frames) -> np.ndarray:
    """`[N, 36]`, as the definition."""
    return with_other_videos(_all_scales, frames, LEAST_SIDE)


def _all_scales(lumas: Sequence[np.ndarray], frames: Frames) -> np.ndarray:
    (down, pooled_rows), (across, pooled_columns) = map(needed_part, lumas[0].shape[1:])
    planes, options, count, videos = (
        [luma[:, down, across] for luma in lumas],
        frames.options,
        len(lumas[0]),
        len(lumas) - 1,
    )
    means, kinds = np.zeros((videos, count, len(ROUNDINGS), SUMS)), _OWN_SUMS if options["added"] else 3
    for scale, (rows, columns) in enumerate(zip(pooled_rows, pooled_columns, strict=True)):
        height, width = ((side + 1) // 2 for side in planes[0].shape[1:])
        pitch, (straight, diagonal) = pitch_for(width), options["weights"][scale]
        out = np.empty((count, height, len(planes), pitch), np.int32)
        settings = (
            pitch, rows.start, rows.stop, columns.start, columns.stop,
            straight, diagonal, options["gain_limit"], options["added"], videos, *ROUNDINGS[scale],
            *fixed_point(scale, int(frames.peak).bit_length()),
        )  # fmt: skip
        run_on_rows(
            kernel_for(build, planes[0]), planes[0], planes[0], out, frames.threads,
            rows=height, settings=settings, others=planes,
            scratch_bytes=4 * ((8 + 3 * _LINES * len(planes)) * pitch + 32),
        )  # fmt: skip
        by_row = out.view(np.float32)[:, rows.start : rows.stop, :, -_OWN_SUMS:]
        of_ref = by_row[:, :, 0, :3].sum(1, dtype=np.float64)
        means[:, :, scale, :3] = of_ref * (straight**3, straight**3, diagonal**3)
        means[:, :, scale, 3 : 3 + kinds] = by_row[:, :, 1:, :kinds].sum(1, dtype=np.float64).swapaxes(0, 1)
        means[:, :, scale] /= len(rows) * len(columns)
        planes = [out[:, :, at, :width] for at in range(len(planes))]
    return means.reshape(videos, count, -1)
