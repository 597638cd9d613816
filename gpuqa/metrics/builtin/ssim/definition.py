"""Structural similarity, after Wang, Bovik, Sheikh and Simoncelli (2004)."""

import torch
from gpuqa_kernels.constants import GAUSSIAN, SSIM_WINDOW, downscale_factor, downscaling, ssim_constants
from gpuqa_kernels.frames import Frames
from torch import Tensor

from gpuqa.operations import block_sums, to_float, weighted_sum


def measure(frames: Frames) -> Tensor:
    return similarity_map(frames).mean((-2, -1))


def similarity_map(frames: Frames) -> Tensor:
    ref, dist = to_float(frames.ref[0]), to_float(frames.dist[0])
    if (factor := downscale_factor(frames.options.get("downscale", 1), *ref.shape[-2:])) > 1:
        ref, dist = _downscale(ref, factor), _downscale(dist, factor)
    luminance, structure = comparison_maps(ref, dist, frames.peak)
    return luminance * structure


def comparison_maps(x: Tensor, y: Tensor, peak: float) -> tuple[Tensor, Tensor]:
    """The luminance term and the contrast-structure term of each window that is wholly inside.

    The paper's (2 mu_x mu_y + C1) / (mu_x^2 + mu_y^2 + C1) and (2 cov + C2) / (var_x + var_y + C2),
    each written as 1 minus a loss, which keeps its digits in float32.
    """
    c1, c2 = ssim_constants(peak)
    mean_x, variance_x = _local_moments(x)
    mean_y, variance_y = _local_moments(y)
    mean_error, variance_error = _local_moments(x - y)
    luminance = 1 - mean_error**2 / (mean_x**2 + mean_y**2 + c1)
    structure = 1 - variance_error / (variance_x + variance_y + c2)
    return luminance, structure


def _local_moments(picture: Tensor) -> tuple[Tensor, Tensor]:
    centre = picture.detach().mean((-2, -1), keepdim=True)  # Variance cancels less about the mean.
    centred = picture - centre
    mean = _blur(centred)
    return mean + centre, _blur(centred**2) - mean**2


def _blur(picture: Tensor) -> Tensor:
    for axis in (-2, -1):
        length = picture.shape[axis] - SSIM_WINDOW + 1
        picture = weighted_sum([picture.narrow(axis, tap, length) for tap in range(SSIM_WINDOW)], GAUSSIAN)
    return picture


def _downscale(picture: Tensor, factor: int) -> Tensor:
    step = downscaling(picture.shape[-2], picture.shape[-1], factor)
    for axis, before, size in ((-2, step.top, step.height), (-1, step.left, step.width)):
        start, end = picture.narrow(axis, 0, before), picture.narrow(axis, -factor, factor)
        picture = torch.cat([start.flip(axis), picture, end.flip(axis)], axis).narrow(axis, 0, size * factor)
    return block_sums(picture, factor) / factor**2
