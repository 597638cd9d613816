"""One writer at a time in a folder of results."""

from contextlib import AbstractContextManager
from pathlib import Path

from filelock import FileLock, Timeout

from gpuqa.core import LOCAL_OUT, GpuqaError, holding_once


def lock_folder(folder: Path) -> AbstractContextManager[None]:
    """Create the folder, and hold it for the block. The thread that holds it may enter again."""
    return holding_once(folder.resolve(), lambda: _acquire(folder))


def _acquire(folder: Path) -> FileLock:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise GpuqaError(f"{folder}: is a file, but results need a folder; give another name") from None
    # The system frees it however the process ends. A lock that is only a file would outlive a killed run.
    lock = FileLock(folder / ".lock", fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise GpuqaError(f"{folder}: another run is using it; wait for that, or use another folder") from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, PermissionError):
            raise
        raise GpuqaError(f"{folder}: {LOCAL_OUT}") from error
    return lock
