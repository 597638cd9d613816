"""Choosing the device that frames go to. The CPU needs no torch."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

from gpuqa.core import GpuError, GpuqaError, gpu_failure
from gpuqa.devices.readiness import (
    first_sentence,
    has_gpu,
    may_have_gpu_driver,
    start_gpu,
    why_no_cuda,
    why_no_triton,
    why_too_old_for_kernels,
    why_unsupported,
)

if TYPE_CHECKING:
    import torch


def resolve_device(device: str | torch.device = "auto") -> torch.device:
    """The device of that name, checked to exist. `auto` is CUDA where there is one, else the CPU."""
    import torch

    return torch.device(device_name(device))


def device_name(device: str | torch.device, needs_triton: bool = False) -> str:
    """With `needs_triton`, `auto` takes no GPU without it, since the CPU's kernels are then the faster."""
    choice = DeviceChoice(device)
    choice.announce(name := choice.best(needs_triton))
    return name


class DeviceChoice:
    """A device as the user named it. `auto` tries each GPU, then the CPU, and remembers which GPUs failed.

    A GPU `is_optional` if `auto` chose it, here or for a worker. It is then used only if the kernels work.
    """

    def __init__(self, device: str | torch.device, is_optional: bool = False) -> None:
        self.name = str(device)
        if not re.fullmatch(r"auto|cpu|mps(:0)?|cuda(:\d{1,3})?", self.name):
            raise GpuqaError(f"unknown device {self.name!r}; choose from auto, cpu, cuda, cuda:N, mps")
        self.is_optional = is_optional or self.name == "auto"
        self._latest_gpu, self._failed = "", set[str]()
        self._reasons: dict[str, str] = {}  # By the device that was passed over, or "" for every GPU.
        self._announced: set[str] = set()

    @property
    def has_passed_over_a_gpu(self) -> bool:
        return bool(self._reasons)

    def best(self, needs_triton: bool = False) -> str:
        if not may_use_gpu(self.name):
            return "cpu"
        if self.name != "auto":
            return _checked(self.name)
        usable, reasons = _survey(needs_triton)
        self._reasons |= reasons
        current = usable and sys.modules["torch"].cuda.current_device()
        for index in sorted(usable, key=lambda index: index != current):
            if (name := f"cuda:{index}") not in self._failed:
                self._latest_gpu = name
                try:
                    start_gpu(name)
                    return name
                except GpuError as error:
                    self.give_up(error)
        return "cpu"

    def give_up(self, error: Exception) -> bool:
        """If the GPU that `auto` chose last caused this error, pass over it from now on, and return True."""
        gpu, why = self._latest_gpu, gpu_failure(error)
        if not (gpu and why) or gpu in self._failed:
            return False
        self._failed.add(gpu)
        self._reasons[gpu] = why
        return True

    def announce(self, chosen: str) -> None:
        """Say in one line why GPUs were passed over."""
        if news := {name: why for name, why in self._reasons.items() if name not in self._announced}:
            self._announced.update(news)
            warn_of_unused(news, chosen)


def warn_of_unused(reasons: Mapping[str, str], chosen: str = "") -> None:
    if not reasons:
        return
    causes = "; ".join(f"{why} ({name})" if name else why for name, why in reasons.items())
    outcome = "the CPU is used in place of the GPU" if chosen == "cpu" else "not every GPU is used"
    warnings.warn(f"{outcome}: {causes}", RuntimeWarning, stacklevel=1)


def _checked(name: str) -> str:
    import torch

    if name.startswith("mps"):
        if not torch.backends.mps.is_available():
            raise GpuqaError(f"device {name}: torch finds no Apple GPU on this machine; use --device cpu")
        return name
    if why := why_no_cuda():
        raise GpuqaError(f"device {name}: {why}, or use --device cpu")
    with warnings.catch_warnings(action="ignore"):  # Of GPUs that torch has no code for, in many lines.
        index = int(name[5:]) if ":" in name else torch.cuda.current_device()
    if index >= (count := torch.cuda.device_count()):
        raise GpuqaError(f"device {name}: this machine has {count}; choose from cuda:0 to cuda:{count - 1}")
    if why := why_unsupported(index):
        raise GpuqaError(f"device {name}: {why}, or use --device cpu")
    return f"cuda:{index}"


def usable_gpus(needs_triton: bool = False) -> list[int]:
    """With a warning for any that is there, but cannot be used. This creates no context."""
    usable, reasons = _survey(needs_triton)
    warn_of_unused(reasons, "" if usable else "cpu")
    return usable


def _survey(needs_triton: bool) -> tuple[list[int], dict[str, str]]:
    """The GPUs that look usable, and why the others are not."""
    try:
        import torch

        if why := why_no_cuda():
            return [], {"": why} if has_gpu() else {}
        reasons = {
            index: why_unsupported(index) or (needs_triton and why_too_old_for_kernels(index))
            for index in range(torch.cuda.device_count())
        }
        if needs_triton and not all(reasons.values()) and (why := why_no_triton()):
            return [], {"": why}
    except Exception as error:  # A broken install or driver can fail in any way, as does a forked process.
        return [], {"": f"torch cannot start CUDA ({first_sentence(error)})"}
    usable = [index for index, why in reasons.items() if not why]
    return usable, {f"cuda:{index}": why for index, why in reasons.items() if why}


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


def made_current(device: str) -> AbstractContextManager[object]:
    """Within the block, no other GPU gets a context."""
    return sys.modules["torch"].cuda.device(device) if device.startswith("cuda") else nullcontext()
