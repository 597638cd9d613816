"""Delta E ITP (ITU-R BT.2124): 720 times the distance in ICtCp, with Ct halved."""

import torch
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual.colour import (
    BT2020_LUMINANCE,
    HLG_A,
    HLG_B,
    HLG_C,
    HLG_SYSTEM_GAMMA,
    PQ_C1,
    PQ_C2,
    PQ_C3,
    PQ_M1,
    PQ_M2,
)
from gpuqa_kernels.perceptual.delta_e_itp import ITP, lights
from torch import Tensor

from gpuqa.metrics.builtin.light import mixed, power, rgb_signal, sdr_light


def measure(frames: Frames) -> Tensor:
    """The mean difference."""
    colours = []
    for planes, (transfer, to_lms) in zip((frames.ref, frames.dist), lights(frames.options), strict=True):
        light = _displayed(rgb_signal(planes, frames.options, frames.peak).clamp(0, 1), transfer)
        colours.append(mixed(ITP, _to_pq(mixed(to_lms.tolist(), light))))
    ref, dist = colours
    return power((ref - dist).square().sum(1), 1 / 2).mean((1, 2))


def _displayed(signal: Tensor, transfer: str) -> Tensor:
    """The light of ITU-R BT.2100's reference displays, as a share of their peak."""
    if transfer == "pq":
        root = power(signal, 1 / PQ_M2)
        return power((root - PQ_C1) / (PQ_C2 - PQ_C3 * root), 1 / PQ_M1)
    if transfer == "hlg":
        scene = torch.where(signal > 0.5, (((signal - HLG_C) / HLG_A).exp() + HLG_B) / 12, signal**2 / 3)
        return scene * power(mixed([BT2020_LUMINANCE], scene), HLG_SYSTEM_GAMMA - 1)
    return sdr_light(signal, transfer)


def _to_pq(light: Tensor) -> Tensor:
    root = power(light, PQ_M1)
    return ((PQ_C1 + PQ_C2 * root) / (1 + PQ_C3 * root)) ** PQ_M2
