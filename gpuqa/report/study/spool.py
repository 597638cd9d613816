"""Pipes that can be read again, because what they have carried is kept on disk."""

import io
import threading
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from gpuqa.core import GpuqaError
from gpuqa.video import open_pipes

_CHUNK_BYTES = 1 << 20


class Spool:
    """Copies only while a reader waits, since a pipe may be endless.

    It then copies from all the pipes, since one program may write them in turn.
    """

    def __init__(self, names: Iterable[str], folder: Path) -> None:
        self._files = {name: TemporaryFile(dir=folder, buffering=0) for name in names}  # noqa: SIM115
        self._changed, self._is_closed = threading.Condition(), False
        self._wanted: list[tuple[str, int]] = []  # Each waiting reader's pipe and position.
        self._sizes, self._ends = dict.fromkeys(self._files, 0), dict[str, Exception | None]()
        for name in self._files:
            threading.Thread(target=self._copy, args=[name], name="gpuqa-spool", daemon=True).start()

    def _copy(self, name: str) -> None:
        error = None
        try:
            with open_pipes([name])[name] as pipe:
                while (chunk := pipe.read(_CHUNK_BYTES)) and self._keep(name, memoryview(chunk)):
                    pass
        except (OSError, GpuqaError) as caught:
            error = caught
        with self._changed:
            self._ends[name] = error
            self._changed.notify_all()

    def _keep(self, name: str, chunk: memoryview) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._is_closed or any(self._lacks(*at) for at in self._wanted))
            while chunk and not self._is_closed:
                self._files[name].seek(self._sizes[name])
                try:
                    count = self._files[name].write(chunk)
                except OSError as error:
                    raise GpuqaError(
                        f"{name}: cannot keep a copy of this pipe ({error.strerror}); check the free space "
                        "in --out"
                    ) from None
                self._sizes[name], chunk = self._sizes[name] + count, chunk[count:]
            self._changed.notify_all()
            return not self._is_closed

    def _lacks(self, name: str, position: int) -> bool:
        return position >= self._sizes[name] and name not in self._ends

    def read_into(self, buffer: Any, name: str, position: int) -> int:
        with self._changed:
            if self._lacks(name, position):
                self._wanted.append((name, position))
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._is_closed or not self._lacks(name, position))
                self._wanted.remove((name, position))
            if self._is_closed:
                return 0
            if position >= self._sizes[name] and (error := self._ends[name]):
                raise error
            self._files[name].seek(position)
            return self._files[name].readinto(buffer)

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
            for file in self._files.values():
                file.close()


class Replay(io.RawIOBase):
    """One of a spool's pipes, from its start."""

    def __init__(self, spool: Spool, name: str) -> None:
        self._spool, self._name, self._position = spool, name, 0

    def readinto(self, buffer: Any) -> int:
        count = self._spool.read_into(buffer, self._name, self._position)
        self._position += count
        return count

    def readable(self) -> bool:
        return True
