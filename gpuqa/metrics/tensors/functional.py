"""The metrics as functions of tensors `[..., H, W]` on any device, giving one value for each picture.

uint8 needs no range. Other integers need `bits`, and floats `data_range` (the peak, with black at zero).
Results are float64 for integers (float32 on MPS), and at least float32 for floats. When an input needs a
gradient, the differentiable torch backend runs.
"""

from dataclasses import replace
from typing import Any, TypedDict, Unpack

import torch
from gpuqa_kernels.constants import HIGHEST_SAMPLE
from gpuqa_kernels.frames import Frames, within_limits
from torch import Tensor

from gpuqa.core import GpuqaError
from gpuqa.metrics.builtin.differences import DIFFERENCES
from gpuqa.metrics.builtin.ssim.definition import similarity_map
from gpuqa.metrics.catalog import METRICS
from gpuqa.metrics.plane_metric import PlaneMetric
from gpuqa.metrics.tensors.checks import TensorPair, check_pair
from gpuqa.operations import (
    TORCH,
    Backend,
    Call,
    Samples,
    candidate_backends,
    choose_kernels,
    naming_failures,
    to_float,
    to_integer,
)


class Settings(TypedDict, total=False):
    bits: int | None
    data_range: float | None
    backend: str


def psnr(ref: Tensor, dist: Tensor, **settings: Unpack[Settings]) -> Tensor:
    """10 log10(peak^2 / MSE) in dB, from 0 up to a cap of 100.

    >>> black = torch.zeros(3, 16, 16, dtype=torch.uint8)
    >>> psnr(black, black + 1)
    tensor([48.1308, 48.1308, 48.1308], dtype=torch.float64)
    """
    return score("psnr", ref, dist, **settings)


def ssim(ref: Tensor, dist: Tensor, *, downscale: int | str = 1, **settings: Unpack[Settings]) -> Tensor:
    """The mean SSIM over 11x11 Gaussian windows, from -1 to 1.

    A window scores (2 mu_r mu_d + C1) (2 cov + C2) / ((mu_r^2 + mu_d^2 + C1) (var_r + var_d + C2)).
    `downscale="auto"` first shrinks the pictures as libvmaf's `float_ssim` does.

    >>> picture = torch.rand(2, 3, 32, 32)
    >>> ssim(picture, picture, data_range=1.0).mean(1)
    tensor([1., 1.])
    """
    return score("ssim", ref, dist, downscale=downscale, **settings)


def ssim_ffmpeg(ref: Tensor, dist: Tensor, **settings: Unpack[Settings]) -> Tensor:
    """The SSIM that FFmpeg prints, over 8x8 box windows every 4 samples, from -1 to 1."""
    return score("ssim_ffmpeg", ref, dist, **settings)


def ms_ssim(ref: Tensor, dist: Tensor, **settings: Unpack[Settings]) -> Tensor:
    """The weighted product of SSIM's terms at five scales, from 0 to 1. Needs 161x161 samples."""
    return score("ms_ssim", ref, dist, **settings)


def bi_psnr(ref: Tensor, dist: Tensor, **settings: Unpack[Settings]) -> Tensor:
    """PSNR after each level of `dist` becomes the level that fits `ref` best. For integers only.

    >>> ramp = torch.arange(200, dtype=torch.uint8).reshape(10, 20)
    >>> bi_psnr(ramp, ramp + 30).item()
    100.0
    """
    return score("bi_psnr", ref, dist, **settings)


def sup_diff(ref: Tensor, dist: Tensor, **settings: Unpack[Settings]) -> Tensor:
    """max |ref - dist|, from 0 to the peak."""
    return score("sup_diff", ref, dist, **settings)


def mean_diff(ref: Tensor, dist: Tensor, **settings: Unpack[Settings]) -> Tensor:
    """mean(ref - dist): below zero when `dist` is brighter."""
    return score("mean_diff", ref, dist, **settings)


def vqm(ref: Tensor, dist: Tensor, **settings: Unpack[Settings]) -> Tensor:
    """1000 mean(e) + 5 max(e), with e the difference in visible contrast of 8x8 DCTs. Zero is perfect."""
    return score("vqm", ref, dist, **settings)


def ssim_map(
    ref: Tensor,
    dist: Tensor,
    *,
    bits: int | None = None,
    data_range: float | None = None,
    downscale: int | str = 1,
) -> Tensor:
    """The SSIM of each window, `[..., H - 10, W - 10]` unless downscaled. Its mean is `ssim`."""
    pictures = check_pair(plane_metric("ssim"), ref, dist, bits, data_range, {"downscale": downscale})
    values = similarity_map(pictures.frames(pictures.plane.options))
    return guarded("ssim", values, pictures, {}).reshape(*pictures.leading_shape, *values.shape[1:])


def score(
    name: str,
    ref: Tensor,
    dist: Tensor,
    *,
    bits: int | None = None,
    data_range: float | None = None,
    backend: str = "auto",
    **options: Any,
) -> Tensor:
    """The first column of the plane metric `name`, which may be a plug-in's, for each picture."""
    metric = plane_metric(name)
    pictures = check_pair(metric, ref, dist, bits, data_range, options)
    ref, dist, plane = pictures.ref, pictures.dist, pictures.plane
    backends = usable_backends(backend, ref, dist)
    is_rgb = metric.picture == "rgb"
    shape = without_channels(name, pictures) if is_rgb else pictures.leading_shape
    if not len(ref):
        return to_float(ref.new_empty(shape))

    calls, frames = [Call(metric.operations[0], options=plane.options)], pictures.frames({})
    if is_rgb:
        frames = replace(frames, ref=[ref[at::3] for at in range(3)], dist=[dist[at::3] for at in range(3)])
    elif _can_exceed_peak(pictures) and not ref.dtype.is_signed:
        calls.append(Call(DIFFERENCES))
    sums = {call.operation.name: table for call, table in run_calls(calls, backends, frames)}
    with naming_failures(name):
        values = metric.finish_plane(to_float(sums[calls[0].operation.name]), plane)[0]
    values = values.to(ref.dtype) if ref.is_floating_point() else values
    return guarded(name, values, pictures, sums).reshape(shape)


def without_channels(name: str, pictures: TensorPair) -> tuple[int, ...]:
    """The shape of the scores of RGB pictures."""
    if pictures.leading_shape[-1:] != (3,):
        given = [*pictures.leading_shape, pictures.plane.height, pictures.plane.width]
        raise GpuqaError(
            f"{name} needs RGB pictures [..., 3, H, W], not {given}; put the channels before the height and "
            "width"
        )
    return pictures.leading_shape[:-1]


def run_calls(calls: list[Call], backends: list[Backend], frames: Frames) -> list[tuple[Call, Tensor]]:
    dtype, device = str(frames.ref[0].dtype).removeprefix("torch."), frames.ref[0].device
    depth = 8 if dtype != "uint16" else max(9, int(frames.peak).bit_length())
    found = []
    for choice in choose_kernels(calls, backends, Samples(str(device), dtype, depth)):
        with choice.calls[-1].operation.opened(choice.options, device) as resource:
            tables = choice.run(replace(frames, options=choice.options, state={}, resource=resource))
        found += [(call, torch.as_tensor(tables[at], device=device)) for at, call in enumerate(choice.calls)]
    return found


def plane_metric(name: str) -> PlaneMetric:
    metric = METRICS.get(name)
    if not isinstance(metric, PlaneMetric):
        raise GpuqaError(
            f"{name} needs whole frames in order, not single pictures; use gpuqa.compare or MetricSet"
        )
    return metric


def usable_backends(name: str, ref: Tensor, dist: Tensor) -> list[Backend]:
    """Kernels read memory directly, so autograd, tracing and tensor subclasses need the definition."""
    if torch.compiler.is_compiling():
        return []
    differentiable = _needs_derivative(ref) or _needs_derivative(dist)
    readable = _has_memory(ref) and _has_memory(dist) and within_limits(*ref.shape[1:])
    if name == "auto" and (differentiable or not readable):
        return []
    backends = candidate_backends(name, str(ref.device))
    if differentiable and name != TORCH.name:
        raise GpuqaError(f"the {name} backend gives no gradient; use auto or torch, or detach the pictures")
    return backends


def _needs_derivative(picture: Tensor) -> bool:
    backward = torch.is_grad_enabled() and picture.requires_grad
    return backward or torch.autograd.forward_ad.unpack_dual(picture).tangent is not None


def _has_memory(picture: Tensor) -> bool:
    try:
        return type(picture) is Tensor and picture.data_ptr() != 0
    except RuntimeError:  # Inside vmap.
        return False


def _can_exceed_peak(pictures: TensorPair) -> bool:
    dtype = pictures.ref.dtype
    return not dtype.is_floating_point and (dtype.is_signed or pictures.plane.peak < torch.iinfo(dtype).max)


def guarded(name: str, values: Tensor, pictures: TensorPair, sums: dict[str, Tensor]) -> Tensor:
    """Refuse integers outside their range. On a GPU that would take a sync, so there they score NaN."""
    if not _can_exceed_peak(pictures):
        return values
    peak = pictures.plane.peak
    if DIFFERENCES.name in sums and not pictures.ref.dtype.is_signed:
        outside = sums[DIFFERENCES.name][:, HIGHEST_SAMPLE] > peak
    else:
        both = torch.cat([to_integer(pictures.ref), to_integer(pictures.dist)], dim=1).flatten(1)
        outside = (both.amin(1) < 0) | (both.amax(1) > peak)
    if values.device.type == "cpu" and _has_memory(outside) and outside.any():
        raise GpuqaError(f"{name}: some samples are outside 0 to {peak}; check bits or data_range")
    outside = outside.reshape(len(values), -1).any(1)  # In any channel of an RGB picture.
    return values.masked_fill(outside.reshape(-1, *[1] * (values.dim() - 1)), torch.nan)
