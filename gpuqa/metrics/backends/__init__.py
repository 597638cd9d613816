"""The registry of backends, and the built-in ones. Importing this loads no torch."""

from __future__ import annotations

import importlib.util
import os
from typing import TYPE_CHECKING

from gpuqa.core.registry import Registry
from gpuqa.metrics.deferred import Deferred
from gpuqa.metrics.interface import Backend, Kernel

if TYPE_CHECKING:
    import torch

BACKENDS: Registry[Backend] = Registry("backend", "gpuqa.backends", Backend)


def _fused_kernels(module: str) -> tuple[Kernel, ...]:
    def kernel(*operations: str, floats: bool = False) -> Kernel:
        run = Deferred(f"{__name__}.{module}:{'_and_'.join(operations)}")
        return Kernel(operations, run, ("uint8", "uint16", "float32") if floats else ("uint8", "uint16"))

    return (
        kernel("differences"),
        kernel("differences", "ssim_ffmpeg"),
        kernel("ssim_ffmpeg"),
        kernel("ssim", floats=True),
        kernel("ms_ssim", floats=True),
        kernel("bi_psnr"),
        kernel("vqm"),
    )


def _numba_unavailable(device: torch.device) -> str | None:
    return None if device.type == "cpu" else "it runs on the CPU alone"


def _triton_unavailable(device: torch.device) -> str | None:
    import torch

    if importlib.util.find_spec("triton") is None:
        return "the triton package is not installed"
    if device.type == "cuda":
        return None if torch.cuda.is_available() else "torch finds no CUDA device"
    if device.type == "cpu" and os.environ.get("TRITON_INTERPRET") == "1":
        return None
    return "it needs a CUDA or ROCm GPU, or TRITON_INTERPRET=1 to run slowly on the CPU"


TORCH = BACKENDS.register(
    Backend(name="torch", description="The definitions, in plain torch operations, on any device", kernels=())
)
NUMBA = BACKENDS.register(
    Backend(
        name="numba",
        description="Fused SIMD kernels for the CPU",
        kernels=_fused_kernels("numba"),
        unavailable=_numba_unavailable,
        concurrent=True,
    )
)
TRITON = BACKENDS.register(
    Backend(
        name="triton",
        description="Fused kernels for CUDA and ROCm GPUs",
        kernels=_fused_kernels("triton"),
        unavailable=_triton_unavailable,
    )
)

# What `auto` tries, in order. Plug-ins run only when named, so that installing one changes no result.
AUTOMATIC = (NUMBA, TRITON)
