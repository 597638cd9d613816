"""An experiment's workers on this machine."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from gpuqa.core.outputs import StrPath
from gpuqa.core.workers.interface import Executor as Executor
from gpuqa.core.workers.pool import ProcessPool

SCRATCH_NAME = ".gpuqa-scratch"  # In a run's folder.


class LocalPool(ProcessPool):
    """`jobs` workers, by default one for each core. They start when needed, and share out the GPUs."""

    def __init__(
        self, jobs: int | None = None, *, device: str = "auto", scratch: StrPath | None = None
    ) -> None:
        super().__init__(jobs, ["torch", "gpuqa.experiment.work.tasks"], scratch)
        self._device = device

    def _workspace(self, folder: Path, index: int) -> Callable[[], Any]:
        from gpuqa.experiment.work.workspace import Workspace

        return partial(Workspace, folder, self._device, index)
