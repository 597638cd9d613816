"""Running another program: never through a shell, and never outliving its time or its caller."""

import hashlib
import os
import re
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from gpuqa.core.errors import GpuqaError

_LOG_BYTES = 16384
_CAUSES = (
    r"(width|height|w/h).* (divisible|multiple of|must be even)|picture size of .* not valid",
    r"error|unrecognized|unknown",
)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def named_file(text: str, folder: Path) -> Path | None:
    """The file that an argument names, if any. A bare word such as "fast" never does."""
    # Unlike Path's, this test is simply false for text too long to be a name.
    return folder / text if ("." in text or "/" in text) and os.path.isfile(folder / text) else None  # noqa: PTH113


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    with suppress(ValueError):
        return f"was ended by {signal.Signals(-status).name}"
    return f"was ended by signal {-status}"


def likely_cause(log: str) -> str:
    """The first line that refuses a frame size, or else that speaks of an error, or else the last."""
    lines = [line.strip() for line in log.splitlines() if line.strip()]
    causes = (line for words in _CAUSES for line in lines if re.search(words, line, re.IGNORECASE))
    return next(causes, lines[-1] if lines else "")[:300]


def run_program(
    arguments: Sequence[str],
    folder: Path,
    *,
    deadline: float | None,
    stdin: Path | None = None,
    stdout: Path | None = None,
    if_late: str = "raise `time_limit`",
) -> str:
    """Run in `folder` until `deadline` (on the monotonic clock), and return both ends of what it printed."""
    name = Path(arguments[0]).name
    with ExitStack() as files:
        log = files.enter_context(tempfile.TemporaryFile(dir=folder))
        source = files.enter_context(stdin.open("rb")) if stdin else subprocess.DEVNULL
        sink = files.enter_context(stdout.open("wb")) if stdout else log
        try:
            process = subprocess.Popen(arguments, cwd=folder, stdin=source, stdout=sink, stderr=log)
        except OSError as error:
            raise GpuqaError(f"{arguments[0]}: cannot start ({error.strerror}); check the program") from error
        status = _wait(process, deadline)
        size = log.seek(0, os.SEEK_END)
        log.seek(0)
        head = log.read(_LOG_BYTES)
        log.seek(max(len(head), size - _LOG_BYTES))
        printed = (head + log.read()).decode(errors="replace")
    if status is None:
        raise GpuqaError(f"{name} timed out; {if_late}")
    if status:
        raise GpuqaError(": ".join(filter(None, (f"{name} {describe_exit(status)}", likely_cause(printed)))))
    return printed


def _wait(process: subprocess.Popen[bytes], deadline: float | None) -> int | None:
    """The exit status, or None if time ran out."""
    # `Popen.wait` with a timeout polls, which would add up to 50 ms to the encoding time.
    waiter = threading.Thread(target=process.wait, daemon=True)
    try:
        waiter.start()
        waiter.join(None if deadline is None else min(deadline - time.monotonic(), threading.TIMEOUT_MAX))
        return process.returncode
    finally:
        if process.returncode is None:
            _kill_with_children(process)
            process.wait()


def _kill_with_children(process: subprocess.Popen[bytes]) -> None:
    """It has no process group of its own, so that whatever kills the run's group kills it too."""
    import psutil

    family = []
    with suppress(psutil.Error):
        family = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    for child in family:
        with suppress(psutil.Error):
            child.kill()
