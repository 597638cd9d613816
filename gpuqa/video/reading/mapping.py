"""Memory maps that survive the truncation of their file.

Touching a mapped page that the file no longer has raises SIGBUS, which would end the process. The handler
here puts zeros in place of such a map, and the reader then refuses the file for having changed. It is set
through the C library, since Python's own handlers run only after the faulting instruction has succeeded.
"""

import ctypes
import mmap
import signal
import sys
import weakref
from functools import cache

from gpuqa.video.reading.changes import FileWatch

_MAP_FIXED = 0x10  # On Linux, macOS and the BSDs.


class _Window(mmap.mmap):
    watch: FileWatch
    address: int


_windows: set[weakref.ref[_Window]] = set()
_earlier_action = ctypes.create_string_buffer(512)  # Room for any system's struct sigaction.


def map_window(descriptor: int, offset: int, length: int, watch: FileWatch) -> mmap.mmap:
    """Copy-on-write, because torch has no read-only tensors. It is unmapped with its last view."""
    window = _Window(descriptor, length, access=mmap.ACCESS_COPY, offset=offset)
    window.watch, window.address = watch, ctypes.addressof(ctypes.c_char.from_buffer(window))
    _windows.add(weakref.ref(window, _windows.discard))
    return window


@cache
def _libc() -> ctypes.CDLL:
    libc, pointer, number = ctypes.PyDLL(None), ctypes.c_void_p, ctypes.c_int
    libc.mmap.argtypes = pointer, ctypes.c_size_t, number, number, number, ctypes.c_long
    libc.signal.argtypes, libc.signal.restype = (number, pointer), pointer
    return libc


def _blank_changed_windows(number: int) -> None:
    changed = [
        window
        for reference in _windows.copy()
        if (window := reference()) is not None and window.watch.changed
    ]
    for window in changed:
        flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _MAP_FIXED
        _libc().mmap(window.address, len(window), mmap.PROT_READ | mmap.PROT_WRITE, flags, -1, 0)
    if not changed:  # The fault is someone else's.
        _libc().sigaction(number, _earlier_action, None)
        signal.raise_signal(number)


_handler = ctypes.CFUNCTYPE(None, ctypes.c_int)(_blank_changed_windows)


def survive_truncation() -> None:
    """Call before each file is mapped, since another library may have set a handler meanwhile."""
    if sys.platform == "win32":  # It does not let a mapped file shrink.
        return
    address, earlier = ctypes.cast(_handler, ctypes.c_void_p).value, ctypes.create_string_buffer(512)
    _libc().sigaction(signal.SIGBUS, None, earlier)
    if _libc().signal(signal.SIGBUS, address) != address:
        _earlier_action.raw = earlier.raw
