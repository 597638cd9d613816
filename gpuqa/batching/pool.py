"""A batch's workers on this machine. This imports little, so that they can start loading first."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from gpuqa.devices.readiness import may_have_gpu_driver
from gpuqa.jobs.placement import DevicePool, WorkerDevice

# Loaded once for all workers.
_PRELOADED = "gpuqa.batching.task", "gpuqa.video.reading.images", "gpuqa_kernels.cpu.native.launch"


class BatchPool(DevicePool):
    def __init__(self, jobs: int | None, device: str) -> None:
        needs_torch = device != "cpu" and may_have_gpu_driver()
        super().__init__(jobs, [*["torch"] * needs_torch, *_PRELOADED], device)

    def _workspace(self, folder: Path, index: int) -> Callable[[], Any]:
        return partial(WorkerDevice, self.device_of(index), self.is_automatic)
