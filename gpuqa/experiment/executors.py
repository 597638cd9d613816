"""The workers that run an experiment."""

from typing import TYPE_CHECKING, Any

from gpuqa.core import StrPath
from gpuqa.jobs import DaskCluster as DaskCluster, Executor, LocalPool as LocalPool, open_executor
from gpuqa.modify import PROBES
from gpuqa.points import worker_modules

if TYPE_CHECKING:
    from gpuqa.experiment.config.schema import Config


def executor_for(
    config: "Config", backend: str, device: str = "auto", scheduler: Any = None, jobs: int | None = None,
    scratch: StrPath | None = None,
) -> Executor:  # fmt: skip
    modifications = [*config.analyzers.keys() - {"overall"}, *(PROBES if config.diagnose else ())]
    modules = worker_modules(config.metrics, modifications, backend, device)
    return open_executor(scheduler, device, modules, jobs, scratch)
