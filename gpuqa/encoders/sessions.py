"""A limit on the sessions that one user's processes open on a machine's hardware encoders."""

import os
import tempfile
import time
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from gpuqa.core import WorkerError, holding_once, make_private_folder

SESSIONS_VARIABLE = "GPUQA_ENCODER_SESSIONS"

_DEFAULT_SESSIONS = 4  # GeForce drivers allow 8 to 12, and other programs may hold some.
_MOST_SESSIONS = 1024
_POLL_SECONDS = 0.05


def hardware_session(family: str | None) -> AbstractContextManager[None]:
    """Wait for one of that family's sessions, and hold it. The thread that holds one may enter again."""
    return nullcontext() if family is None else holding_once(family, lambda: _free_lock(family))


def _free_lock(family: str) -> FileLock:
    """The system frees a lock however its process ends."""
    try:
        folder = _lock_folder()
        locks = [FileLock(folder / f"{family}-{at}", fallback_to_soft=False) for at in range(_limit())]
        while True:
            for lock in locks:
                with suppress(Timeout):
                    lock.acquire(blocking=False)
                    return lock
            time.sleep(_POLL_SECONDS)
    except (OSError, NotImplementedError) as error:
        raise WorkerError(
            f"{tempfile.gettempdir()}: cannot hold the locks that limit {family}'s sessions ({error}); set "
            "TMPDIR to a folder on a local disk"
        ) from error


def _limit() -> int:
    text = os.environ.get(SESSIONS_VARIABLE) or str(_DEFAULT_SESSIONS)
    with suppress(ValueError):
        if 1 <= int(text) <= _MOST_SESSIONS:
            return int(text)
    raise WorkerError(f"{SESSIONS_VARIABLE} is {text!r}; set it to a whole number from 1 to {_MOST_SESSIONS}")


def _lock_folder() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else 0  # On Windows, each user has a temporary folder.
    folder = make_private_folder(Path(tempfile.gettempdir(), f"gpuqa-sessions-{user}"))
    if folder.lstat().st_uid != user:
        raise WorkerError(f"{folder}: belongs to another user; remove it, or set TMPDIR to another folder")
    return folder
