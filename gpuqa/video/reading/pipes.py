"""Opening pipes without a deadlock.

One program may write them all, open them in any order, and get far ahead on one of them. So all are opened at
once, and while any pipe is silent the others are read ahead.
"""

import io
import sys
import threading
import time
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gpuqa.core import GpuqaError

STANDARD_INPUT = "-"

_USUAL_BYTES, _MOST_BYTES, _CHUNK_BYTES = 4 << 20, 1 << 30, 1 << 20
_SILENT_SECONDS = 0.2
_WRITER_SECONDS = 600  # For a program to open a named pipe,
_STUCK_SECONDS = 60  # and to write to one, once another can be read no further ahead.


def is_pipe(path: str) -> bool:
    return path == STANDARD_INPUT or Path(path).is_fifo() or Path(path).is_char_device()


def open_file(name: str) -> io.FileIO:
    return io.FileIO(sys.stdin.fileno(), closefd=False) if name == STANDARD_INPUT else io.FileIO(name)


def open_pipes(names: Iterable[str]) -> dict[str, "Pipe"]:
    """For those of `names` that are pipes. Nothing waits until one is read."""
    pipes: dict[str, Pipe] = {}
    changed = threading.Condition()
    piped = [name for name in names if is_pipe(name)]
    for at, name in enumerate(piped):
        if any(Path(name).resolve() == Path(other).resolve() for other in piped[:at]):
            kind = "standard input" if name == STANDARD_INPUT else "a pipe"
            raise GpuqaError(f"{name}: {kind} can carry only one video; name the others as files")
    pipes.update({name: Pipe(name, pipes, changed) for name in piped})
    for pipe in pipes.values():
        threading.Thread(target=pipe.pump, name="gpuqa-pipe", daemon=True).start()
    return pipes


class Pipe(io.RawIOBase):
    def __init__(self, name: str, group: dict[str, "Pipe"], changed: threading.Condition) -> None:
        self._name, self._group, self._changed = name, group, changed
        self._file: io.FileIO | None = None
        self._chunks: deque[memoryview] = deque()
        self._held, self._has_ended, self._is_silent = 0, False, False
        self._error: Exception | None = None

    def pump(self) -> None:
        """A pipe that is alone is only opened here, which saves a copy."""
        try:
            file = open_file(self._name)
            if file.isatty():
                file.close()
                raise GpuqaError(f"{self._name}: is a terminal; pipe Y4M into it, or name a file")
            self._file = file
            if len(self._group) > 1:
                with file:
                    self._read_ahead(file)
        except (OSError, GpuqaError) as error:
            self._error = error
        with self._changed:
            self._has_ended = True
            self._changed.notify_all()

    def _read_ahead(self, file: io.FileIO) -> None:
        while not self.closed and (chunk := file.read(_CHUNK_BYTES)):
            with self._changed:
                self._chunks.append(memoryview(chunk))
                self._held += len(chunk)
                self._changed.notify_all()
                self._changed.wait_for(lambda: self.closed or self._held < self._room)

    @property
    def _room(self) -> int:
        return _MOST_BYTES if any(pipe._is_silent for pipe in self._group.values()) else _USUAL_BYTES

    def _wait(self) -> None:
        start = stuck_since = time.monotonic()
        while not self._changed.wait_for(
            lambda: self._chunks or self._has_ended or self.closed, _SILENT_SECONDS
        ):
            self._is_silent, now = True, time.monotonic()
            self._changed.notify_all()
            full = [name for name, pipe in self._group.items() if pipe._held >= _MOST_BYTES]
            stuck_since = stuck_since if full else now
            if self._file is None and now - start > _WRITER_SECONDS:
                raise GpuqaError(
                    f"{self._name}: no program has opened this pipe; start the one that writes it"
                )
            if now - stuck_since > _STUCK_SECONDS:
                raise GpuqaError(f"{self._name}: is silent while {full[0]} is far ahead; save one to a file")
        self._is_silent = False

    def readinto(self, buffer: Any) -> int:
        with self._changed:
            self._wait()
            if self._chunks:
                count = min(len(buffer), len(chunk := self._chunks.popleft()))
                buffer[:count], self._held = chunk[:count], self._held - count
                self._chunks.extendleft(filter(None, [chunk[count:]]))
                self._changed.notify_all()
                return count
        if self._error:
            raise self._error
        return self._file.readinto(buffer) or 0 if self._file and len(self._group) == 1 else 0

    def readable(self) -> bool:
        return True

    def close(self) -> None:
        super().close()
        with self._changed:
            self._chunks.clear()
            self._changed.notify_all()
        if self._file and len(self._group) == 1:
            self._file.close()
