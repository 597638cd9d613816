"""XPSNR: each block's squared error is weighted by the inverse of the reference's activity there."""

import torch
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual.xpsnr import HALVING_HIGH_PASS, HIGH_PASS, Settings, activity_table, error_gain
from torch import Tensor
from torch.nn.functional import pad

from gpuqa.metrics.builtin.light import power
from gpuqa.operations import to_float, weighted_sum


def measure(frames: Frames) -> Tensor:
    """The root of each plane's weighted squared error, which is what a clip's value averages."""
    settings = Settings(**frames.options)
    weights = 1 / _activity(frames, settings)
    weights = _smoothed(weights) if settings.smoothed else weights
    errors = [
        (weights * _block_sums((to_float(ref) - to_float(dist)).square(), *settings.block_shape(plane))).sum(
            (1, 2)
        )
        for plane, (ref, dist) in enumerate(zip(frames.ref, frames.dist, strict=True))
    ]
    _, height, width = frames.ref[0].shape
    total = torch.stack(errors, 1) * error_gain(height, width, frames.peak)
    return power(total if frames.ref[0].is_floating_point() else (total + 0.5).floor(), 1 / 2)


def _activity(frames: Frames, settings: Settings) -> Tensor:
    now, *before = (to_float(frame.ref[0]) for frame in (frames, *frames.earlier[: settings.order]))
    (_, height, width), step = now.shape, settings.step
    change = weighted_sum([now, *before], (1, -1) if settings.order == 1 else (1, -2, 1))
    # At half the size, an odd last row or column is repeated.
    now, change = (
        pad(picture, [0, width % step, 0, height % step], mode="replicate") for picture in (now, change)
    )
    taps = now.new_tensor(HIGH_PASS if step == 1 else HALVING_HIGH_PASS)
    windows = now.unfold(1, len(taps), step).unfold(2, len(taps), step)
    high = sum(windows[..., y, x] * taps[y, x] for y in range(len(taps)) for x in range(len(taps)))
    side = settings.block // step
    spatial = _block_sums(pad(torch.as_tensor(high).abs(), [1] * 4), side, side)
    temporal = _block_sums(_block_sums(change, step, step).abs(), side, side)
    table = now.new_tensor(activity_table(height, width, frames.peak, settings))
    return torch.maximum(spatial * table[0] + temporal * table[1], table[2])


def _block_sums(picture: Tensor, height: int, width: int) -> Tensor:
    whole = pad(picture, [0, -picture.shape[2] % width, 0, -picture.shape[1] % height])
    return whole.unflatten(2, (-1, width)).unflatten(1, (-1, height)).sum((2, 4))


def _smoothed(weights: Tensor) -> Tensor:
    """No block may weigh more than all of those to its left, to its right and, once smoothed, above it."""
    padded, rows = pad(weights, [1, 1]), [torch.zeros_like(weights[:, 0])]
    for row in padded.unbind(1):
        rows.append(row[:, 1:-1].minimum(row[:, :-2].maximum(row[:, 2:]).maximum(rows[-1])))
    return torch.stack(rows[1:], 1)
