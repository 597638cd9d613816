"""The exact sums behind PSNR and the differences."""

import torch
from gpuqa_kernels.frames import Frames
from torch import Tensor

from gpuqa.operations import to_exact
from gpuqa.video import SCALE


def measure(frames: Frames) -> Tensor:
    """With e = ref - dist: the sums of e^2, e and |e|, the largest |e|, and the highest sample."""
    ref, dist = to_exact(frames.ref[0]).flatten(1), to_exact(frames.dist[0]).flatten(1)
    error = ref - dist
    size = error.abs()
    highest = torch.maximum(ref.amax(1), dist.amax(1))
    return torch.stack([(error * error).sum(1), error.sum(1), size.sum(1), size.amax(1), highest], dim=1)


def measure_scaled(frames: Frames) -> Tensor:
    """The same, once the distorted plane has the reference's size."""
    dist = SCALE.function(Frames(frames.dist, frames.dist, frames.peak, {"shape": frames.ref[0].shape[1:]}))
    return measure(Frames(frames.ref, [dist], frames.peak))
