"""The command line, and the three stages: the machine, the checks and the timings."""

import argparse
import os
import re
import signal
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from . import plan
from .report import Report
from .runner import run_steps
from .step import FAILED, OK, Settings, Step

_SECONDS, _REHEARSAL_SECONDS = 500, 1500
_SHARE_FOR_CHECKS = 0.55
_CANNOT_RUN, _INTERRUPTED = 2, 130


def _parse(words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Check and time gpuqa on this machine's GPU.")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where the results go")
    parser.add_argument("--device", default="cuda", help="cuda (the default), cuda:N, or cpu to rehearse")
    parser.add_argument(
        "--seconds",
        type=int,
        metavar="N",
        help=f"the time for everything (default: {_SECONDS}, or {_REHEARSAL_SECONDS} on the CPU)",
    )
    given = parser.parse_args(words)
    if not re.fullmatch(r"cpu|cuda(:\d+)?", given.device):
        parser.error(f"unknown device {given.device!r}; choose from cuda, cuda:N and cpu")
    if given.seconds is None:
        given.seconds = _REHEARSAL_SECONDS if given.device == "cpu" else _SECONDS
    if given.seconds < 60:
        parser.error(f"--seconds {given.seconds} is too short to check anything; give 60 or more")
    if os.name != "posix":
        parser.error("this needs Linux or WSL; on Windows, run `gpuqa selftest`")
    return given


def main(words: Sequence[str] | None = None) -> int:
    given = _parse(words)
    try:
        report = Report(given.out, given.device)
    except OSError as error:
        print(
            f"error: {given.out}: cannot write there ({error.strerror}); choose another --out",
            file=sys.stderr,
        )
        return _CANNOT_RUN
    for number in (signal.SIGTERM, signal.SIGHUP):  # As on Ctrl-C, the steps are ended and the clips removed.
        signal.signal(number, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory(prefix="gpuqa-", ignore_cleanup_errors=True) as folder:
            settings = Settings(given.device, folder)
            if settings.is_rehearsal:
                settings = replace(settings, turn=4, most_frames=16, kernel_frames=4, copy_bytes=1 << 28)
            refusal = _run(settings, given.seconds, report)
    except KeyboardInterrupt:
        print(f"\n{report.table()}")
        return _INTERRUPTED
    if refusal:
        print(f"error: nothing was checked: {refusal}", file=sys.stderr)
        return _CANNOT_RUN
    report.finish()
    print(f"\n{report.table()}")
    return int(any(row["status"] == FAILED for row in report.rows))


def _run(settings: Settings, seconds: float, report: Report) -> str | None:
    """Why nothing could be checked, if so."""
    start = time.monotonic()

    def run(steps: Sequence[Step], share: float, jobs: int) -> None:
        stretch = max(1, seconds / _SECONDS)  # Whoever gives more time has a slower machine.
        run_steps(steps, settings, start + share * seconds, jobs, report.record, stretch)

    run([plan.MACHINE], 1, jobs=1)
    machine = report.rows[-1]
    if machine["status"] != OK:
        return str(machine["detail"])
    settings = replace(settings, device=machine["device"])
    run(plan.checks(machine), _SHARE_FOR_CHECKS, machine["jobs"])
    run(plan.timings(settings, machine, report.rows), 1, jobs=1)
    return None
