"""From stored planes to R'G'B' and to light, in torch. Pictures are `[N, 3, H, W]`."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from gpuqa_kernels.perceptual.colour import GAMMA_EXPONENT, GAMMA_SLOPE, rgb_conversion
from torch import Tensor

from gpuqa.operations import to_float, weighted_sum, widest_float


def rgb_signal(planes: Sequence[Tensor], options: Mapping[str, Any], peak: float) -> Tensor:
    """Unclipped, with white at 1. Each chroma sample is repeated over its luma samples."""
    luma, *chroma = (to_float(plane).to(widest_float(plane.device)) for plane in planes)
    (across, down), (_, height, width) = options["subsampling"], luma.shape
    full = [
        plane.repeat_interleave(1 << down, 1).repeat_interleave(1 << across, 2)[:, :height, :width]
        for plane in chroma
    ]
    table = rgb_conversion(options, peak)
    centred = torch.stack([plane - zero for plane, zero in zip((luma, *full), table, strict=False)], 1)
    return mixed((table[3:6], table[6:9], table[9:]), centred)


def mixed(matrix: Sequence[Sequence[float]], picture: Tensor) -> Tensor:
    return torch.stack([weighted_sum(picture.unbind(1), row) for row in matrix], 1)


def power(values: Tensor, exponent: float) -> Tensor:
    """Zero from zero down, with no slope there, where a root's would be infinite."""
    return torch.where(values > 0, values.clamp(min=torch.finfo(values.dtype).tiny) ** exponent, 0)


def from_gamma(signal: Tensor, knee: float, offset: float) -> Tensor:
    return torch.where(
        signal > knee, power((signal + offset) / (1 + offset), GAMMA_EXPONENT), signal / GAMMA_SLOPE
    )


def sdr_light(signal: Tensor, transfer: str) -> Tensor:
    """From a clipped signal, by sRGB's curve or by BT.1886's for a display with a true black."""
    if transfer == "bt1886":
        return power(signal, GAMMA_EXPONENT)
    from kornia.color import rgb_to_linear_rgb

    return rgb_to_linear_rgb(signal)
