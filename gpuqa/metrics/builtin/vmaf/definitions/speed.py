"""Spatial efficient entropic differencing (Bampis, Gupta, Soundararajan and Bovik, 2017), on chroma."""

import torch
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.speed import (
    ANTI_ALIAS,
    BLOCK,
    ENTROPY_OFFSET,
    LEAST_EIGENVALUE,
    LOCAL_MEAN,
    STRIDE,
    Settings,
    chroma_planes,
)
from torch import Tensor

from gpuqa.metrics.builtin.vmaf.definitions.filters import ACROSS, DOWN, filtered, levels
from gpuqa.operations import widest_float


def measure(frames: Frames) -> Tensor:
    """`[N, 4]`: the scores of U and V, then whether each has one."""
    settings, device = Settings(**frames.options), frames.ref[0].device
    planes = [
        levels(plane, frames.peak) for side in (frames.ref, frames.dist) for plane in chroma_planes(side)
    ]
    # What is left is small, and not every device has float64 or eigenvalues.
    detail = _detail(torch.stack(planes, 1), settings).unflatten(1, (2, 2)).movedim(1, 0).cpu().double()
    variances, entropies, regular = _blocks(detail, settings.noise)
    of_ref, of_dist = (
        entropy * torch.log2(1 + torch.lerp(variances[0], variances[1], share))
        for entropy, share in zip(entropies, settings.mix, strict=True)
    )
    losses = ((of_ref - of_dist).abs() + settings.least_loss) * (entropies.amax(0) >= settings.least_entropy)
    scores = torch.where(regular.all(0), losses.mean(-1), 0)
    return torch.cat([scores, regular.all(0)], 1).to(widest_float(device)).to(device)


def _detail(planes: Tensor, settings: Settings) -> Tensor:
    """At a sixteenth of the size, less the local mean."""
    for _ in range(2):
        before, after, along = settings.sources(planes.shape[-1])
        planes = torch.lerp(planes[..., before], planes[..., after], planes.new_tensor(along))
        planes = filtered(planes, ANTI_ALIAS, ACROSS, STRIDE).mT
    detail = planes - filtered(filtered(planes, LOCAL_MEAN, DOWN), LOCAL_MEAN, ACROSS)
    return detail[..., : detail.shape[-2] // BLOCK * BLOCK, : detail.shape[-1] // BLOCK * BLOCK]


def _blocks(detail: Tensor, noise: float) -> tuple[Tensor, Tensor, Tensor]:
    """Each block as a Gaussian with the covariance of all windows, times a variance of its own."""
    windows, blocks = (
        detail.unfold(-2, BLOCK, step).unfold(-2, BLOCK, step).flatten(-2).flatten(-3, -2)
        for step in (1, BLOCK)
    )
    centred = windows - windows.mean(-2, keepdim=True)
    eigenvalues, axes = torch.linalg.eigh(centred.mT @ centred / windows.shape[-2])
    spread = eigenvalues.clamp_min(LEAST_EIGENVALUE)[..., None, :]
    variances = ((blocks @ axes) ** 2 / spread).mean(-1)
    entropies = torch.log2(variances[..., None] * spread + noise).sum(-1) + ENTROPY_OFFSET
    return variances, entropies, eigenvalues[..., 0] >= LEAST_EIGENVALUE
