"""The workers that run an experiment."""

from typing import TYPE_CHECKING, Any

from gpuqa.core.outputs import StrPath
from gpuqa.jobs.cluster import DaskCluster as DaskCluster
from gpuqa.jobs.executor import Executor
from gpuqa.jobs.local import LocalPool as LocalPool
from gpuqa.jobs.opening import open_executor
from gpuqa.points.preloading import worker_modules

if TYPE_CHECKING:
    from gpuqa.experiment.config.schema import Config


def executor_for(
    config: "Config", backend: str, device: str = "auto", scheduler: Any = None, jobs: int | None = None,
    scratch: StrPath | None = None,
) -> Executor:  # fmt: skip
    modules = worker_modules(config.metrics, config.analyzers.keys() - {"overall"}, backend, device)
    return open_executor(scheduler, device, modules, jobs, scratch)
