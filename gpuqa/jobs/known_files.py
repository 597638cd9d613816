"""Files that are known by their content, so that no result rests on one that has changed."""

import socket
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from gpuqa.core import GpuqaError, WorkerError, file_digest


def stamp_of(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


@lru_cache(maxsize=256)
def _digest_at(path: Path, stamp: tuple[int, ...]) -> str:
    return file_digest(path)


@dataclass(frozen=True)
class KnownFile:
    """A file as it was when the run was planned."""

    path: Path
    sha256: str
    stamp: tuple[int, ...]

    @classmethod
    def of(cls, path: Path, remedy: str = "check the path") -> "KnownFile":
        if not path.is_file():
            cause = "is not a single video file" if path.exists() else "no such file"
            raise GpuqaError(f"{path}: {cause}; {remedy}")
        stamp = stamp_of(path)
        return cls(path, file_digest(path), stamp)

    def is_here(self) -> bool:
        """Whether this machine has it, unchanged."""
        try:
            return self._is_unchanged()
        except OSError:
            return False

    def _is_unchanged(self) -> bool:
        stamp = stamp_of(self.path)
        return stamp == self.stamp or _digest_at(self.path, stamp) == self.sha256

    def verify(self) -> None:
        where = f"on the worker at {socket.gethostname()}"
        try:
            same = self._is_unchanged()
        except OSError as error:
            raise WorkerError(
                f"{self.path}: cannot be read {where} ({error.strerror}); every worker needs it at this path"
            ) from error
        if not same:
            raise WorkerError(
                f"{self.path}: {where} it differs from the file that was planned; make all copies the same, "
                "and run again"
            )
