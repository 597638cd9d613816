"""The squared error left after the best remapping of levels, from a count and a sum for each level.

A level seen n times, over reference samples that add up to S, becomes m = round(S / n). That takes
2 m S - n m^2 off the sum of the reference's squares.
"""

from typing import Any

import torch
import triton
import triton.language as tl

from gpuqa_kernels.cuda.tiling import UNSPECIALISED, ceil_div, launch, locate, run_on
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames

# One atomic addition updates both: the count sits above the sum. A cell has room for 2^23 samples.
_COUNT_SHIFT = tl.constexpr(40)
_ONE_COUNT = tl.constexpr(1 << _COUNT_SHIFT.value)
_SAMPLES_FOR_A_COPY = 1 << 21
_COLUMNS = tl.constexpr(4)
_LEVELS_IN_A_PROGRAM = tl.constexpr(256)
_CELLS_FOR_A_FRAME = 1 << 13
_MOST_CELLS = 1 << 23


@triton.jit(do_not_specialize=(*UNSPECIALISED, "levels", "copies"), do_not_specialize_on_alignment=("out",))
def level_sums_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    tables: tl.tensor, levels: int, copies: int, out: tl.tensor, LANES: tl.constexpr,
) -> None:  # fmt: skip
    frame, top, place = locate(programs, across, band_rows, LANES)
    x = place[:, None] * _COLUMNS + tl.arange(0, _COLUMNS)[None, :]
    # Neighbours often share a level. They go to different copies, so as not to queue for one address.
    table = tables + frame * levels * copies + ((top // band_rows + place) % copies)[:, None]
    squares = tl.zeros((LANES, _COLUMNS), tl.int64)
    for step in range(band_rows):
        y = top[:, None] + step
        inside = (y < height) & (x < width)
        r = tl.load(ref + frame * ref_frame + y * ref_row + x, inside, 0).to(tl.int64)
        # The mask keeps a sample above the peak inside the table.
        level = tl.load(dist + frame * dist_frame + y * dist_row + x, inside, 0).to(tl.int32) & (levels - 1)
        tl.atomic_add(table + level * copies, r + _ONE_COUNT, inside, sem="relaxed")
        squares += r * r
    tl.atomic_add(out + frame, tl.sum(squares), sem="relaxed")


@triton.jit(do_not_specialize=("levels", "copies"), do_not_specialize_on_alignment=("out",))
def remap_kernel(tables: tl.tensor, levels: int, copies: int, out: tl.tensor) -> None:
    """Take the gain of some levels off their frame's result, and clear them for the next batch."""
    first = tl.program_id(0).to(tl.int64) * _LEVELS_IN_A_PROGRAM
    cells = tables + (first + tl.arange(0, _LEVELS_IN_A_PROGRAM)) * copies
    counts = tl.zeros((_LEVELS_IN_A_PROGRAM,), tl.int64)
    sums = counts
    for copy in range(copies):
        packed = tl.load(cells + copy)
        counts += packed >> _COUNT_SHIFT
        sums += packed & (_ONE_COUNT - 1)
    tl.debug_barrier()  # Triton does not promise that the thread which clears a cell is the one that read it.
    for copy in range(copies):
        tl.store(cells + copy, tl.zeros_like(counts))
    best = (2 * sums + counts) // tl.maximum(2 * counts, 1)
    tl.atomic_add(out + first // levels, tl.sum(best * (counts * best - 2 * sums)), sem="relaxed")


def bi_psnr(frames: Frames) -> torch.Tensor:
    """int64 `[N, 1]`: the squared error left after the best remapping of the distorted levels."""
    (ref, dist), workspace = frames.planes(least=1), Workspace.of(frames)
    count, height, width = ref.shape
    levels = max(_LEVELS_IN_A_PROGRAM.value, 1 << int(frames.peak).bit_length())
    copies = max(_CELLS_FOR_A_FRAME // levels, ceil_div(height * width, _SAMPLES_FOR_A_COPY))
    at_once = max(1, min(count, _MOST_CELLS // (levels * copies)))
    tables = workspace.buffer(at_once, (levels, copies), torch.int64)
    out = workspace.results(count, 1, torch.int64)
    bands = {"rows": height, "across": ceil_div(width, _COLUMNS.value), "band_rows": 16}
    for first in range(0, count, at_once):
        some = slice(first, first + at_once)
        shared: dict[str, Any] = {"tables": tables, "levels": levels, "copies": copies, "out": out[some]}
        launch(level_sums_kernel, ref[some], dist[some], **bands, **shared)
        run_on(ref.device, remap_kernel, len(out[some]) * levels // _LEVELS_IN_A_PROGRAM.value, **shared)
    return out
