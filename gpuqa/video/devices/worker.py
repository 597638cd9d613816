"""Sharing out the GPUs among workers."""

import itertools
from collections.abc import Sequence
from functools import cached_property

from gpuqa.core.errors import GpuqaError, WorkerError
from gpuqa.core.outputs import StrPath
from gpuqa.core.workers.pool import ProcessPool
from gpuqa.video.devices.choice import device_name, may_use_gpu, usable_gpus

# A CUDA context, the batches in flight, and the smaller scales that VMAF keeps for one.
_BYTES_FOR_A_WORKER = 2 << 30


def gpu_seats(device: str) -> list[str]:
    """A GPU's name for each worker that it has the memory for, with the GPUs in turn."""
    if not may_use_gpu(device) or (device != "auto" and not device_name(device).startswith("cuda")):
        return []
    import torch

    indexes = [int(device[5:])] if ":" in device else usable_gpus(needs_triton=device == "auto")
    # Not the free memory, which workers that start side by side would each count as their own.
    memories = {index: torch.cuda.get_device_properties(index).total_memory for index in indexes}
    seats = (
        [f"cuda:{index}"] * max(1, round(size / _BYTES_FOR_A_WORKER)) for index, size in memories.items()
    )
    return [seat for turn in itertools.zip_longest(*seats) for seat in turn if seat]


def device_for_worker(device: str, index: int, seats: Sequence[str]) -> str:
    """Under `auto`, workers for which the GPUs have no room score on the CPU."""
    if device == "auto" and index >= len(seats):
        return "cpu"
    return seats[index % len(seats)] if seats else device


class DevicePool(ProcessPool):
    """It chooses its workers' devices itself, so that the user sees why a GPU is left out."""

    def __init__(
        self, jobs: int | None, preload: Sequence[str], device: str, scratch: StrPath | None = None
    ) -> None:
        super().__init__(jobs, preload, scratch)
        self._device, self._is_sized_by_gpus = device, jobs is None and device.startswith("cuda")

    @cached_property
    def _seats(self) -> list[str]:
        return gpu_seats(self._device)

    @property
    def workers(self) -> int:
        return min(super().workers, len(self._seats) or 1) if self._is_sized_by_gpus else super().workers

    def device_of(self, index: int) -> str:
        return device_for_worker(self._device, index, self._seats)


class WorkerDevice:
    def __init__(self, device: str = "auto", index: int = 0) -> None:
        self._device, self._index = device, index

    @cached_property
    def device(self) -> str:
        try:
            device = device_name(device_for_worker(self._device, self._index, gpu_seats(self._device)))
        except GpuqaError as error:
            raise WorkerError(str(error)) from error
        if device.startswith("cuda"):
            import torch

            torch.cuda.set_device(device)  # Triton launches on the current device.
        return device
