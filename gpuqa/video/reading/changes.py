"""Noticing that an input was rewritten, replaced or cut short while it was being read."""

import os
from collections.abc import Iterable
from pathlib import Path

from gpuqa.core import GpuqaError


def _stamp(file: Path) -> tuple[int, int, int] | None:
    """Not the time of the last change of status, which a new link or new permissions would move."""
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ino


class FileWatch:
    """Made before the files are first read."""

    def __init__(self, files: Iterable[str | Path] = ()) -> None:
        self._stamps = {os.fspath(file): (whole := Path(file).absolute(), _stamp(whole)) for file in files}

    @property
    def changed(self) -> str | None:
        """The first file that is no longer as it was."""
        return next((name for name, (file, stamp) in self._stamps.items() if _stamp(file) != stamp), None)

    def check(self) -> None:
        if name := self.changed:
            raise GpuqaError(
                f"{name}: the file changed while it was being read; run again once nothing is writing it"
            ) from None
