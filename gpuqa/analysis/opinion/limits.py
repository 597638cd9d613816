"""The largest tests that are scored. Within these limits, `mos` fits in 4 GB of memory."""

from pathlib import Path

from gpuqa.core import GpuqaError

_MOST = {"votes": 5_000_000, "stimuli": 300_000, "viewers": 300_000, "points in time": 1_000_000}


def check_size(path: Path, what: str, count: float) -> None:
    if count > _MOST[what]:
        raise GpuqaError(
            f"{path}: the test has more than {_MOST[what]:,} {what}, which is the limit; analyse it in parts"
        )
