"""The choice between this machine's workers and a cluster's."""

from collections.abc import Sequence
from typing import Any

from gpuqa.core import GpuqaError, StrPath, check_jobs
from gpuqa.jobs.executor import Executor
from gpuqa.jobs.local import LocalPool


def open_executor(
    scheduler: Any,
    device: str,
    preload: Sequence[str],
    jobs: int | None = None,
    scratch: StrPath | None = None,
) -> Executor:
    """A Dask cluster if there is a `scheduler`, and otherwise local workers that start with `preload`."""
    if scheduler is None:
        return LocalPool(jobs, device=device, scratch=scratch, preload=preload)
    check_jobs(jobs, scheduler)
    if scratch is not None:
        raise GpuqaError("--scratch is for local workers; leave it out with --scheduler")
    from gpuqa.jobs.cluster import DaskCluster

    return DaskCluster(scheduler, device=device)
