"""MS-SSIM, from the kernels of SSIM and of shrinking."""

import numpy as np

from gpuqa_kernels.constants import MS_SSIM_LEAST_SIDE, MS_SSIM_WEIGHTS, halving
from gpuqa_kernels.cpu.shrink import few_frames_at_a_time, shrink
from gpuqa_kernels.cpu.ssim import mean_terms
from gpuqa_kernels.frames import Frames


def ms_ssim(frames: Frames) -> np.ndarray:
    """`[N, 5]`: the mean contrast-structure term at four scales, and the mean SSIM at the fifth."""
    ref, dist = frames.planes(least=MS_SSIM_LEAST_SIDE)
    means = np.empty((len(ref), len(MS_SSIM_WEIGHTS)))
    for some in few_frames_at_a_time(frames):
        pair = ref[some], dist[some]
        for scale in range(len(MS_SSIM_WEIGHTS) - 1):
            means[some, scale] = mean_terms(*pair, frames)[:, 1]
            pair = shrink(*pair, halving(*pair[0].shape[1:]), frames.threads)
        means[some, -1] = mean_terms(*pair, frames)[:, 0]
    return means
