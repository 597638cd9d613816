"""FFmpeg's SSIM, and the sums of `differences` from the same pass."""

import torch
import triton
import triton.language as tl

from gpuqa_kernels.constants import DIFFERENCE_SUMS, ssim_ffmpeg_constants
from gpuqa_kernels.cuda.differences import add_samples, no_totals, write_totals
from gpuqa_kernels.cuda.ssim import losses
from gpuqa_kernels.cuda.tiling import UNSPECIALISED, add_to_mean, ceil_div, launch, locate
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames


@triton.jit(do_not_specialize=UNSPECIALISED, do_not_specialize_on_alignment=("sums_out", "ssim_out"))
def ssim_ffmpeg_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    sums_out: tl.tensor, ssim_out: tl.tensor, c1: float, c2: float, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """A row here is a row of 4x4 blocks. A lane owns a column of them, and also reads the next."""
    frame, top, place = locate(programs, across, band_rows, LANES)
    x = place[:, None] * 4 + tl.arange(0, 4)[None, :]
    totals = no_totals(ref, LANES, 4)
    wide: tl.constexpr = totals[0].dtype
    above = (tl.zeros((LANES,), wide),) * 4
    loss = tl.zeros((LANES,), tl.float32)
    for step in range(band_rows + 1):  # The last step is for the windows that straddle two bands.
        s = tl.zeros((LANES, 4), tl.int32)
        e, ss, ee = s, s.to(wide), s.to(wide)
        for line in tl.static_range(4):
            y = (top[:, None] + step) * 4 + line
            for shift in tl.static_range(0, 8, 4):
                inside = (y < height) & (x + shift < width)
                r = tl.load(ref + frame * ref_frame + y * ref_row + x + shift, inside, 0).to(tl.int32)
                d = tl.load(dist + frame * dist_frame + y * dist_row + x + shift, inside, 0).to(tl.int32)
                s, e = s + (r + d), e + (r - d)
                ss, ee = ss + (r + d).to(wide) * (r + d), ee + (r - d).to(wide) * (r - d)
                if shift == 0:
                    owned = step < band_rows
                    totals = add_samples(totals, tl.where(owned, r, 0), tl.where(owned, d, 0))
        below = tl.sum(s, 1).to(wide), tl.sum(e, 1).to(wide), tl.sum(ss, 1), tl.sum(ee, 1)
        sum_s, sum_e = above[0] + below[0], above[1] + below[1]
        spread_s = (64 * (above[2] + below[2]) - sum_s * sum_s).to(tl.float32)
        spread_e = (64 * (above[3] + below[3]) - sum_e * sum_e).to(tl.float32)
        window_loss, _ = losses(sum_s.to(tl.float32), sum_e.to(tl.float32), spread_s, spread_e, c1, c2)
        whole = (step > 0) & (top + step < height // 4) & (place + 1 < width // 4)
        loss += tl.where(whole, window_loss, 0.0)
        above = below
    write_totals(sums_out, frame, totals)
    add_to_mean(
        ssim_out + frame, -loss, (height // 4 - 1) * (width // 4 - 1), tl.program_id(0) % programs == 0
    )


def with_differences(frames: Frames) -> tuple[torch.Tensor, torch.Tensor]:
    """The result of `differences`, and the mean SSIM `[N, 1]`."""
    (ref, dist), workspace = frames.planes(least=8), Workspace.of(frames)
    count, height, width = ref.shape
    sums, means = workspace.results(count, DIFFERENCE_SUMS, torch.int64), workspace.results(count, 1)
    c1, c2 = map(float, ssim_ffmpeg_constants(frames.peak))
    blocks = {"rows": ceil_div(height, 4), "across": ceil_div(width, 4), "band_rows": 12}
    launch(ssim_ffmpeg_kernel, ref, dist, **blocks, sums_out=sums, ssim_out=means, c1=c1, c2=c2)
    return sums, means


def ssim_ffmpeg(frames: Frames) -> torch.Tensor:
    return with_differences(frames)[1]
