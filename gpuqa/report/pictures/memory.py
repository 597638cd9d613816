"""Giving back the memory that work on a large frame leaves behind."""

import ctypes
import gc
import sys


def release_memory() -> None:
    """The decoders' frames are in reference cycles, and glibc keeps hundreds of megabytes of freed bands."""
    gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
