"""Gaussian SSIM. A lane walks down two adjacent columns of windows, all in registers.

It filters four maps, not the paper's five: s = r + d, e = r - d and their squares. The s and e at the
centre of the lane's first window are taken off all the others, so that float32 variances do not cancel.
"""

import torch
import triton
import triton.language as tl

from gpuqa_kernels.constants import (
    GAUSSIAN_FLOAT32,
    SSIM_WINDOW,
    downscale_factor,
    downscaling,
    ssim_constants,
)
from gpuqa_kernels.cuda.shrink import box_means, downscale
from gpuqa_kernels.cuda.tiling import add_to_mean, for_any_layout, launch, locate
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames

_WEIGHTS = tl.constexpr(GAUSSIAN_FLOAT32)
_MARGIN = tl.constexpr(SSIM_WINDOW - 1)


@triton.jit
def losses(
    s: tl.tensor, e: tl.tensor, variance_s: tl.tensor, variance_e: tl.tensor, c1: float, c2: float
) -> tl.tuple:
    """1 - SSIM, and 1 minus its contrast-structure term, from the means and variances of s and e."""
    luminance = e * e / (0.5 * (s * s + e * e) + c1)
    structure = variance_e / (0.5 * (variance_s + variance_e) + c2)
    return luminance + structure - luminance * structure, structure


@triton.jit
def _read_maps(ref: tl.tensor, dist: tl.tensor, wanted: tl.tuple, centres: tl.tuple) -> tl.tuple:
    """s, e, s^2 and e^2 at the twelve samples of a row that the lane's two windows cover."""
    s: tl.tuple = ()
    e: tl.tuple = ()
    ss: tl.tuple = ()
    ee: tl.tuple = ()
    for tap in tl.static_range(_MARGIN + 2):
        r = tl.load(ref + tap, wanted[tap // (_MARGIN + 1)], 0).to(tl.float32)
        d = tl.load(dist + tap, wanted[tap // (_MARGIN + 1)], 0).to(tl.float32)
        one_s, one_e = r + d - centres[0], r - d - centres[1]
        s += (one_s,)
        e += (one_e,)
        ss += (one_s * one_s,)
        ee += (one_e * one_e,)
    return s, e, ss, ee


@triton.jit
def _blur(maps: tl.tuple, pending: tl.tuple) -> tl.tuple:
    """Filter the new row across, and add it to the eleven windows that it is part of.

    `pending[2 * map + column]` holds the partial sums of ten windows, the oldest first. Each sum moves up a
    place as it grows, so no register is copied. Returns the sums that are now whole, and the new `pending`.
    """
    done: tl.tuple = ()
    still_pending: tl.tuple = ()
    for which in tl.static_range(8):
        taps, older = maps[which // 2], pending[which]
        row = taps[which % 2 + 5] * _WEIGHTS[5]
        for tap in tl.static_range(5):
            row += (taps[which % 2 + tap] + taps[which % 2 + _MARGIN - tap]) * _WEIGHTS[tap]
        sums: tl.tuple = ()
        for age in tl.static_range(1, _MARGIN):
            sums += (older[age] + row * _WEIGHTS[age],)
        done += (older[0] + row * _WEIGHTS[0],)
        sums += (row * _WEIGHTS[0],)
        still_pending += (sums,)
    return done, still_pending


@for_any_layout("out_stride")
def ssim_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    out: tl.tensor, out_stride: int, c1: float, c2: float, halves: tl.tensor, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The mean SSIM; or, given `halves`, the mean contrast-structure term and the next scale's pictures."""
    frame, top, place = locate(programs, across, band_rows, LANES)
    ref, dist, x = ref + frame * ref_frame, dist + frame * dist_frame, 2 * place
    ref_at, dist_at = ref + top * ref_row + x, dist + top * dist_row + x
    rows_left = (height - top).to(tl.int32)
    fits = (x + _MARGIN < width) & (rows_left > _MARGIN), (x + _MARGIN + 1 < width) & (rows_left > _MARGIN)
    r = tl.load(ref_at + 5 * ref_row + 5, fits[0], 0).to(tl.float32)
    d = tl.load(dist_at + 5 * dist_row + 5, fits[0], 0).to(tl.float32)
    centres = r + d, r - d
    loss = tl.zeros((LANES,), tl.float32)
    pending = ((loss,) * _MARGIN,) * 8
    for step in range(band_rows + _MARGIN):
        wanted = fits[0] & (step < rows_left), fits[1] & (step < rows_left)
        means, pending = _blur(_read_maps(ref_at, dist_at, wanted, centres), pending)
        if step >= _MARGIN:
            for column in tl.static_range(2):
                s, e = means[column], means[2 + column]
                variances = means[4 + column] - s * s, means[6 + column] - e * e
                both = losses(s + centres[0], e + centres[1], variances[0], variances[1], c1, c2)
                loss += tl.where(wanted[column], both[0] if halves is None else both[1], 0.0)
        ref_at, dist_at = ref_at + ref_row, dist_at + dist_row
    windows = (height - _MARGIN) * (width - _MARGIN)
    add_to_mean(out + frame * out_stride, -loss, windows, tl.program_id(0) % programs == 0)

    if halves is not None:  # The lane has just read these samples, so they come from the cache.
        half_height = (height + 1) // 2
        for y in range(band_rows // 2):
            box, kept = (top + 2 * y - height % 2, x - width % 2), top // 2 + y < half_height
            at = halves + (2 * frame * half_height + top // 2 + y) * across + place
            tl.store(at, box_means(ref, ref_row, height, width, box[0], box[1], kept, 2, False), kept)
            at += half_height * across
            tl.store(at, box_means(dist, dist_row, height, width, box[0], box[1], kept, 2, False), kept)


def ssim(frames: Frames) -> torch.Tensor:
    """The mean SSIM `[N, 1]`."""
    _, height, width = frames.ref[0].shape
    factor = downscale_factor(frames.options.get("downscale", 1), height, width)
    (ref, dist), workspace = frames.planes(least=SSIM_WINDOW * factor), Workspace.of(frames)
    out = workspace.results(len(ref), 1)
    if factor > 1:
        ref, dist = downscale(ref, dist, downscaling(height, width, factor), workspace).unbind(1)
    one_scale(ref, dist, frames.peak, out, None)
    return out


def one_scale(
    ref: torch.Tensor, dist: torch.Tensor, peak: float, out: torch.Tensor, halves: torch.Tensor | None
) -> None:
    _, height, width = ref.shape
    c1, c2 = ssim_constants(peak)
    # Tall bands reread fewer rows, and short ones give a small picture more lanes. Both must be even.
    bands = {"rows": height, "across": (width + 1) // 2, "band_rows": 64 if height > 512 else 32}
    launch(ssim_kernel, ref, dist, **bands, out=out, out_stride=out.stride(0), c1=c1, c2=c2, halves=halves)
