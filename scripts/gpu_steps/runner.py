"""Running steps, each in a process group of its own and within its time."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from .step import NO_TIME, Row, Settings, Step, skipped, verdict

_ROOT = Path(__file__).resolve().parents[2]
_POLL_SECONDS = 0.1
_LOG_BYTES = 100_000
_LEAST_SECONDS = 25  # With less time left than this, a step would only be started to be ended.


@dataclass(frozen=True)
class Outcome:
    step: Step
    rows: list[Row]
    seconds: float = 0
    log: str = ""
    is_final: bool = True


def run_steps(
    steps: Sequence[Step], settings: Settings, deadline: float, jobs: int, record: Callable[[Outcome], None],
    stretch: float = 1,
) -> None:  # fmt: skip
    """Run `jobs` at a time, in order, until `deadline`. Each step's own limit is multiplied by `stretch`.

    `record` is called when a step ends, and before that whenever it has new rows.
    """
    waiting, running = list(steps), list[_Process]()
    try:
        while waiting or running:
            for step in list(waiting):
                unfinished = [*waiting, *(each.step for each in running)]
                if step.skip or deadline - time.monotonic() < _LEAST_SECONDS:
                    record(Outcome(step, [skipped(step.skip or NO_TIME)]))
                elif len(running) < jobs and not any(each in unfinished for each in step.after):
                    limit = min(deadline, time.monotonic() + stretch * step.seconds)
                    running.append(_Process(step, replace(settings, deadline=limit), is_alone=jobs == 1))
                else:
                    continue
                waiting.remove(step)
            time.sleep(_POLL_SECONDS if running else 0)
            for process in list(running):
                if outcome := process.poll():
                    record(outcome)
                    if outcome.is_final:
                        running.remove(process)
    finally:
        for outcome in [process.end("was interrupted") for process in running]:
            record(outcome)


def _environment(folder: str, is_alone: bool) -> dict[str, str]:
    given = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    paths = [_ROOT, _ROOT / "kernels", _ROOT / "scripts", *(Path(each).absolute() for each in given)]
    ours = {"PYTHONPATH": os.pathsep.join(map(str, paths)), "TMPDIR": folder}
    ours |= {"PYTHONUNBUFFERED": "1", "PYTHONFAULTHANDLER": "1"}
    if sys.dont_write_bytecode:  # Each timed command might then compile all of torch, which takes seconds.
        ours |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(Path(folder, "bytecode"))}
    # Torch's threads spin while they wait for each other, which crawls when other steps use the cores.
    return os.environ | ours | ({} if is_alone else {"OMP_NUM_THREADS": "1"})


class _Process:
    def __init__(self, step: Step, settings: Settings, is_alone: bool) -> None:
        self.step, self._start, self._rows_seen = step, time.monotonic(), 0
        self._deadline = settings.deadline
        folder = Path(tempfile.mkdtemp(dir=settings.folder))
        self._rows_path, self._log_path = folder / "rows", folder / "log"
        self._rows_path.touch()
        job = json.dumps([step.function, asdict(settings), step.arguments])
        with self._log_path.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "gpu_steps", self._rows_path, job],
                cwd=settings.folder,
                env=_environment(settings.folder, is_alone),
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def poll(self) -> Outcome | None:
        """Its outcome so far, if that has changed."""
        if (status := self._process.poll()) is not None:
            if status < 0:
                return self.end(f"crashed ({signal.strsignal(-status)})")
            return self.end(f"exited with status {status}" if status else None)
        if time.monotonic() > self._deadline:
            return self.end(f"timed out after {self._deadline - self._start:.0f} s")
        if len(rows := self._rows()) == self._rows_seen:
            return None
        self._rows_seen = len(rows)
        return Outcome(self.step, rows, time.monotonic() - self._start, is_final=False)

    def end(self, fault: str | None) -> Outcome:
        with suppress(ProcessLookupError, PermissionError):  # Even a step that has exited may leave children.
            os.killpg(self._process.pid, signal.SIGKILL)
        with suppress(subprocess.TimeoutExpired):  # One that is stuck in the GPU's driver cannot be ended.
            self._process.communicate(timeout=2)
        rows = self._rows()
        if fault or not rows:
            rows.append(verdict(fault or "gave no result"))
        with self._log_path.open("rb") as log:
            log.seek(max(0, self._log_path.stat().st_size - _LOG_BYTES))
            text = log.read(_LOG_BYTES).decode(errors="replace")
        return Outcome(self.step, rows, time.monotonic() - self._start, text)

    def _rows(self) -> list[Row]:
        *whole_lines, _ = self._rows_path.read_text().split("\n")
        return [json.loads(line) for line in whole_lines]
