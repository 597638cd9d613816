"""SpEED on chroma. The kernel computes only the one sample in 256 that the decimation keeps.

torch's eigenvalues would wait for the device, so the small steps use Cholesky factors, which do not.
"""

import math
from functools import partial

import numpy as np
import torch
import triton.language as tl

from gpuqa_kernels.cuda.tiling import for_any_layout, launch, locate
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.speed import (
    BLOCK,
    ENTROPY_OFFSET,
    LEAST_EIGENVALUE,
    LOCAL_MEAN,
    Blocks,
    Settings,
    chroma_planes,
    sampling,
    scores,
)
from gpuqa_kernels.vmaf.vif import level_size


@for_any_layout("small_height", "taps", "row_taps")
def speed_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    out: tl.tensor, small_height: int, row_table: tl.tensor, row_taps: int, column_table: tl.tensor,
    taps: int, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """`ref` and `dist` are one picture's U and V. The tables are from `sampling`."""
    frame, y, x = locate(programs, across, band_rows, LANES)
    rows, columns = (
        row_table + tl.minimum(y, small_height - 1) * (row_taps + 1),
        column_table + x * (taps + 1),
    )
    top, left = tl.load(rows).to(tl.int64), tl.load(columns).to(tl.int64)
    ref, dist = (
        ref + frame * ref_frame + top * ref_row + left,
        dist + frame * dist_frame + top * dist_row + left,
    )
    u = tl.zeros((LANES,), tl.float64)
    v = u
    for row in range(row_taps):
        for column in range(taps):
            weight = tl.load(rows + 1 + row) * tl.load(columns + 1 + column)
            u += tl.load(ref + row * ref_row + column).to(tl.float64) * weight
            v += tl.load(dist + row * dist_row + column).to(tl.float64) * weight
    out += (2 * frame * small_height + y) * across + x
    tl.store(out, u, y < small_height)
    tl.store(out + small_height * across, v, y < small_height)


def speed(frames: Frames) -> torch.Tensor:
    """`[N, 4]`, as the definition."""
    settings, workspace = Settings(**frames.options), Workspace.of(frames)
    planes = [*chroma_planes(frames.ref), *chroma_planes(frames.dist)]
    count, (rows, columns) = (
        len(planes[0]),
        (workspace.table(side, partial(sampling, side, settings)) for side in planes[0].shape[1:]),
    )
    # The host pays for each call of torch and not for its size, so both videos go through them together.
    small = workspace.buffer(2 * count, (2, len(rows), len(columns)), torch.float64)
    for side in range(2):
        u, v = Frames([planes[2 * side]], [planes[2 * side + 1]], frames.peak).planes()
        launch(
            speed_kernel, u, v, rows=len(rows), across=len(columns), band_rows=1, out=small[side * count :],
            small_height=len(rows), row_table=rows, row_taps=rows.shape[1] - 1,
            column_table=columns, taps=columns.shape[1] - 1,
        )  # fmt: skip
    both = _blocks(_detail(small, workspace) * level_size(frames.peak), settings, workspace)
    ref, dist = (Blocks(*side) for side in zip(*(values.split(count) for values in both), strict=True))
    return scores(torch, ref, dist, settings)


def _local_mean(side: int) -> np.ndarray:
    """The filter as a matrix that multiplies from the right. It mirrors at the edges."""
    padded = np.pad(np.eye(side), ((0, 0), (1, 1)), "reflect")
    return np.lib.stride_tricks.sliding_window_view(padded, len(LOCAL_MEAN), 1) @ np.array(LOCAL_MEAN)


def _detail(small: torch.Tensor, workspace: Workspace) -> torch.Tensor:
    """Less the local mean, and cut to whole blocks."""
    height, width = small.shape[-2:]
    down, across = (workspace.table(("mean", side), partial(_local_mean, side)) for side in (height, width))
    return (small - down.mT @ small @ across)[..., : height // BLOCK * BLOCK, : width // BLOCK * BLOCK]


def _blocks(detail: torch.Tensor, settings: Settings, workspace: Workspace) -> Blocks:
    windows, blocks = (
        detail.unfold(-2, BLOCK, step).unfold(-2, BLOCK, step).reshape(*detail.shape[:2], -1, BLOCK**2)
        for step in (1, BLOCK)
    )
    centred = windows - windows.mean(-2, keepdim=True)
    covariance = centred.mT @ centred / windows.shape[-2]
    identity = workspace.table("identity", lambda: torch.eye(BLOCK**2, dtype=torch.float64))
    regular = torch.linalg.cholesky_ex(covariance - LEAST_EIGENVALUE * identity).info == 0
    covariance = torch.where(regular[..., None, None], covariance, identity)
    factor = torch.linalg.cholesky_ex(covariance).L
    variances = torch.linalg.solve_triangular(factor, blocks.mT, upper=False).square().mean(-2)
    # The sum over the eigenvalues of log(variance * eigenvalue + noise) is a determinant's logarithm.
    noisy = torch.addcmul(settings.noise * identity, variances[..., None, None], covariance[..., None, :, :])
    entropies = torch.linalg.cholesky_ex(noisy).L.diagonal(0, -2, -1).log().sum(-1) * (2 / math.log(2))
    return Blocks(variances, entropies + ENTROPY_OFFSET, regular)
