"""What this machine offers."""

import os
import platform
import re
from contextlib import suppress
from pathlib import Path

from gpuqa.core.errors import GpuqaError

_MOST_JOBS = 1024


def core_count() -> int:
    """The cores that this process may run on, which under a scheduler is fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def processor_name() -> str:
    with suppress(OSError):
        if found := re.search(r"^model name\s*:\s*(.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return found[1]
    return platform.processor() or platform.machine()


def check_jobs(jobs: int | None, scheduler: object = None) -> None:
    if jobs is not None and scheduler is not None:
        raise GpuqaError("--jobs is for local workers; leave it out with --scheduler")
    if jobs is not None and not 1 <= jobs <= _MOST_JOBS:
        raise GpuqaError(f"--jobs {jobs} is out of range; give 1 to {_MOST_JOBS}")
