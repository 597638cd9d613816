"""The choice between this machine's workers and a cluster's."""

from collections.abc import Callable
from typing import Any

from gpuqa.core.errors import GpuqaError
from gpuqa.core.workers.interface import Executor as Executor


def choose_executor(
    scheduler: Any, device: str, local: Callable[[], Executor], **local_flags: Any
) -> Executor:
    """`local_flags` are what the user gave for the flags that a cluster has no use for."""
    if scheduler is None:
        return local()
    for name, value in local_flags.items():
        if value is not None:
            raise GpuqaError(f"--{name} is for local workers; leave it out with --scheduler")
    from gpuqa.experiment.cluster import DaskCluster

    return DaskCluster(scheduler, device=device)
