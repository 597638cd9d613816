"""SpEED on chroma. The kernel computes only the one sample in 256 that the decimation keeps."""

from typing import Any

import numpy as np

from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, pitch_for, run_on_rows
from gpuqa_kernels.cpu.native.simd import LANES, Job, Raster, Samples, inlined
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


@inlined
def _sample(u: Raster, v: Raster, job: Job) -> None:
    """`settings` has the shapes of the two `sampling` tables, down and across, and then those tables."""
    settings, line = job.settings, simd.pointer(job.scratch, simd.float64)
    height, down, width, across = int(settings[0]), int(settings[1]), int(settings[2]), int(settings[3])
    for side in range(2):
        for y in range(job.top, job.bottom):
            table = simd.moved(settings, 8 * (4 + y * down))
            for x in range(0, job.width, LANES // 2):
                sums = simd.spread(0, simd.DOUBLES)
                for tap in range(1, down):
                    row = simd.row(v if side else u, int(table[0]) + tap - 1)
                    sums += simd.load_first(row, x, simd.DOUBLES, job.width - x) * table[tap]
                simd.store(line, x, sums)
            for x in range(width):
                table, total = simd.moved(settings, 8 * (4 + height * down + x * across)), 0.0
                for tap in range(1, across):
                    total += line[int(table[0]) + tap - 1] * table[tap]
                simd.pointer(job.out, simd.float64)[(side * height + y) * width + x] = total


def build(samples: Samples) -> Any:
    return _sample


def speed(frames: Frames) -> np.ndarray:
    """`[N, 4]`, as the definition."""
    settings, shared = Settings(**frames.options), {} if frames.shared is None else frames.shared
    if settings not in shared:
        shared[settings] = _blocks(frames, chroma_planes(frames.ref), settings)
    return scores(np, shared[settings], _blocks(frames, chroma_planes(frames.dist), settings), settings)


def _blocks(frames: Frames, planes: list[np.ndarray], settings: Settings) -> Blocks:
    u, v = Frames(planes[:1], planes[1:], frames.peak).planes()
    down, across = (sampling(side, settings) for side in u.shape[1:])
    small = np.empty((len(u), 2, len(down), len(across)))
    run_on_rows(
        kernel_for(build, u), u, v, small, frames.threads, rows=len(down),
        scratch_bytes=8 * pitch_for(u.shape[2]),
        settings=np.concatenate([down.shape, across.shape, down.ravel(), across.ravel()]),
    )  # fmt: skip
    covariance, blocks = _covariances(small * level_size(frames.peak))
    eigenvalues, axes = np.linalg.eigh(covariance)
    spread = eigenvalues.clip(LEAST_EIGENVALUE)[..., None]
    variances = ((axes.mT @ blocks) ** 2 / spread).mean(-2)
    entropies = np.log2(variances[..., None, :] * spread + settings.noise).sum(-2) + ENTROPY_OFFSET
    return Blocks(variances, entropies, eigenvalues[..., 0] >= LEAST_EIGENVALUE)


def _covariances(small: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of planes `[..., H, W]`: the windows' covariance `[..., 25, 25]`, and blocks `[..., 25, B]`."""
    mean = small
    for _ in range(2):
        padded = np.concatenate([mean[..., 1:2], mean, mean[..., -2:-1]], -1)
        mean = ((padded[..., :-2] + padded[..., 2:]) * LOCAL_MEAN[0] + mean * LOCAL_MEAN[1]).swapaxes(-1, -2)
    detail, shape = small - mean, (*small.shape[:-2], BLOCK**2, -1)
    down, across = (side // BLOCK * BLOCK - BLOCK + 1 for side in small.shape[-2:])
    shifted = [detail[..., y : y + down, x : x + across] for y in range(BLOCK) for x in range(BLOCK)]
    windows, count = np.stack(shifted, -3), down * across
    means = windows.reshape(shape).mean(-1)[..., None]  # Near zero, so taking them off later costs no digits.
    # Row by row: for one large product BLAS wakes its threads, which then spin on the kernels' cores.
    rows = windows.swapaxes(-2, -3)
    covariance = (rows @ (rows / count).swapaxes(-1, -2)).sum(-3) - means * means.swapaxes(-1, -2)
    return covariance, windows[..., ::BLOCK, ::BLOCK].reshape(shape)
