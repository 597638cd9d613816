"""Checking the tensors that a caller hands to a metric function."""

import math
import numbers
from dataclasses import dataclass

import numpy as np
import torch
from gpuqa_kernels.frames import Frames
from torch import Tensor

from gpuqa.core import GpuqaError
from gpuqa.metrics.interface import Metric
from gpuqa.operations import Options, Plane

_INTEGER_TYPES = (torch.uint8, torch.uint16, torch.int16, torch.int32, torch.int64)
_HIGHEST_PEAK = 65535


@dataclass(frozen=True)
class TensorPair:
    """A checked pair `[N, H, W]`, and the leading shape that the caller gave it."""

    ref: Tensor
    dist: Tensor
    plane: Plane
    leading_shape: torch.Size

    def frames(self, options: Options) -> Frames:
        return Frames([self.ref], [self.dist], self.plane.peak, options, self.plane.threads)


def check_pair(
    metric: Metric,
    ref: Tensor,
    dist: Tensor,
    bits: int | None,
    data_range: float | None,
    options: Options,
) -> TensorPair:
    ref, dist = _as_tensor(ref), _as_tensor(dist)
    for quality in ("shape", "device"):
        if (of_ref := getattr(ref, quality)) != (of_dist := getattr(dist, quality)):
            raise GpuqaError(
                f"{metric.name}: ref has {quality} {of_ref} and dist {of_dist}; make them the same"
            )
    if ref.is_floating_point() and dist.is_floating_point():  # As under autocast, where only one is half.
        common = torch.promote_types(torch.promote_types(ref.dtype, dist.dtype), torch.float32)
        ref, dist = ref.to(common), dist.to(common)
    elif ref.dtype != dist.dtype or ref.dtype not in _INTEGER_TYPES:
        raise GpuqaError(
            f"{metric.name}: ref is {ref.dtype} and dist {dist.dtype}; give both as uint8, uint16 or floats"
        )
    options = metric.resolve_options(options)
    least = metric.least_side(options)
    if ref.dim() < 2 or min(ref.shape[-2:]) < least:
        raise GpuqaError(
            f"{metric.name} needs pictures [..., H, W] of at least {least}x{least}, not {list(ref.shape)}; "
            "put the height and the width last"
        )
    height, width = ref.shape[-2:]
    plane = Plane(height, width, _peak(metric.name, ref.dtype, bits, data_range), options, _threads())
    return TensorPair(ref.reshape(-1, height, width), dist.reshape(-1, height, width), plane, ref.shape[:-2])


def _threads() -> int:
    return 1 if torch.compiler.is_compiling() else torch.get_num_threads()


def _as_tensor(picture: object) -> Tensor:
    if isinstance(picture, np.ndarray):
        if picture.dtype.kind not in "buif" or picture.itemsize > 8:
            raise GpuqaError(f"a picture cannot hold {picture.dtype}; give uint8, uint16 or floats")
        # Torch takes neither read-only arrays nor negative strides.
        return torch.from_numpy(np.require(picture, picture.dtype.newbyteorder("="), ["C", "W"]))
    if not isinstance(picture, Tensor):
        raise GpuqaError(f"a picture must be a tensor or a NumPy array, not {type(picture).__name__}")
    if picture.layout != torch.strided or picture.is_nested:
        raise GpuqaError("a picture must be a dense tensor, not a sparse or nested one; convert it first")
    return picture


def _peak(name: str, dtype: torch.dtype, bits: int | None, data_range: float | None) -> float:
    if bits is not None and data_range is not None:
        raise GpuqaError(f"{name}: bits and data_range both set the peak; give one")
    if bits is not None:
        if bits not in range(1, 17):
            raise GpuqaError(f"{name}: a depth of {bits} bits is not supported; use 1 to 16")
        data_range = 2**bits - 1
    if data_range is None:
        if dtype == torch.uint8:
            return 255
        example = "data_range=1.0" if dtype.is_floating_point else "bits=10"
        raise GpuqaError(f"{name}: the range of {dtype} samples cannot be guessed; give it, as in {example}")
    if not isinstance(data_range, numbers.Real) or not 0 < float(data_range) < math.inf:
        raise GpuqaError(f"{name}: data_range cannot be {data_range!r}; give the peak value, above zero")
    if dtype.is_floating_point:
        return float(data_range)
    most = min(torch.iinfo(dtype).max, _HIGHEST_PEAK)
    if data_range > most or data_range != int(data_range):
        raise GpuqaError(f"{name}: the peak of {dtype} cannot be {data_range}; give an integer up to {most}")
    return int(data_range)
