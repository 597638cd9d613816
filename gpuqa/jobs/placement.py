"""Sharing out the GPUs among workers."""

import itertools
from collections.abc import Sequence
from functools import cached_property

from gpuqa.core.errors import GpuError, GpuqaError, WorkerError
from gpuqa.core.outputs import StrPath
from gpuqa.core.workers.pool import ProcessPool
from gpuqa.core.workers.recovery import Gpu, GpuRecovery
from gpuqa.devices.choice import DeviceChoice, device_name, may_use_gpu, usable_gpus
from gpuqa.devices.readiness import start_gpu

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


class DevicePool(ProcessPool):
    """It chooses its workers' devices itself, so that the user sees why a GPU is left out."""

    def __init__(
        self, jobs: int | None, preload: Sequence[str], device: str, scratch: StrPath | None = None
    ) -> None:
        super().__init__(jobs, preload, scratch)
        self._is_sized_by_gpus = jobs is None and device.startswith("cuda")
        self._device, self.is_automatic = device, device == "auto"
        self._recovery = GpuRecovery(may_leave_gpus=self.is_automatic)

    @cached_property
    def _seats(self) -> list[str]:
        return gpu_seats(self._device)

    @property
    def workers(self) -> int:
        return min(super().workers, len(self._seats) or 1) if self._is_sized_by_gpus else super().workers

    def device_of(self, index: int) -> str:
        """Under `auto`, workers for which the working GPUs have no room score on the CPU."""
        seats, avoided = self._seats, self._recovery.avoided
        if not self.is_automatic:
            return seats[index % len(seats)] if seats else self._device
        spare = (seat for seat in seats[self.workers :] if seat not in avoided)
        taken = [next(spare, "cpu") if seat in avoided else seat for seat in seats[: self.workers]]
        return taken[index] if index < len(taken) else "cpu"

    def _gpu_for(self, index: int) -> Gpu | None:
        device = self.device_of(index)
        return Gpu(device, device) if device.startswith("cuda") else None


class WorkerDevice:
    """`is_optional` if `auto` chose the device, and not the user."""

    def __init__(self, device: str = "auto", is_optional: bool = False) -> None:
        self._device, self._is_optional = device, is_optional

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
