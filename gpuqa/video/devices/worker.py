"""The device of one worker among several."""

from functools import cached_property

from gpuqa.core.errors import GpuqaError, WorkerError
from gpuqa.video.devices.choice import device_name, may_use_gpu

_WORKERS_PER_GPU = 8  # Each holds a CUDA context of some hundreds of megabytes.


def device_for_worker(device: str, index: int, gpus: int) -> str:
    """Workers take the GPUs in turn. Under `auto`, those beyond the GPUs' share score on the CPU."""
    if device not in ("auto", "cuda") or not gpus:
        return device
    return "cpu" if device == "auto" and index >= gpus * _WORKERS_PER_GPU else f"cuda:{index % gpus}"


class WorkerDevice:
    def __init__(self, device: str = "auto", index: int = 0) -> None:
        self._device, self._index = device, index

    @cached_property
    def device(self) -> str:
        if not may_use_gpu(self._device):
            return "cpu"
        import torch

        try:
            device = device_name(device_for_worker(self._device, self._index, torch.cuda.device_count()))
        except GpuqaError as error:
            raise WorkerError(str(error)) from error
        if device.startswith("cuda"):
            torch.cuda.set_device(device)  # Triton launches on the current device.
        return device
