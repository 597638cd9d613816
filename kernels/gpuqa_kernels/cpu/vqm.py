"""VQM's differences in visible contrast, with one block in each lane.

The DCT is linear, so each block is scaled by its gain first and only the difference is transformed.
"""

import math
from typing import Any

import numpy as np

from gpuqa_kernels.constants import DCT_BASIS, MPEG2_INTRA_MATRIX, VQM_EXPONENT, VQM_MID_GREY_DC
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_in_bands
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.frames import Frames

_C1, _C2, _C3, _C4, _C5, _C6, _C7 = (basis[0] for basis in DCT_BASIS[1:])
_SENSITIVITY = 1 / np.array(MPEG2_INTRA_MATRIX, np.float32).ravel()
_BITS_OF_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))
_LN2 = math.log(2)
_LINE = 8 * LANES  # Floats in one row of the blocks in hand.


@inlined
def _power(x: Lanes, exponent: float) -> Lanes:
    """x^exponent to about 2e-7, from the series of the logarithm and of the exponential."""
    bits = simd.reinterpret(x, simd.INTS)
    octave = (bits - _BITS_OF_ROOT_HALF) >> 23
    mantissa = simd.reinterpret(bits - (octave << 23), simd.FLOATS)
    t = (mantissa - 1) / (mantissa + 1)
    log_mantissa = t * (2 + t * t * (2 / 3 + t * t * (2 / 5 + t * t * (2 / 7))))
    log2 = (simd.convert(octave, simd.float32) + log_mantissa * (1 / _LN2)) * exponent
    whole = simd.convert(log2 + 64.5, simd.int32) - 64
    f = (log2 - simd.convert(whole, simd.float32)) * _LN2
    fraction = 1 + f * (1 + f * (1 / 2 + f * (1 / 6 + f * (1 / 24 + f * (1 / 120 + f * (1 / 720))))))
    return simd.reinterpret(simd.reinterpret(fraction, simd.INTS) + (whole << 23), simd.FLOATS)


@inlined
def _deal(v: Lanes) -> Lanes:
    """Even lanes, then odd lanes. Three rounds put sample k of every block into vector k."""
    return (
        *(simd.evens(v[0], v[1]), simd.evens(v[2], v[3]), simd.evens(v[4], v[5]), simd.evens(v[6], v[7])),
        *(simd.odds(v[0], v[1]), simd.odds(v[2], v[3]), simd.odds(v[4], v[5]), simd.odds(v[6], v[7])),
    )


@inlined
def _eight(start: Pointer, at: int, step: int, count: int) -> Lanes:
    return (
        simd.load_first(start, at, simd.FLOATS, count),
        simd.load_first(start, at + step, simd.FLOATS, count - step),
        simd.load_first(start, at + 2 * step, simd.FLOATS, count - 2 * step),
        simd.load_first(start, at + 3 * step, simd.FLOATS, count - 3 * step),
        simd.load_first(start, at + 4 * step, simd.FLOATS, count - 4 * step),
        simd.load_first(start, at + 5 * step, simd.FLOATS, count - 5 * step),
        simd.load_first(start, at + 6 * step, simd.FLOATS, count - 6 * step),
        simd.load_first(start, at + 7 * step, simd.FLOATS, count - 7 * step),
    )


@inlined
def _read_blocks(blocks: Pointer, picture: Raster, top: int, left: int, job: Job) -> Lanes:
    """Copy blocks to `blocks[8 * y + x][lane]`, and return the gain of each."""
    sums = simd.spread(0, simd.FLOATS)
    for y in range(8):
        for x in range(left, left + _LINE, 32):
            simd.prefetch(simd.row(picture, top + y + 8), x)
        samples = _deal(
            _deal(_deal(_eight(simd.row(picture, top + y), left, LANES, (job.width & -8) - left)))
        )
        line_sums = simd.spread(0, simd.FLOATS)
        for x in range(8):
            simd.store(blocks, y * _LINE + x * LANES, samples[x])
            line_sums += samples[x]
        sums += line_sums
    scale = job.settings[0] / VQM_MID_GREY_DC
    # A black block is all zeros, so any finite gain gives it no contrast.
    return _power(simd.maximum(sums, 1) * (scale / 8), VQM_EXPONENT - 1) * scale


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
def _errors(ours: Pointer, theirs: Pointer, our_gain: Lanes, their_gain: Lanes) -> Lanes:
    """The sum and the largest of each block's errors."""
    # The shared part of the gains applies to r - d, so equal blocks give exactly zero.
    our_excess, their_excess = simd.maximum(our_gain - their_gain, 0), simd.maximum(their_gain - our_gain, 0)
    shared = 0 - simd.maximum(0 - our_gain, 0 - their_gain)
    for at in range(0, 8 * _LINE, LANES):
        r, d = simd.load(ours, at, simd.FLOATS), simd.load(theirs, at, simd.FLOATS)
        simd.store(ours, at, shared * (r - d) + our_excess * r - their_excess * d)
    for y in range(8):
        across = _dct(_eight(ours, y * _LINE, LANES, _LINE))
        for u in range(8):
            simd.store(ours, y * _LINE + u * LANES, across[u])
    sums = worst = simd.spread(0, simd.FLOATS)
    for u in range(8):
        down = _dct(_eight(ours, u * LANES, _LINE, 8 * _LINE))
        for v in range(8):
            error = simd.absolute(down[v]) * _SENSITIVITY[8 * v + u]
            sums, worst = sums + error, simd.maximum(worst, error)
    return sums, worst


@inlined
def _vqm(ref: Raster, dist: Raster, job: Job) -> None:
    ours = simd.pointer(job.scratch, simd.float32)
    theirs = simd.moved(ours, 4 * 8 * _LINE)
    sums, worst = simd.convert(simd.spread(0, simd.FLOATS), simd.float64), simd.spread(0, simd.FLOATS)
    for top in range(job.top, job.bottom, 8):
        for left in range(0, job.width & -8, _LINE):
            gains = _read_blocks(ours, ref, top, left, job), _read_blocks(theirs, dist, top, left, job)
            errors = _errors(ours, theirs, gains[0], gains[1])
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
