"""Standard output, kept for what the user asked for."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TextIO

_NAMES = "-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"
_reserved: list[TextIO] = []


def is_standard_output(path: object) -> bool:
    return str(path) in _NAMES


def standard_output() -> TextIO:
    return _reserved[-1] if _reserved else sys.stdout


@contextmanager
def reserve_standard_output() -> Iterator[None]:
    """Within the block, whatever a library or a plug-in prints goes to standard error."""
    _reserved.append(standard_output())
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _reserved.pop().flush()


def move_standard_output() -> None:
    """For the rest of the process, send what C code and child processes print to standard error as well."""
    if not (own := sys.stdout):  # It was closed before the command started.
        sys.stdout = open(os.devnull, "w", encoding="utf-8")  # noqa: PTH123, SIM115
        return
    # CSV rows end in their own carriage returns, to which Windows would add a second.
    sys.stdout = os.fdopen(
        os.dup(1), "w", buffering=1, encoding=own.encoding, errors="backslashreplace", newline=""
    )
    os.dup2(2, 1)
