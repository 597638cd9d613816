"""An experiment's workers on this machine."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpuqa.core.outputs import StrPath
from gpuqa.devices.choice import may_use_gpu
from gpuqa.jobs.placement import DevicePool

if TYPE_CHECKING:
    from gpuqa.experiment.config.schema import Config

SCRATCH_NAME = ".gpuqa-scratch"  # In a run's folder.


class LocalPool(DevicePool):
    """`jobs` workers, by default one for each core. They start when needed, and share out the GPUs."""

    _preloaded: tuple[str, ...] = ("torch", "gpuqa.experiment.work.tasks")  # Once, for all workers.

    def __init__(
        self, jobs: int | None = None, *, device: str = "auto", scratch: StrPath | None = None
    ) -> None:
        super().__init__(jobs, self._preloaded, str(device), scratch)

    def _workspace(self, folder: Path, index: int) -> Callable[[], Any]:
        from gpuqa.experiment.work.workspace import Workspace

        return partial(Workspace, folder, self.device_of(index), self.is_automatic)


class _PoolWithoutTorch(LocalPool):
    _preloaded = LocalPool._preloaded[1:]


def pool_for(
    config: "Config",
    backend: str,
    jobs: int | None = None,
    device: str = "auto",
    scratch: StrPath | None = None,
) -> LocalPool:
    """Its workers start without torch if no modification needs it and the CPU kernels score everything."""
    from gpuqa.metrics.catalog import METRICS
    from gpuqa.modify.builtin import WITHOUT_TENSORS

    is_plain = config.analyzers.keys() <= {"overall", *WITHOUT_TENSORS}
    is_plain &= all(map(METRICS.is_loaded, config.metrics))
    needs_torch = not is_plain or backend not in ("auto", "numba") or may_use_gpu(device)
    return (LocalPool if needs_torch else _PoolWithoutTorch)(jobs, device=device, scratch=scratch)
