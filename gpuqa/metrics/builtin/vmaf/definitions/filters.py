"""The steps that the features share."""

from collections.abc import Sequence

import torch
from gpuqa_kernels.vmaf.vif import level_size
from torch import Tensor

from gpuqa.operations import to_float, weighted_sum

MID_GREY = 128
DOWN, ACROSS = -2, -1


def levels(plane: Tensor, peak: float) -> Tensor:
    """8-bit levels about mid-grey, where float32 keeps more digits."""
    return to_float(plane) * level_size(peak) - MID_GREY


def rounded(values: Tensor, steps: float) -> Tensor:
    """To the nearest of `steps` for each unit, with halves going up."""
    return values + (torch.floor(values * steps + 0.5) / steps - values).detach()


def filtered(picture: Tensor, weights: Sequence[float], axis: int, stride: int = 1) -> Tensor:
    """A centred filter at every `stride`-th sample. Edges are mirrored without repeating them."""
    reach, side = len(weights) // 2, picture.shape[axis]
    start, end = picture.narrow(axis, 1, reach), picture.narrow(axis, side - 1 - reach, reach)
    padded = torch.cat([start.flip(axis), picture, end.flip(axis)], axis)
    return weighted_windows(padded, weights, axis, stride).narrow(axis, 0, side // stride)


def weighted_windows(padded: Tensor, weights: Sequence[float], axis: int, stride: int = 1) -> Tensor:
    span, turned = padded.shape[axis] - len(weights) + 1, padded.movedim(axis, -1)
    taps = [turned[..., tap : tap + span : stride] for tap in range(len(weights))]
    return weighted_sum(taps, weights).movedim(-1, axis)
