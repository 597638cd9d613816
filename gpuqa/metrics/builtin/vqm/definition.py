"""The DCT-based video quality metric of Xiao (2000)."""

import torch
from gpuqa_kernels.constants import DCT_BASIS, MPEG2_INTRA_MATRIX, VQM_EXPONENT, VQM_MID_GREY_DC
from gpuqa_kernels.frames import Frames
from torch import Tensor

from gpuqa.operations import as_blocks, to_float, weighted_sum


def measure(frames: Frames) -> Tensor:
    """The mean and the largest difference in visible contrast, over the whole 8x8 blocks."""
    difference = _local_contrast(frames.ref[0], frames.peak) - _local_contrast(frames.dist[0], frames.peak)
    error = (difference.abs() / _thresholds(difference, frames)).flatten(1)
    return torch.stack([error.mean(1), error.amax(1)], dim=1)


def _local_contrast(picture: Tensor, peak: float) -> Tensor:
    coefficients = as_blocks(to_float(picture) * (255 / peak), 8)
    for axis in (-3, -1):
        lines = coefficients.unbind(axis)
        coefficients = torch.stack([weighted_sum(lines, basis) for basis in DCT_BASIS], axis)
    dc = coefficients[..., :1, :, :1]
    black = dc <= 0
    dc = dc.masked_fill(black, 1)
    return coefficients * ((dc / VQM_MID_GREY_DC) ** VQM_EXPONENT / dc).masked_fill(black, 0)


def _thresholds(like: Tensor, frames: Frames) -> Tensor:
    if "thresholds" not in frames.state:
        matrix = torch.tensor(MPEG2_INTRA_MATRIX, dtype=like.dtype, device="cpu").unsqueeze(1)
        frames.state["thresholds"] = matrix.to(like.device, non_blocking=like.is_cuda)
    return frames.state["thresholds"]
