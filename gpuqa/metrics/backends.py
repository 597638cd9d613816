"""What a backend is, their registry, and the built-in ones. Importing this loads no torch."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gpuqa.core.registry import Registry
from gpuqa.metrics.catalog import OPERATIONS
from gpuqa.metrics.frame_function import FrameFunction, Plane
from gpuqa.video.devices.readiness import why_no_cuda, why_no_triton, why_too_old_for_kernels

if TYPE_CHECKING:
    import torch


@dataclass(frozen=True)
class Kernel:
    """A faster way to the sums of an operation, or of several in one pass."""

    operations: tuple[str, ...]
    """The names of the operations that it computes."""
    run: Callable[[torch.Tensor, torch.Tensor, Plane], Any]
    """Like `PlaneMetric.measure`, but may return NumPy arrays; for several operations, a tuple."""
    dtypes: tuple[str, ...] = ("uint8", "uint16")
    """The sample types that it takes."""


@dataclass(frozen=True, kw_only=True)
class Backend:
    """A set of kernels. An operation that it lacks runs on the backend that `auto` would pick."""

    name: str
    description: str
    kernels: tuple[Kernel, ...]
    unavailable: Callable[[torch.device], str | None] = lambda device: None
    """Why it cannot run on a device; None if it can."""
    concurrent: bool = False
    """Whether its kernels may be called from several threads at once, and gain from it."""


BACKENDS: Registry[Backend] = Registry("backend", "gpuqa.backends", Backend)


def _linked_kernels(backend: str, package: str) -> tuple[Kernel, ...]:
    return tuple(
        Kernel(
            (*link.also, name),
            FrameFunction(f"gpuqa_kernels.{package}.{name}:{link.function or name}", package == "cpu"),
            Kernel.dtypes + ("float32",) * link.floats,
        )
        for name, operation in OPERATIONS.items()
        for link in operation.kernels
        if link.backend == backend
    )


def _numba_unavailable(device: torch.device) -> str | None:
    return None if str(device).startswith("cpu") else "it runs only on the CPU"


def _triton_unavailable(device: torch.device) -> str | None:
    if device.type == "cuda":
        return why_no_cuda() or why_too_old_for_kernels(device) or why_no_triton()
    if importlib.util.find_spec("triton") is None:
        return "the triton package is not installed"
    if device.type == "cpu" and os.environ.get("TRITON_INTERPRET") == "1":
        return None
    return "it needs a CUDA or ROCm GPU, or TRITON_INTERPRET=1 to run slowly on the CPU"


TORCH = BACKENDS.register(
    Backend(
        name="torch",
        description="Reference implementations in plain torch operations, on any device",
        kernels=(),
    )
)
NUMBA = BACKENDS.register(
    Backend(
        name="numba",
        description="Fused SIMD kernels for the CPU",
        kernels=_linked_kernels("numba", "cpu"),
        unavailable=_numba_unavailable,
        concurrent=True,
    )
)
TRITON = BACKENDS.register(
    Backend(
        name="triton",
        description="Fused kernels for CUDA and ROCm GPUs",
        kernels=_linked_kernels("triton", "cuda"),
        unavailable=_triton_unavailable,
    )
)
LIBVMAF = BACKENDS.register(
    Backend(name="libvmaf", description="Netflix's own code for VMAF, through PyAV, on the CPU", kernels=())
)

# What `auto` tries, in order. Plug-ins run only when named, so that installing one changes no result.
AUTOMATIC = (NUMBA, TRITON)
