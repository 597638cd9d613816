"""Failures inside a metric or a kernel, as one line that names it."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from gpuqa.core.errors import GpuqaError


def one_line(error: Exception) -> str:
    """The end of an error's message, which is where compilers put the cause."""
    message = " ".join(str(error).split())[-300:]
    return message if isinstance(error, GpuqaError) else f"{type(error).__name__}: {message}"


@contextmanager
def reported(what: str, remedy: str = "leave it out, or tell its author") -> Iterator[None]:
    """Name `what` in any failure. Running out of memory passes, since the caller can try a smaller batch."""
    try:
        yield
    except (MemoryError, torch.OutOfMemoryError, GpuqaError):
        raise
    except Exception as error:
        if "out of memory" in str(error):  # MPS raises a plain RuntimeError.
            raise torch.OutOfMemoryError(str(error)) from error
        raise GpuqaError(f"{what} failed ({one_line(error)}); {remedy}") from error
