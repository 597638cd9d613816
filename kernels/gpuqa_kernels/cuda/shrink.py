"""Means of boxes of samples: SSIM's downscaling, and the steps between MS-SSIM's scales."""

import torch
import triton
import triton.language as tl

from gpuqa_kernels.constants import Shrinking
from gpuqa_kernels.cuda.tiling import UNSPECIALISED, launch, locate
from gpuqa_kernels.cuda.workspace import Workspace


@triton.jit
def box_means(
    plane: tl.tensor, row_stride: int, height: int, width: int, top: tl.tensor, left: tl.tensor,
    wanted: tl.tensor, factor: int, MIRROR: tl.constexpr,
) -> tl.tensor:  # fmt: skip
    """The mean of the box at each lane's `top` and `left`. Outside the plane is its mirror image, or zero."""
    total = tl.zeros(left.shape, tl.float32)
    for down in range(factor):
        for right in range(factor):
            y, x = top + down, left + right
            if MIRROR:
                y = tl.minimum(tl.maximum(y, -1 - y), 2 * height - 1 - y)
                x = tl.minimum(tl.maximum(x, -1 - x), 2 * width - 1 - x)
            inside = wanted & (y >= 0) & (y < height) & (x >= 0) & (x < width)
            total += tl.load(plane + y * row_stride + x, inside, 0).to(tl.float32)
    return total / (factor * factor)


@triton.jit(do_not_specialize=(*UNSPECIALISED, "small_height", "factor"))
def downscale_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    small: tl.tensor, small_height: int, factor: int, LANES: tl.constexpr,
) -> None:  # fmt: skip
    frame, y, x = locate(programs, across, band_rows, LANES)
    top, left, wanted = y * factor - factor // 2, x * factor - factor // 2, y < small_height
    r = box_means(ref + frame * ref_frame, ref_row, height, width, top, left, wanted, factor, True)
    d = box_means(dist + frame * dist_frame, dist_row, height, width, top, left, wanted, factor, True)
    tl.store(small + (2 * frame * small_height + y) * across + x, r, wanted)
    tl.store(small + ((2 * frame + 1) * small_height + y) * across + x, d, wanted)


def small_pictures(frames: int, step: Shrinking, workspace: Workspace) -> torch.Tensor:
    """Room for the shrunken reference and distorted pictures, `[N, 2, H, W]`."""
    return workspace.buffer(frames, (2, step.height, step.width), torch.float32)


def downscale(ref: torch.Tensor, dist: torch.Tensor, step: Shrinking, workspace: Workspace) -> torch.Tensor:
    small = small_pictures(len(ref), step, workspace)
    sizes = {"rows": step.height, "across": step.width, "band_rows": 1, "small_height": step.height}
    launch(downscale_kernel, ref, dist, **sizes, small=small, factor=step.factor)
    return small
