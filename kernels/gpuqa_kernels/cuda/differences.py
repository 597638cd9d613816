"""The exact sums behind PSNR and the differences."""

import torch
import triton
import triton.language as tl

from gpuqa_kernels.constants import DIFFERENCE_SUMS
from gpuqa_kernels.cuda.tiling import UNSPECIALISED, ceil_div, launch, locate
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames

_SUMS = tl.constexpr(DIFFERENCE_SUMS)
_COLUMNS = tl.constexpr(8)


@triton.jit
def no_totals(samples: tl.tensor, LANES: tl.constexpr, COLUMNS: tl.constexpr) -> tl.tuple:
    """Running totals. Over a band, only the squares of 16-bit errors outgrow 32 bits."""
    zeros = tl.zeros((LANES, COLUMNS), tl.int32)
    wide: tl.constexpr = tl.int32 if samples.dtype.element_ty == tl.uint8 else tl.int64
    return zeros.to(wide), zeros, zeros, zeros, zeros


@triton.jit
def add_samples(totals: tl.tuple, r: tl.tensor, d: tl.tensor) -> tl.tuple:
    squared, signed, sizes, worst, highest = totals
    error = r - d
    size = tl.abs(error)
    squared += error.to(squared.dtype) * error
    return (
        squared,
        signed + error,
        sizes + size,
        tl.maximum(worst, size),
        tl.maximum(highest, tl.maximum(r, d)),
    )


@triton.jit
def write_totals(out: tl.tensor, frame: tl.tensor, totals: tl.tuple) -> None:
    for which in tl.static_range(3):
        tl.atomic_add(out + frame * _SUMS + which, tl.sum(totals[which].to(tl.int64)), sem="relaxed")
    for which in tl.static_range(3, _SUMS):
        tl.atomic_max(out + frame * _SUMS + which, tl.max(totals[which]).to(tl.int64), sem="relaxed")


@triton.jit(do_not_specialize=UNSPECIALISED, do_not_specialize_on_alignment=("out",))
def differences_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    out: tl.tensor, LANES: tl.constexpr,
) -> None:  # fmt: skip
    frame, top, place = locate(programs, across, band_rows, LANES)
    x = place[:, None] * _COLUMNS + tl.arange(0, _COLUMNS)[None, :]
    totals = no_totals(ref, LANES, _COLUMNS)
    for step in tl.range(band_rows, loop_unroll_factor=4):
        y = top[:, None] + step
        inside = (y < height) & (x < width)
        r = tl.load(ref + frame * ref_frame + y * ref_row + x, inside, 0).to(tl.int32)
        d = tl.load(dist + frame * dist_frame + y * dist_row + x, inside, 0).to(tl.int32)
        totals = add_samples(totals, r, d)
    write_totals(out, frame, totals)


def differences(frames: Frames) -> torch.Tensor:
    """int64 `[N, 5]`: the sums of e^2, e and |e|, the largest |e|, and the highest sample."""
    ref, dist = frames.planes(least=1)
    count, height, width = ref.shape
    out = Workspace.of(frames).results(count, DIFFERENCE_SUMS, torch.int64)
    across = ceil_div(width, _COLUMNS.value)
    launch(differences_kernel, ref, dist, rows=height, across=across, band_rows=16, out=out)
    return out
