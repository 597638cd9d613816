"""Metrics of clips as functions of tensors `[..., T, H, W]`, giving one value for each frame."""

import math
import os

import torch
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.vif import INTEGER_PEAKS
from torch import Tensor

from gpuqa.core import GpuqaError
from gpuqa.metrics.catalog import METRICS
from gpuqa.metrics.interface import Setup
from gpuqa.metrics.tensors.checks import check_pair
from gpuqa.metrics.tensors.functional import guarded, run_calls, usable_backends
from gpuqa.operations import to_float
from gpuqa.video import VideoFormat

_ON_LUMA = {"vif", "adm", "motion"}


def vmaf(
    ref: Tensor,
    dist: Tensor,
    *,
    model: str | os.PathLike[str] = "default",
    bits: int | None = None,
    data_range: float | None = None,
    backend: str = "auto",
) -> Tensor:
    """The VMAF of each frame of luma clips, from 0 to 100, by any model that needs no chroma.

    T is time, and motion is measured along it: give unrelated pictures as `[N, 1, H, W]`. Floats are
    differentiable, except where the score is clipped.

    >>> flat = torch.full((2, 64, 64), 128, dtype=torch.uint8)
    >>> vmaf(flat, flat).round(decimals=2)
    tensor([97.4300, 97.4300], dtype=torch.float64)
    """
    metric = METRICS.get("vmaf")
    pictures = check_pair(metric, ref, dist, bits, data_range, {"model": model})
    ref, dist, plane, shape = pictures.ref, pictures.dist, pictures.plane, pictures.leading_shape
    recipe = metric.recipe(Setup(VideoFormat(plane.width, plane.height, "grey")), plane.options)
    if (
        recipe.open_stream
        or backend == "libvmaf"
        or {call.operation.name for call in recipe.calls} - _ON_LUMA
    ):
        raise GpuqaError(
            f"{model}: on tensors, vmaf supports only the luma features that gpuqa implements; use MetricSet"
        )
    backends = usable_backends(backend, ref, dist) if plane.peak in INTEGER_PEAKS else []
    if not len(ref):
        return to_float(ref.new_empty(shape))
    clips = math.prod(shape[:-1]), math.prod(shape[-1:])
    # A clip's first frames meet other frames than earlier ones here, and their motion is not used.
    ages = range(1, 1 + max(call.operation.earlier_frames(call.options) for call in recipe.calls))
    earlier = [Frames([picture], [picture], plane.peak) for picture in (_delayed(ref, age) for age in ages)]
    frames = Frames([ref], [dist], plane.peak, threads=plane.threads, earlier=earlier)
    sums = {call.key: table for call, table in run_calls(list(recipe.calls), backends, frames)}
    values = recipe.score([sums[call.key].unflatten(0, clips) for call in recipe.calls])["vmaf"].flatten()
    return guarded("vmaf", values.to(ref.dtype) if ref.is_floating_point() else values, pictures, {}).reshape(
        shape
    )


def _delayed(frames: Tensor, age: int) -> Tensor:
    return torch.cat([frames[:age], frames[:-age]])
