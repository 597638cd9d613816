"""How every kernel divides its work, and how it adds up its results.

A plane is cut into bands of rows, and each band into narrow columns. One lane (a GPU thread) walks down one
column of one band. Lanes are numbered along a band and then on through the next, so that no program idles
at the plane's right edge.
"""

from contextlib import nullcontext
from typing import Any

import torch
import triton
import triton.language as tl

GPU_LANES = 128
WARP_LANES = 64 if torch.version.hip else 32

# The interpreter takes as long for an operation on thousands of lanes as on one, so it gets wider programs
# and shorter bands.
INTERPRETED = bool(triton.knobs.runtime.interpret)
_MOST_INTERPRETED_LANES = 1 << 14
_INTERPRETED_BAND_ROWS = 4
if INTERPRETED:
    from gpuqa_kernels.cuda.interpreter import mend_interpreter

    mend_interpreter()

# Triton compiles anew for an integer that is 1 or a multiple of 16. That pays only for strides and widths.
UNSPECIALISED = ("height", "programs", "across", "band_rows")
STRIDES = ("ref_frame", "ref_row", "dist_frame", "dist_row")


def for_any_layout(*others: str) -> Any:
    """`triton.jit` for a kernel that loads one sample at a time: one binary serves every layout."""
    return triton.jit(
        do_not_specialize=(*UNSPECIALISED, *STRIDES, "width", *others),
        do_not_specialize_on_alignment=("ref", "dist", "out"),
    )


def ceil_div(count: int, size: int) -> int:
    """For launchers: `triton.cdiv` takes some microseconds."""
    return -(-count // size)


def tiling(rows: int, across: int, band_rows: int) -> tuple[int, int, int]:
    """The programs for a frame, the rows in a band, and the lanes in a program."""
    band_rows = min(band_rows, _INTERPRETED_BAND_ROWS) if INTERPRETED else band_rows
    needed = across * ceil_div(rows, band_rows)
    lanes = min(triton.next_power_of_2(needed), _MOST_INTERPRETED_LANES) if INTERPRETED else GPU_LANES
    return ceil_div(needed, lanes), band_rows, lanes


def launch(
    kernel: Any,
    ref: torch.Tensor,
    dist: torch.Tensor,
    *,
    rows: int,
    across: int,
    band_rows: int,
    **arguments: Any,
) -> None:
    """Run `kernel` with `across` lanes for each band of `band_rows` out of `rows`."""
    ref, dist = (planes if planes.stride(2) == 1 else planes.contiguous() for planes in (ref, dist))
    programs, band_rows, lanes = tiling(rows, across, band_rows)
    planes = ref, *ref.stride()[:2], dist, *dist.stride()[:2], *ref.shape[1:]
    run_on(
        ref.device,
        kernel,
        ref.shape[0] * programs,
        *planes,
        programs,
        across,
        band_rows,
        LANES=lanes,
        **arguments,
    )


def run_on(device: torch.device, kernel: Any, programs: int, /, *values: Any, **named: Any) -> None:
    # Triton launches on the current device, wherever the tensors are.
    with torch.cuda.device(device) if device.type == "cuda" else nullcontext():
        # The kernels' accuracy is checked with fused multiply-adds, which Triton 3.10 drops by default.
        kernel[(programs,)](*values, num_warps=GPU_LANES // WARP_LANES, enable_fp_fusion=True, **named)


@triton.jit
def locate(programs: int, across: int, band_rows: int, LANES: tl.constexpr) -> tl.tuple:
    """This program's frame, and each lane's first row and its place in the band. 64 bits, for offsets."""
    lane = tl.program_id(0) % programs * LANES + tl.arange(0, LANES)
    return (
        (tl.program_id(0) // programs).to(tl.int64),
        (lane // across * band_rows).to(tl.int64),
        lane % across,
    )


@triton.jit
def add_to_mean(
    out: tl.tensor, values: tl.tensor, count: tl.tensor, start: tl.tensor, UNIT: tl.constexpr = 1.0
) -> None:
    """Add the lanes' share of a mean of `count` values, and `start`, to `out`."""
    share = tl.sum(values.to(tl.float64)) / count.to(tl.float64) + start
    # Adding 6 units rounds to a multiple of 2^-50 of one. Up to 8, sums of those are exact in any order.
    tl.atomic_add(out, (share + 6.0 * UNIT) - 6.0 * UNIT, sem="relaxed")
