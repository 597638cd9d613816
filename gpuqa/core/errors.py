"""The error that users see, and help with wording it."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from gpuqa.core.messages import Message

_DRIVER_ERROR = re.compile(r"((CUDA|HIP) (driver )?error|(CUDA|HIP) out of memory|Triton Error)[^.\n]*")


class GpuqaError(Exception):
    """Bad input or usage. The message is one line: the file or value, the cause, and the remedy."""

    @property
    def message(self) -> Message:
        """The same line, with its `code` and the `file` that it is about."""
        return Message.of(self.args[0] if isinstance(self.args[0], str) else str(self))


class WorkerError(GpuqaError):
    """A worker cannot go on, through no fault of its task. It stops the run."""


class GpuError(GpuqaError):
    """A GPU failed, through no fault of the input. Another device may succeed."""


def gpu_failure(error: BaseException | None) -> str | None:
    """What went wrong with a GPU, if that is what led to this error."""
    while error:
        if isinstance(error, GpuError):
            return str(error)
        # torch and Triton raise plain RuntimeErrors for most of what the driver reports.
        if isinstance(error, RuntimeError) and (found := _DRIVER_ERROR.search(str(error))):
            return found[0].strip()
        error = error.__cause__ or error.__context__
    return None


@contextmanager
def about(place: object) -> Iterator[None]:
    """Say, in front of any error, which file or key it is about."""
    try:
        yield
    except GpuqaError as error:
        raise GpuqaError(error.message.about(place)) from error


def unknown_name(kind: str, name: str, known: Iterable[str]) -> GpuqaError:
    """An error that gives the bad name, the nearest good one, and all that are allowed."""
    import difflib

    choices = sorted(known)
    nearest = difflib.get_close_matches(name.lower(), choices, n=1)
    suggestion = f" (did you mean {nearest[0]!r}?)" if nearest else ""
    return GpuqaError(f"unknown {kind} {name!r}{suggestion}; choose from {', '.join(choices)}")
