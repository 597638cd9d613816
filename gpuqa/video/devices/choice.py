"""Choosing the device that frames go to. The CPU needs no torch."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from gpuqa.core.errors import GpuqaError
from gpuqa.video.devices.readiness import (
    has_gpu,
    may_have_gpu_driver,
    why_no_cuda,
    why_no_triton,
    why_too_old,
)

if TYPE_CHECKING:
    import torch


def resolve_device(device: str | torch.device = "auto") -> torch.device:
    """The device of that name, checked to exist. `auto` is CUDA where there is one, else the CPU."""
    import torch

    return torch.device(device_name(device))


def device_name(device: str | torch.device, needs_triton: bool = False) -> str:
    """With `needs_triton`, `auto` takes no GPU without it, since the CPU's kernels are then the faster."""
    name = str(device)
    if not re.fullmatch(r"auto|cpu|mps(:0)?|cuda(:\d{1,3})?", name):
        raise GpuqaError(f"unknown device {name!r}; choose from auto, cpu, cuda, cuda:N, mps")
    if not may_use_gpu(name):
        return "cpu"
    import torch

    if name == "auto":
        usable = usable_gpus(needs_triton)
        name = (
            "cpu" if not usable else "cuda" if torch.cuda.current_device() in usable else f"cuda:{usable[0]}"
        )
    if name.startswith("mps") and not torch.backends.mps.is_available():
        raise GpuqaError(f"device {name}: torch finds no Apple GPU on this machine; use --device cpu")
    if not name.startswith("cuda"):
        return name
    if why := why_no_cuda():
        raise GpuqaError(f"device {name}: {why}, or use --device cpu")
    index = int(name[5:]) if ":" in name else torch.cuda.current_device()
    if index >= (count := torch.cuda.device_count()):
        raise GpuqaError(f"device {name}: this machine has {count}; choose from cuda:0 to cuda:{count - 1}")
    return f"cuda:{index}"


def usable_gpus(needs_triton: bool = False) -> list[int]:
    """With a warning for any that is there, but cannot be used."""
    import torch

    if why := why_no_cuda() or (needs_triton and why_no_triton()):
        if has_gpu():
            warnings.warn(f"the CPU is used in place of the GPU: {why}", RuntimeWarning, stacklevel=1)
        return []
    reasons = [why_too_old(index) for index in range(torch.cuda.device_count())]
    for index, why in enumerate(reasons):
        if why:
            warnings.warn(f"cuda:{index} is not used: {why}", RuntimeWarning, stacklevel=1)
    return [index for index, why in enumerate(reasons) if not why]


def device_model(device: str) -> str:
    if not device.startswith("cuda"):
        return device
    import torch

    return torch.cuda.get_device_name(device)


def is_gpu_running() -> bool:
    return "torch" in sys.modules and sys.modules["torch"].cuda.is_initialized()


def may_use_gpu(device: str | torch.device) -> bool:
    """False where it is certain, without loading torch, that the device is the CPU."""
    name = str(device)
    return name != "cpu" and (name != "auto" or "torch" in sys.modules or may_have_gpu_driver())


@contextmanager
def made_current(device: str | torch.device) -> Iterator[str]:
    """Choose where to score, and make it current for the block, so that no other GPU gets a context."""
    if not (name := device_name(device, needs_triton=True)).startswith("cuda"):
        yield name
        return
    import torch

    with torch.cuda.device(name):
        yield name
