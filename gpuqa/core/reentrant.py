"""Holding a file lock for a block, which the same thread may enter again."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager

from filelock import FileLock

_held: set[tuple[int, Hashable]] = set()


@contextmanager
def holding_once(name: Hashable, acquire: Callable[[], FileLock]) -> Iterator[None]:
    """`acquire` is called only if this thread does not already hold the lock of that name."""
    if (key := (threading.get_ident(), name)) in _held:
        yield
        return
    lock = acquire()
    _held.add(key)
    try:
        yield
    finally:
        _held.remove(key)
        lock.release()
