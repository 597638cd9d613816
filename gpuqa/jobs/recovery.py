"""What follows when a task fails because of its worker's GPU.

After most CUDA errors, nothing works again in that process. So the executor replaces the worker, and asks
here whether the task gets another try.
"""

import warnings
from typing import NamedTuple

from gpuqa.jobs.executor import Failure


class Gpu(NamedTuple):
    key: str  # The same for every worker on that card.
    name: str


class GpuRecovery:
    """A task is tried twice on a GPU. With `may_leave_gpus`, it then goes on with workers that avoid it."""

    def __init__(self, may_leave_gpus: bool) -> None:
        self._may_leave_gpus = may_leave_gpus
        self.avoided: set[str] = set()

    def should_retry(self, failure: Failure, failed_on: list[Gpu | None]) -> bool:
        """`failed_on` has the GPU of each of the task's failures so far, including this one."""
        gpu = failed_on[-1]
        if not (self._may_leave_gpus and gpu):
            return len(failed_on) < 2
        if failed_on.count(gpu) >= 2 and gpu.key not in self.avoided:
            self.avoided.add(gpu.key)
            outcome = f"new workers use another GPU or the CPU in place of {gpu.name}"
            warnings.warn(f"{outcome}: {failure.gpu_fault}", RuntimeWarning, stacklevel=1)
        return True
