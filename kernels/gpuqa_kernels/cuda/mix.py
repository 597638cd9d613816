"""A weighted sum of planes, which changes depth, range or matrix. A lane walks down one column."""

import torch
import triton
import triton.language as tl

from gpuqa_kernels.conversion import Mixing
from gpuqa_kernels.cuda.tiling import STRIDES, UNSPECIALISED, launch, locate
from gpuqa_kernels.frames import Frames

_NUMBERS = (
    "third_frame",
    "third_row",
    "first_weight",
    "second_weight",
    "third_weight",
    "offset",
    "shift",
    "highest",
)


@triton.jit
def _samples(row: tl.tensor, x: tl.tensor, inside: tl.tensor, IN_PAIRS: tl.constexpr) -> tl.tensor:
    if IN_PAIRS:
        values = tl.load(row + 2 * x, inside, 0).to(tl.int32) + tl.load(row + 2 * x + 1, inside, 0).to(
            tl.int32
        )
    else:
        values = tl.load(row + x, inside, 0).to(tl.int32)
    return values.to(tl.int64)


@triton.jit(
    do_not_specialize=(*UNSPECIALISED, *STRIDES, "width", *_NUMBERS),
    do_not_specialize_on_alignment=("ref", "dist", "third", "out"),
)
def mix_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    third: tl.tensor, third_frame: tl.int64, third_row: tl.int64, out: tl.tensor,
    first_weight: tl.int64, second_weight: tl.int64, third_weight: tl.int64,
    offset: tl.int64, shift: tl.int64, highest: tl.int64,
    PLANES: tl.constexpr, IN_PAIRS: tl.constexpr, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """`ref` and `dist` are the first two planes."""
    frame, top, x = locate(programs, across, band_rows, LANES)
    for step in range(band_rows):
        y = top + step
        inside = y < height
        total = _samples(ref + frame * ref_frame + y * ref_row, x, inside, IN_PAIRS) * first_weight + offset
        if PLANES == 3:
            total += _samples(dist + frame * dist_frame + y * dist_row, x, inside, IN_PAIRS) * second_weight
            total += _samples(third + frame * third_frame + y * third_row, x, inside, IN_PAIRS) * third_weight
        values = tl.minimum(tl.maximum(total >> shift, 0), highest)
        tl.store(out + (frame * height + y) * across + x, values.to(out.dtype.element_ty), inside)


def mix(frames: Frames) -> torch.Tensor:
    mixing = Mixing.of(frames.options)
    first, second, third = frames.alike_planes(len(mixing.weights))
    third = third if third.stride(2) == 1 else third.contiguous()
    count, height, width = first.shape
    dtype = torch.uint8 if mixing.highest <= 255 else torch.uint16
    out = torch.empty((count, height, width >> mixing.in_pairs), dtype=dtype, device=first.device)
    numbers = *third.stride()[:2], *(*mixing.weights, 0, 0)[:3], *mixing[1:4]
    launch(
        mix_kernel, first, second, rows=height, across=out.shape[2], band_rows=8, third=third, out=out,
        **dict(zip(_NUMBERS, numbers, strict=True)), PLANES=len(mixing.weights), IN_PAIRS=mixing.in_pairs,
    )  # fmt: skip
    return out
