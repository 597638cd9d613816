"""VMAF's motion. A lane walks down four columns of the frames' difference, with five rows in registers."""

import torch
import triton.language as tl

from gpuqa_kernels.cuda.strips import COLUMNS, filter_across, lanes_across, mirrored, rounded, strip_columns
from gpuqa_kernels.cuda.tiling import add_to_mean, for_any_layout, launch, locate
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.vif import LEAST_SIDE, MOTION_WEIGHTS, STEPS, level_size

_WEIGHTS, _STEPS = tl.constexpr(MOTION_WEIGHTS), tl.constexpr(STEPS)


@for_any_layout()
def motion_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    out: tl.tensor, scale: float, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """`dist` is the earlier reference frame."""
    frame, top, place = locate(programs, across, band_rows, LANES)
    ref, dist = ref + frame * ref_frame, dist + frame * dist_frame
    x, gives, read = strip_columns(place, width, 2)
    total = tl.zeros((LANES,), tl.float32)
    older = ((total,) * 4,) * COLUMNS
    for step in range(-4, band_rows):
        y = mirrored(top.to(tl.int32) + step + 2, height)
        down: tl.tuple = ()
        kept: tl.tuple = ()
        for column in tl.static_range(COLUMNS):
            now, before = (
                tl.load(ref + y * ref_row + read[column]),
                tl.load(dist + y * dist_row + read[column]),
            )
            new, rows = (before.to(tl.float32) - now.to(tl.float32)) * scale, older[column]
            smooth = rows[2] * _WEIGHTS[2] + (rows[1] + rows[3]) * _WEIGHTS[1] + (rows[0] + new) * _WEIGHTS[0]
            down += (rounded(smooth),)
            kept += ((rows[1], rows[2], rows[3], new),)
        older, changes = kept, filter_across(down, _WEIGHTS, 2)
        counts = gives & (step >= 0) & (top + step < height)
        for column in tl.static_range(COLUMNS):
            total += tl.where(counts & (x + column < width), tl.abs(rounded(changes[column])), 0.0)
    add_to_mean(out + frame, total / _STEPS, height * width, 0.0, 32.0)


def motion(frames: Frames) -> torch.Tensor:
    """The mean absolute difference `[N, 1]`."""
    before = frames.earlier[frames.options["gap"] - 1].ref
    now, before = Frames(frames.ref, before, frames.peak).planes(LEAST_SIDE)
    out, (_, height, width) = Workspace.of(frames).results(len(now), 1), now.shape
    bands = {"rows": height, "across": lanes_across(width, 2), "band_rows": 32}
    launch(motion_kernel, now, before, **bands, out=out, scale=STEPS * level_size(frames.peak))
    return out
