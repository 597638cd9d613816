"""Samples as R'G'B' in registers, for the colour metrics. A colour is a tuple of three tensors."""

from collections.abc import Sequence
from typing import Any

import torch
import triton
import triton.language as tl

from gpuqa_kernels.cuda.tiling import STRIDES, UNSPECIALISED, launch
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual.colour import GAMMA_EXPONENT, GAMMA_SLOPE, rgb_conversion

OWN_SETTINGS = tl.constexpr(12)  # Where a kernel's part of the table starts, after the conversion's.
_EXPONENT, _SLOPE = tl.constexpr(GAMMA_EXPONENT), tl.constexpr(GAMMA_SLOPE)
_CHROMA = "ref_u", "ref_v", "dist_u", "dist_v"
_CHROMA_LAYOUT = "ref_uv_frame", "ref_uv_row", "dist_uv_frame", "dist_uv_row", "x_shift", "y_shift"
_BAND_ROWS = 8


def for_any_colour_layout(*others: str) -> Any:
    return triton.jit(
        do_not_specialize=(*UNSPECIALISED, *STRIDES, *_CHROMA_LAYOUT, "width", *others),
        do_not_specialize_on_alignment=("ref", "dist", "out", *_CHROMA),
    )


def colour_arguments(
    frames: Frames, chroma: Sequence[torch.Tensor], settings: Sequence[float]
) -> dict[str, Any]:
    """The chroma planes, their layout, and a table of the conversion and the kernel's own `settings`."""
    if any(u.stride() != v.stride() or u.stride(2) != 1 for u, v in (chroma[:2], chroma[2:])):
        chroma = [plane.contiguous() for plane in chroma]
    layout = *chroma[0].stride()[:2], *chroma[2].stride()[:2], *frames.options["subsampling"]
    values = *rgb_conversion(frames.options, frames.peak), *settings
    table = Workspace.of(frames).table(values, lambda: torch.tensor(values, dtype=torch.float32))
    return dict(zip((*_CHROMA, *_CHROMA_LAYOUT), (*chroma, *layout), strict=True), table=table)


def mean_distance(
    kernel: Any, frames: Frames, settings: Sequence[float] = (), **constants: Any
) -> torch.Tensor:
    """Run a kernel whose lanes each walk down one column."""
    (ref, dist), arguments = frames.planes(), colour_arguments(frames, frames.chroma_planes(), settings)
    out, (_, height, width) = Workspace.of(frames).results(len(ref), 1), ref.shape
    launch(
        kernel, ref, dist, rows=height, across=width, band_rows=_BAND_ROWS, out=out, **arguments, **constants
    )
    return out


@triton.jit
def planes_of(
    frame: tl.tensor, luma: tl.tensor, luma_frame: tl.int64, luma_row: tl.int64,
    u: tl.tensor, v: tl.tensor, uv_frame: tl.int64, uv_row: tl.int64,
) -> tl.tuple:  # fmt: skip
    return luma + frame * luma_frame, u + frame * uv_frame, v + frame * uv_frame, luma_row, uv_row


@triton.jit
def mixed(matrix: tl.tuple, colour: tl.tuple, FIRST: tl.constexpr = 0) -> tl.tuple:
    """By the nine numbers from `matrix[FIRST]` on."""
    result: tl.tuple = ()
    for row in tl.static_range(FIRST, FIRST + 9, 3):
        result += (colour[0] * matrix[row] + colour[1] * matrix[row + 1] + colour[2] * matrix[row + 2],)
    return result


@triton.jit
def read_rgb(
    planes: tl.tuple, y: tl.tensor, x: tl.tensor, shifts: tl.tuple, conversion: tl.tuple
) -> tl.tuple:
    """Unclipped. The place must be inside the picture."""
    under = (y >> shifts[1]) * planes[4] + (x >> shifts[0])
    luma = tl.load(planes[0] + y * planes[3] + x).to(tl.float32) - conversion[0]
    u = tl.load(planes[1] + under).to(tl.float32) - conversion[1]
    v = tl.load(planes[2] + under).to(tl.float32) - conversion[2]
    return mixed(conversion, (luma, u, v), 3)


@triton.jit
def clipped(values: tl.tensor) -> tl.tensor:
    return tl.minimum(tl.maximum(values, 0.0), 1.0)


@triton.jit
def power(values: tl.tensor, exponent: float) -> tl.tensor:
    return tl.exp2(tl.log2(tl.maximum(values, 1e-30)) * exponent)


@triton.jit
def from_gamma(values: tl.tensor, knee: float, offset: float) -> tl.tensor:
    return tl.where(
        values > knee, power((values + offset) * (1 / (1 + offset)), _EXPONENT), values * (1 / _SLOPE)
    )
