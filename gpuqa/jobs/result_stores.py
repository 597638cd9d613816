"""The SQLite file in which a job keeps its results, so that it goes on where it stopped."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from gpuqa.core import LOCAL_OUT, GpuqaError, error_code, lacks_locks
from gpuqa.jobs.folder_lock import lock_folder


@contextmanager
def open_results(path: Path, migrations: Sequence[str]) -> Iterator[sqlite3.Connection]:
    """Its folder stays locked for the block. Each of `migrations` makes a version from the one before."""
    try:
        with lock_folder(path.parent), closing(sqlite3.connect(path, timeout=0)) as connection:
            connection.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL"
            )
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version > len(migrations):
                raise GpuqaError(f"{path}: is from a newer gpuqa; upgrade, or choose another folder")
            steps = "".join(migrations[version:])
            connection.executescript(f"BEGIN; {steps} PRAGMA user_version = {len(migrations)}; COMMIT")
            yield connection
    except sqlite3.Error as error:
        raise _refusal(error, path) from None


def _refusal(error: sqlite3.Error, path: Path) -> GpuqaError:
    folder = path.parent
    if lacks_locks(error):
        return GpuqaError(f"{folder}: {LOCAL_OUT}")
    if error_code(error) == sqlite3.SQLITE_BUSY:
        return GpuqaError(
            f"{folder}: another program has its results open, or its file system has no locks; wait, or give "
            "another folder, on a local disk"
        )
    is_damaged = error_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    remedy = "delete it to score anew" if is_damaged else "check the free space and its permissions"
    return GpuqaError(f"{path}: cannot be used ({error}); {remedy}")
