"""What a backend is, their registry, and the built-in ones. Importing this loads no torch."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gpuqa.core import Registry
from gpuqa.devices import why_no_cuda, why_no_triton, why_too_old_for_kernels
from gpuqa.operations.interface import Kernel, Operation

if TYPE_CHECKING:
    import torch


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

    def kernels_for(self, operations: Iterable[Operation]) -> list[Kernel]:
        """Its own, and those that the operations bring for it."""
        linked = (operation.kernels_by_backend.get(self.name, ()) for operation in dict.fromkeys(operations))
        return [*self.kernels, *(kernel for kernels in linked for kernel in kernels)]


BACKENDS: Registry[Backend] = Registry("backend", "gpuqa.backends", Backend)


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
        kernels=(),
        unavailable=_numba_unavailable,
        concurrent=True,
    )
)
TRITON = BACKENDS.register(
    Backend(
        name="triton",
        description="Fused kernels for CUDA and ROCm GPUs",
        kernels=(),
        unavailable=_triton_unavailable,
    )
)
LIBVMAF = BACKENDS.register(
    Backend(name="libvmaf", description="Netflix's own code for VMAF, through PyAV, on the CPU", kernels=())
)

# What `auto` tries, in order. Plug-ins run only when named, so that installing one changes no result.
AUTOMATIC = (NUMBA, TRITON)
