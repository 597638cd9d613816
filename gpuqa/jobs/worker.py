"""A worker as its tasks see it, and the share of a GPU that each worker gets."""

import itertools
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from gpuqa.core import GpuError, GpuqaError, WorkerError
from gpuqa.devices import DeviceChoice, device_name, may_use_gpu, start_gpu, usable_gpus

Kept = TypeVar("Kept")

# A CUDA context, the batches in flight, and the smaller scales that VMAF keeps for one.
_BYTES_FOR_A_WORKER = 2 << 30


def gpu_slots(device: str) -> list[str]:
    """A GPU's name for each worker that it has the memory for, with the GPUs in turn."""
    if not may_use_gpu(device) or (device != "auto" and not device_name(device).startswith("cuda")):
        return []
    import torch

    indexes = [int(device[5:])] if ":" in device else usable_gpus(needs_triton=device == "auto")
    # Not the free memory, which workers that start side by side would each count as their own.
    memories = {index: torch.cuda.get_device_properties(index).total_memory for index in indexes}
    slots = (
        [f"cuda:{index}"] * max(1, round(size / _BYTES_FOR_A_WORKER)) for index, size in memories.items()
    )
    return [slot for turn in itertools.zip_longest(*slots) for slot in turn if slot]


class Worker:
    """`folder` is its own scratch folder, which it may create. `is_optional` if `auto` chose the device."""

    def __init__(self, folder: Path, device: str = "auto", is_optional: bool = False) -> None:
        self.folder, self._device, self._is_optional = folder.absolute(), device, is_optional
        self._kept: dict[Any, Any] = {}

    def kept(self, make: Callable[["Worker"], Kept]) -> Kept:
        """What `make` gave for an earlier task of this worker, or gives now."""
        if make not in self._kept:
            self._kept[make] = make(self)
        return self._kept[make]

    @cached_property
    def device(self) -> str:
        try:
            device = device_name(self._device, needs_triton=True)
        except GpuqaError as error:
            raise WorkerError(str(error)) from error
        if device.startswith("cuda"):
            import torch

            try:
                start_gpu(device)
            except GpuError as error:
                raise WorkerError(f"{device} does not start ({error}); use --device auto or cpu") from error
            torch.cuda.set_device(device)  # Triton launches on the current device.
        return device

    def device_choice(self) -> DeviceChoice:
        """For `compare`. It offers no other device, since a worker whose GPU fails is replaced."""
        return DeviceChoice(self.device, self._is_optional)
