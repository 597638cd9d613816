"""Bicubic scaling in one pass. A lane makes one sample, and the cache serves the shared taps."""

import numpy as np
import torch
import triton
import triton.language as tl

from gpuqa_kernels.conversion import Filter, Scaling
from gpuqa_kernels.cuda.tiling import STRIDES, UNSPECIALISED, launch, locate
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames

_NUMBERS = "new_height", "taps_across", "taps_down", *Scaling._fields[2:]


@triton.jit(
    do_not_specialize=(*UNSPECIALISED, *STRIDES, "width", *_NUMBERS),
    do_not_specialize_on_alignment=("ref", "dist", "out"),
)
def scale_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    column_filter: tl.tensor, row_filter: tl.tensor, out: tl.tensor,
    new_height: int, taps_across: int, taps_down: int, across_shift: int, cap: int,
    gain: tl.int64, offset: tl.int64, gain_shift: tl.int64, down_shift: int, peak: int,
    HAS_GAIN: tl.constexpr, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """Each filter is a line of starts, and then a line of weights for each tap."""
    frame, y, x = locate(programs, across, band_rows, LANES)
    row = tl.minimum(y, new_height - 1)
    corner = ref + frame * ref_frame + tl.load(row_filter + row) * ref_row + tl.load(column_filter + x)
    # At 16 bits the sum fits only around zero, so it is moved there by 2^30 and back.
    total = tl.zeros((LANES,), tl.int32) + ((1 << (down_shift - 1)) - (1 << 30))
    for down in range(taps_down):
        line = tl.zeros((LANES,), tl.int32)
        for right in range(taps_across):
            sample = tl.load(corner + down * ref_row + right).to(tl.int32)
            line += sample * tl.load(column_filter + (right + 1) * across + x)
        line = tl.minimum(line >> across_shift, cap)
        if HAS_GAIN:
            line = tl.minimum(((line.to(tl.int64) * gain + offset) >> gain_shift).to(tl.int32), cap)
        total += line * tl.load(row_filter + (down + 1) * new_height + row)
    values = tl.minimum(tl.maximum((total >> down_shift) + (1 << (30 - down_shift)), 0), peak)
    tl.store(out + (frame * new_height + y) * across + x, values.to(out.dtype.element_ty), y < new_height)


def _by_tap(taps: Filter) -> np.ndarray:
    """Neighbouring lanes then read neighbouring weights."""
    return np.ascontiguousarray(np.vstack([taps.starts, taps.weights.T]))


def scale(frames: Frames) -> torch.Tensor:
    planes, workspace = frames.planes()[1], Workspace.of(frames)
    scaling, (height, width) = Scaling.of(planes.shape, frames.peak, frames.options), frames.options["shape"]
    kind = frames.options.get("by_field"), frames.options.get("is_linear")
    columns = workspace.table(("across", planes.shape[2], width, kind), lambda: _by_tap(scaling.across))
    rows = workspace.table(("down", planes.shape[1], height, kind), lambda: _by_tap(scaling.down))
    dtype = torch.uint8 if scaling.peak <= 255 else torch.uint16
    out = torch.empty((len(planes), height, width), dtype=dtype, device=planes.device)
    numbers = height, scaling.across.weights.shape[1], scaling.down.weights.shape[1], *scaling[2:]
    launch(
        scale_kernel, planes, planes, rows=height, across=width, band_rows=1,
        column_filter=columns, row_filter=rows, out=out,
        **dict(zip(_NUMBERS, numbers, strict=True)), HAS_GAIN=scaling.gain_shift > 0,
    )  # fmt: skip
    return out
