"""VQM's differences in visible contrast, with one 8x8 block in each lane's registers.

The DCT is linear, so each block is scaled by its gain first and only the difference is transformed.
"""

import torch
import triton
import triton.language as tl

from gpuqa_kernels.constants import DCT_BASIS, MPEG2_INTRA_MATRIX, VQM_EXPONENT, VQM_MID_GREY_DC
from gpuqa_kernels.cuda.tiling import UNSPECIALISED, add_to_mean, launch, locate
from gpuqa_kernels.cuda.tuples import columns_of
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames

_BASIS = tl.constexpr(sum(DCT_BASIS, ()))
_SENSITIVITY = tl.constexpr(tuple(1 / threshold for row in MPEG2_INTRA_MATRIX for threshold in row))
_GAIN_EXPONENT = tl.constexpr(VQM_EXPONENT - 1)


@triton.jit
def _read_block(corner: tl.tensor, row_stride: int, wanted: tl.tensor, scale: float) -> tl.tuple:
    """The block's rows, each `[LANES, 8]`, and the gain that turns them into local contrast."""
    rows: tl.tuple = ()
    sums = tl.zeros((corner.shape[0], 8), tl.float32)
    for y in tl.static_range(8):
        at = corner[:, None] + y * row_stride + tl.arange(0, 8)[None, :]
        samples = tl.load(at, wanted[:, None], 0).to(tl.float32)
        rows += (samples,)
        sums += samples
    # A black block is all zeros, so any finite gain gives it no contrast.
    relative_dc = tl.maximum(tl.sum(sums, 1), 1.0) * (scale / 8)
    return rows, (tl.exp2(tl.log2(relative_dc) * _GAIN_EXPONENT) * scale)[:, None]


@triton.jit
def _dct(values: tl.tuple) -> tl.tuple:
    """Of eight tensors. Even basis functions are symmetric, and odd ones antisymmetric."""
    folded: tl.tuple = ()
    for n in tl.static_range(4):
        folded += (values[n] + values[7 - n], values[n] - values[7 - n])
    result: tl.tuple = ()
    for k in tl.static_range(8):
        value = folded[k % 2] * _BASIS[8 * k]
        for n in tl.static_range(1, 4):
            value += folded[2 * n + k % 2] * _BASIS[8 * k + n]
        result += (value,)
    return result


@triton.jit(do_not_specialize=(*UNSPECIALISED, "width"))
def vqm_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    out: tl.tensor, scale: float, LANES: tl.constexpr,
) -> None:  # fmt: skip
    frame, y, x = locate(programs, across, band_rows, LANES)
    wanted = y < height // 8
    r, ref_gain = _read_block(ref + frame * ref_frame + 8 * (y * ref_row + x), ref_row, wanted, scale)
    d, dist_gain = _read_block(dist + frame * dist_frame + 8 * (y * dist_row + x), dist_row, wanted, scale)
    # The shared part of the gains applies to r - d, so equal blocks give exactly zero.
    shared = tl.minimum(ref_gain, dist_gain)
    ref_excess, dist_excess = tl.maximum(ref_gain - dist_gain, 0.0), tl.maximum(dist_gain - ref_gain, 0.0)
    difference: tl.tuple = ()
    for row in tl.static_range(8):
        difference += (shared * (r[row] - d[row]) + ref_excess * r[row] - dist_excess * d[row],)
    down = _dct(difference)
    total = tl.zeros((LANES,), tl.float32)
    worst = total
    for v in tl.static_range(8):
        coefficients = _dct(columns_of(down[v]))
        for u in tl.static_range(8):
            error = tl.abs(coefficients[u]) * _SENSITIVITY[8 * v + u]
            total, worst = total + error, tl.maximum(worst, error)
    add_to_mean(out + 2 * frame, total, (height // 8) * (width // 8) * 64, 0.0)
    tl.atomic_max(out + 2 * frame + 1, tl.max(worst).to(tl.float64), sem="relaxed")


def vqm(frames: Frames) -> torch.Tensor:
    """`[N, 2]`: the mean and the largest difference in visible contrast."""
    ref, dist = frames.planes(least=8)
    count, height, width = ref.shape
    out, scale = Workspace.of(frames).results(count, 2), 255 / frames.peak / VQM_MID_GREY_DC
    launch(vqm_kernel, ref, dist, rows=height // 8, across=width // 8, band_rows=1, out=out, scale=scale)
    return out
