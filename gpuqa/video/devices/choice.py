"""Choosing the device that frames go to. The CPU needs no torch."""

from __future__ import annotations

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from gpuqa.core.errors import GpuqaError

if TYPE_CHECKING:
    import torch


def resolve_device(device: str | torch.device = "auto") -> torch.device:
    """The device of that name, checked to exist. `auto` is CUDA where there is one, else the CPU."""
    import torch

    return torch.device(device_name(device))


def device_name(device: str | torch.device) -> str:
    name = str(device)
    if not re.fullmatch(r"auto|cpu|mps(:0)?|cuda(:\d{1,3})?", name):
        raise GpuqaError(f"unknown device {name!r}; choose from auto, cpu, cuda, cuda:N, mps")
    if not may_use_gpu(name):
        return "cpu"
    import torch

    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if name.startswith("mps") and not torch.backends.mps.is_available():
        raise GpuqaError(f"device {name}: torch finds no Apple GPU on this machine; use --device cpu")
    if not name.startswith("cuda"):
        return name
    if not torch.cuda.is_available():
        raise GpuqaError(f"device {name}: torch finds no CUDA device; check the driver, or use --device cpu")
    index = int(name[5:]) if ":" in name else torch.cuda.current_device()
    if index >= (count := torch.cuda.device_count()):
        raise GpuqaError(f"device {name}: this machine has {count}; choose from cuda:0 to cuda:{count - 1}")
    return f"cuda:{index}"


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
    return name != "cpu" and (name != "auto" or "torch" in sys.modules or _has_gpu_driver())


def _has_gpu_driver() -> bool:
    """Without one, torch need not take seconds to load and find no GPU."""
    if sys.platform != "linux":
        return sys.platform != "darwin"
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return any(map(os.path.exists, ("/dev/kfd", "/dev/dxg")))  # AMD's, and any under WSL.
    return True


@contextmanager
def made_current(device: str | torch.device) -> Iterator[str]:
    """Resolve a device and make it current for the block, so that no context is started on another GPU."""
    if not (name := device_name(device)).startswith("cuda"):
        yield name
        return
    import torch

    with torch.cuda.device(name):
        yield name
