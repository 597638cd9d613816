"""VQM's differences in visible contrast, with one block in each lane.

The DCT is linear, so each block is scaled by its gain first and only the difference is transformed.
"""

from typing import Any

import numpy as np

from gpuqa_kernels.constants import DCT_BASIS, MPEG2_INTRA_MATRIX, VQM_EXPONENT, VQM_MID_GREY_DC
from gpuqa_kernels.cpu.blocks import LINE, by_column, eight
from gpuqa_kernels.cpu.maths import power
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_in_bands
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.frames import Frames

_C1, _C2, _C3, _C4, _C5, _C6, _C7 = (basis[0] for basis in DCT_BASIS[1:])
_SENSITIVITY = 1 / np.array(MPEG2_INTRA_MATRIX, np.float32).ravel()


@inlined
def _read_blocks(blocks: Pointer, picture: Raster, top: int, left: int, job: Job) -> Lanes:
    """Copy blocks to `blocks[8 * y + x][lane]`, and return the gain of each."""
    sums = simd.spread(0, simd.FLOATS)
    for y in range(8):
        for x in range(left, left + LINE, 32):
            simd.prefetch(simd.row(picture, top + y + 8), x)
        samples = by_column(eight(simd.row(picture, top + y), left, LANES, sums, (job.width & -8) - left))
        line_sums = simd.spread(0, simd.FLOATS)
        for x in range(8):
            simd.store(blocks, y * LINE + x * LANES, samples[x])
            line_sums += samples[x]
        sums += line_sums
    scale = job.settings[0] / VQM_MID_GREY_DC
    # A black block is all zeros, so any finite gain gives it no contrast.
    return power(simd.maximum(sums, 1) * (scale / 8), VQM_EXPONENT - 1) * scale


@inlined
def _dct(v: Lanes) -> Lanes:
    a0, a1, a2, a3 = v[0] + v[7], v[1] + v[6], v[2] + v[5], v[3] + v[4]
    b0, b1, b2, b3 = v[0] - v[7], v[1] - v[6], v[2] - v[5], v[3] - v[4]
    return (
        ((a0 + a3) + (a1 + a2)) * _C4,
        b0 * _C1 + b1 * _C3 + b2 * _C5 + b3 * _C7,
        (a0 - a3) * _C2 + (a1 - a2) * _C6,
        b0 * _C3 - b1 * _C7 - b2 * _C1 - b3 * _C5,
        ((a0 + a3) - (a1 + a2)) * _C4,
        b0 * _C5 - b1 * _C1 + b2 * _C7 + b3 * _C3,
        (a0 - a3) * _C6 - (a1 - a2) * _C2,
        b0 * _C7 - b1 * _C5 + b2 * _C3 - b3 * _C1,
    )


@inlined
def _errors(of_ref: Pointer, of_dist: Pointer, ref_gain: Lanes, dist_gain: Lanes) -> Lanes:
    """The sum and the largest of each block's errors."""
    # The shared part of the gains applies to r - d, so equal blocks give exactly zero.
    ref_excess, dist_excess = simd.maximum(ref_gain - dist_gain, 0), simd.maximum(dist_gain - ref_gain, 0)
    shared = 0 - simd.maximum(0 - ref_gain, 0 - dist_gain)
    for at in range(0, 8 * LINE, LANES):
        r, d = simd.load(of_ref, at, simd.FLOATS), simd.load(of_dist, at, simd.FLOATS)
        simd.store(of_ref, at, shared * (r - d) + ref_excess * r - dist_excess * d)
    for y in range(8):
        across = _dct(eight(of_ref, y * LINE, LANES, shared, LINE))
        for u in range(8):
            simd.store(of_ref, y * LINE + u * LANES, across[u])
    sums = worst = simd.spread(0, simd.FLOATS)
    for u in range(8):
        down = _dct(eight(of_ref, u * LANES, LINE, shared, 8 * LINE))
        for v in range(8):
            error = simd.absolute(down[v]) * _SENSITIVITY[8 * v + u]
            sums, worst = sums + error, simd.maximum(worst, error)
    return sums, worst


@inlined
def _vqm(ref: Raster, dist: Raster, job: Job) -> None:
    of_ref = simd.pointer(job.scratch, simd.float32)
    of_dist = simd.moved(of_ref, 4 * 8 * LINE)
    sums, worst = simd.convert(simd.spread(0, simd.FLOATS), simd.float64), simd.spread(0, simd.FLOATS)
    for top in range(job.top, job.bottom, 8):
        for left in range(0, job.width & -8, LINE):
            gains = _read_blocks(of_ref, ref, top, left, job), _read_blocks(of_dist, dist, top, left, job)
            errors = _errors(of_ref, of_dist, gains[0], gains[1])
            sums, worst = sums + simd.convert(errors[0], simd.float64), simd.maximum(worst, errors[1])
    out = simd.pointer(job.out, simd.float64)
    out[0], out[1] = simd.total(sums), simd.largest(worst)


def build(samples: Samples) -> Any:
    return _vqm


def vqm(frames: Frames) -> np.ndarray:
    """`[N, 2]`: the mean and the largest difference in visible contrast."""
    ref, dist = frames.planes(least=8)
    kernel, scale = kernel_for(build, ref), (255 / frames.peak,)
    rows, columns = ref.shape[1] & -8, ref.shape[2] & -8
    bands = run_in_bands(kernel, ref, dist, frames.threads, rows=rows, grain=8, results=2, settings=scale)
    return np.stack([bands[..., 0].sum(0) / (rows * columns), bands[..., 1].max(0)], axis=1)
