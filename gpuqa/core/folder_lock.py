"""One writer at a time in a folder of results."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from gpuqa.core.errors import GpuqaError

_held: set[tuple[int, Path]] = set()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder, and hold it for the block. The thread that holds it may enter again."""
    if (key := (threading.get_ident(), folder.resolve())) in _held:
        yield
        return
    folder.mkdir(parents=True, exist_ok=True)
    # The system frees it however the process ends. A lock that is only a file would outlive a killed run.
    lock = FileLock(folder / ".lock", fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise GpuqaError(f"{folder}: another run is using it; wait for that, or use another folder") from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, PermissionError):
            raise
        raise GpuqaError(f"{folder}: its file system has no locks; give an --out on a local disk") from error
    _held.add(key)
    try:
        yield
    finally:
        _held.remove(key)
        lock.release()
