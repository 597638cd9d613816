"""XPSNR. A lane adds down one column of a block, and a last small kernel weighs the blocks' exact sums."""

import torch
import triton
import triton.language as tl

from gpuqa_kernels.cuda.tiling import GPU_LANES, ceil_div, for_any_layout, launch, locate, run_on
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual.xpsnr import (
    HALVING_HIGH_PASS,
    HIGH_PASS,
    LEAST_SIDE,
    Settings,
    activity_table,
    error_gain,
)

_TAPS, _HALVING_TAPS = tl.constexpr(sum(HIGH_PASS, ())), tl.constexpr(sum(HALVING_HIGH_PASS, ()))
_SUMS = tl.constexpr(5)  # Tables of blocks: spatial and temporal activity, then each plane's squared error.


@for_any_layout("block_height", "block_width", "rows_of_blocks", "columns")
def xpsnr_errors_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    block_height: int, block_width: int, rows_of_blocks: int, columns: int, out: tl.tensor,
    LANES: tl.constexpr,
) -> None:  # fmt: skip
    frame, row, x = locate(programs, across, band_rows, LANES)
    ref, dist, total = (
        ref + frame * ref_frame + x,
        dist + frame * dist_frame + x,
        tl.zeros((LANES,), tl.int64),
    )
    for step in range(block_height):
        y = row * block_height + step
        r, d = tl.load(ref + y * ref_row, y < height, 0), tl.load(dist + y * dist_row, y < height, 0)
        error = (r.to(tl.int32) - d.to(tl.int32)).to(tl.int64)
        total += error * error
    at = out + (frame * _SUMS * rows_of_blocks + row) * columns + x // block_width
    tl.atomic_add(at, total, row < rows_of_blocks, sem="relaxed")


@triton.jit
def _sample(
    plane: tl.tensor, row_stride: tl.int64, y: tl.tensor, x: tl.tensor, height: int, width: int
) -> tl.tensor:
    y, x = tl.minimum(tl.maximum(y, 0), height - 1), tl.minimum(tl.maximum(x, 0), width - 1)
    return tl.load(plane + y * row_stride + x).to(tl.int32)


@for_any_layout("block", "rows_of_blocks", "columns", "oldest", "oldest_frame", "oldest_row")
def xpsnr_activity_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    oldest: tl.tensor, oldest_frame: tl.int64, oldest_row: tl.int64, block: int, rows_of_blocks: int,
    columns: int, out: tl.tensor, STEP: tl.constexpr, ORDER: tl.constexpr, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """`dist` is the reference's frame before, and `oldest` the one before that."""
    frame, row, place = locate(programs, across, band_rows, LANES)
    ref, dist, oldest = ref + frame * ref_frame, dist + frame * dist_frame, oldest + frame * oldest_frame
    x, spatial, temporal = place * STEP, tl.zeros((LANES,), tl.int32), tl.zeros((LANES,), tl.int32)
    for step in range(0, block, STEP):
        y, high, change = row.to(tl.int32) * block + step, tl.zeros_like(x), tl.zeros_like(x)
        for tap in tl.static_range(9 * STEP * STEP):
            near_y, near_x = y + (tap // (3 * STEP) - STEP), x + (tap % (3 * STEP) - STEP)
            now = _sample(ref, ref_row, near_y, near_x, height, width)
            high += now * (_TAPS[tap] if STEP == 1 else _HALVING_TAPS[tap])
            if tap // (3 * STEP * STEP) == 1 and tap // STEP % 3 == 1:  # In the middle.
                change += now - ORDER * _sample(dist, dist_row, near_y, near_x, height, width)
                if ORDER == 2:
                    change += _sample(oldest, oldest_row, near_y, near_x, height, width)
        fits = (y >= STEP) & (y < height - STEP) & (x >= STEP) & (x < width - STEP)
        spatial += tl.where(fits, tl.abs(high), 0)
        temporal += tl.where(y < height, tl.abs(change), 0)
    at = out + (frame * _SUMS * rows_of_blocks + row) * columns + x // block
    tl.atomic_add(at, spatial.to(tl.int64), row < rows_of_blocks, sem="relaxed")
    tl.atomic_add(at + rows_of_blocks * columns, temporal.to(tl.int64), row < rows_of_blocks, sem="relaxed")


@triton.jit
def _weight(
    sums: tl.tensor, table: tl.tensor, row: int, column: tl.tensor, columns: int, blocks: int
) -> tl.tensor:
    """Zero beside the picture."""
    at, inside = row * columns + column, (column >= 0) & (column < columns)
    activity = tl.load(sums + at, inside, 0).to(tl.float64) * tl.load(table + at, inside, 0)
    activity += tl.load(sums + blocks + at, inside, 0).to(tl.float64) * tl.load(
        table + blocks + at, inside, 0
    )
    return tl.where(inside, 1 / tl.maximum(activity, tl.load(table + 2 * blocks + at, inside, 1)), 0.0)


@triton.jit(do_not_specialize=("rows", "columns", "smoothed"), do_not_specialize_on_alignment=("out",))
def xpsnr_weighing_kernel(
    sums: tl.tensor, table: tl.tensor, gain: tl.tensor, rows: int, columns: int, smoothed: int,
    out: tl.tensor, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """One program for each frame, and a lane for each column of blocks."""
    frame, blocks = tl.program_id(0).to(tl.int64), rows * columns
    sums, zero = sums + frame * _SUMS * blocks, tl.zeros((LANES,), tl.float64)
    totals = (zero,) * 3
    for first in range(0, columns, LANES):
        column, above = first + tl.arange(0, LANES), zero
        for row in range(rows):
            weight = _weight(sums, table, row, column, columns, blocks)
            if smoothed != 0:
                left = _weight(sums, table, row, column - 1, columns, blocks)
                right = _weight(sums, table, row, column + 1, columns, blocks)
                weight = tl.minimum(weight, tl.maximum(tl.maximum(left, right), above))
            added: tl.tuple = ()
            for plane in tl.static_range(3):
                error = tl.load(sums + (2 + plane) * blocks + row * columns + column, column < columns, 0)
                added += (totals[plane] + weight * error.to(tl.float64),)
            totals, above = added, weight
    for plane in tl.static_range(3):
        tl.store(out + 3 * frame + plane, tl.sqrt(tl.floor(tl.sum(totals[plane]) * tl.load(gain) + 0.5)))


def xpsnr(frames: Frames) -> torch.Tensor:
    """The root of each plane's weighted squared error, `[N, planes]`."""
    (ref, _), settings, workspace = (
        frames.planes(LEAST_SIDE),
        Settings(**frames.options),
        Workspace.of(frames),
    )
    if frames.ref[1:]:
        frames.chroma_planes()
    count, height, width = ref.shape
    table = workspace.table("activity", lambda: activity_table(height, width, frames.peak, settings))
    gain = workspace.table(
        "gain", lambda: torch.tensor(error_gain(height, width, frames.peak), dtype=torch.float64)
    )
    _, rows, columns = table.shape
    sums, out = (
        workspace.buffer(count, (_SUMS.value, rows, columns), torch.int64).zero_(),
        workspace.results(count, 3),
    )
    blocks = {"rows": rows, "band_rows": 1, "rows_of_blocks": rows, "columns": columns}
    earlier = [
        Frames([ref], before.ref, frames.peak).planes()[1] for before in frames.earlier[: settings.order]
    ]
    oldest = earlier[-1] if earlier[-1].stride(2) == 1 else earlier[-1].contiguous()
    launch(
        xpsnr_activity_kernel, ref, earlier[0], **blocks, across=ceil_div(width, settings.step), out=sums,
        oldest=oldest, oldest_frame=oldest.stride(0), oldest_row=oldest.stride(1),
        block=settings.block, STEP=settings.step, ORDER=settings.order,
    )  # fmt: skip
    for plane, pair in enumerate(zip(frames.ref, frames.dist, strict=True)):
        down, across = settings.block_shape(plane)
        launch(
            xpsnr_errors_kernel, pair[0], pair[1], **blocks, across=pair[0].shape[2], out=sums[:, 2 + plane],
            block_height=down, block_width=across,
        )  # fmt: skip
    run_on(
        ref.device,
        xpsnr_weighing_kernel,
        count,
        sums,
        table,
        gain,
        rows,
        columns,
        int(settings.smoothed),
        out,
        GPU_LANES,
    )
    return out[:, : len(frames.ref)]
