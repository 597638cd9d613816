"""Failures inside a metric or a kernel, as one line that names it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from gpuqa.core import GpuqaError


def one_line(error: Exception) -> str:
    """The end of an error's message, which is where compilers put the cause."""
    message = " ".join(str(error).split())[-300:]
    return message if isinstance(error, GpuqaError) else f"{type(error).__name__}: {message}"


def is_device_full(error: Exception) -> bool:
    return "torch" in sys.modules and isinstance(error, sys.modules["torch"].OutOfMemoryError)


def explained(error: Exception, what: str, remedy: str) -> Exception:
    """The error to raise. Running out of memory stays itself, since the caller can try a smaller batch."""
    if isinstance(error, MemoryError | GpuqaError) or is_device_full(error):
        return error
    if "out of memory" in str(error) and "torch" in sys.modules:  # MPS raises a plain RuntimeError.
        return sys.modules["torch"].OutOfMemoryError(str(error))
    return GpuqaError(f"{what} failed ({one_line(error)}); {remedy}")


@contextmanager
def naming_failures(what: str, remedy: str = "leave it out, or tell its author") -> Iterator[None]:
    """Name `what` in any failure."""
    try:
        yield
    except Exception as error:
        raise explained(error, what, remedy)  # noqa: B904  (It may be the same error.)
