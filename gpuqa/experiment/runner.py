"""Running an experiment: measure what the store lacks, and store each point as it finishes."""

import secrets
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from gpuqa.core import GpuqaError, StrPath, make_private_folder
from gpuqa.experiment.config.schema import in_keys
from gpuqa.experiment.executors import executor_for
from gpuqa.experiment.planning.plan import RunPlan
from gpuqa.experiment.preparing import ExperimentLike, as_experiment, prepare, prepare_diagnosis
from gpuqa.experiment.run_folder import SCRATCH_NAME, hold_run_folder
from gpuqa.experiment.run_info import DIAGNOSIS_NAME
from gpuqa.experiment.store.writer import Writer, open_writer
from gpuqa.jobs import Executor, Failure
from gpuqa.points import TIMED_RUNS, Measurement, PointTask


class Progress(NamedTuple):
    done: int
    total: int
    failed: int
    seconds_left: float | None


class FailedPoint(NamedTuple):
    codec: str
    sequence: str
    analyzer: str
    level: int
    rate: float
    error: str
    size: str = ""  # If it is not the source's.


@dataclass(frozen=True)
class RunOutcome:
    """`measured` encodes were made now, `reused` were in the store, and `rescored` were kept streams.

    `notes` say which stored points were measured again, and why. `load_run` gives the points.
    """

    measured: int
    reused: int
    failures: list[FailedPoint]
    rescored: int = 0
    notes: list[str] = field(default_factory=list)


def run_experiment(
    experiment: ExperimentLike,
    out: StrPath,
    *,
    executor: Executor | None = None,
    backend: str = "auto",
    retime: bool = False,
    progress: Callable[[Progress], None] | None = None,
) -> RunOutcome:
    """Run a TOML file, or a dictionary of the same keys, into the folder `out`.

    The default `executor` is a local pool with a worker for each core. `retime` takes all times afresh.
    """
    checked, directory = as_experiment(experiment), Path(out)
    scratch = directory / SCRATCH_NAME
    with (
        hold_run_folder(directory),
        nullcontext(executor) if executor else executor_for(checked.config, backend, scratch=scratch) as pool,
    ):
        run = prepare(checked, directory, pool, backend, retime)
        probes = (
            prepare_diagnosis(checked, run, directory, pool, backend) if checked.config.diagnose else None
        )
        outcome = _run_plan(run.plan, directory, pool, run.frame_counts, retime=retime, progress=progress)
        if probes is None:
            return outcome
        with _clean_scratch(directory):
            more = _run_plan(probes.plan, directory / DIAGNOSIS_NAME, pool, {}, progress=progress)
    return replace(
        outcome,
        measured=outcome.measured + more.measured,
        reused=outcome.reused + more.reused,
        failures=outcome.failures + more.failures,
    )


def _run_plan(
    plan: RunPlan,
    directory: Path,
    executor: Executor,
    frame_counts: Mapping[str, int],
    *,
    retime: bool = False,
    progress: Callable[[Progress], None] | None = None,
) -> RunOutcome:
    with open_writer(directory, plan) as writer, _clean_scratch(directory):
        missing = writer.ledger.missing(retime=retime)  # Only now: another run may have added to the store.
        notes = writer.ledger.notes(missing)
        writer.save_plan(frame_counts)
        inbox = _make_inbox(directory) if plan.keeps_streams else None
        failures, rescored = _measure(plan, missing, executor, writer, inbox, progress or (lambda _: None))
    reused = writer.ledger.distinct_keys - len(missing)
    return RunOutcome(len(missing) - len(failures) - rescored, reused, failures, rescored, notes)


@contextmanager
def _clean_scratch(directory: Path) -> Iterator[None]:
    """Before, of what a killed run left; and after."""
    shutil.rmtree(directory / SCRATCH_NAME, ignore_errors=True)
    try:
        yield
    finally:
        shutil.rmtree(directory / SCRATCH_NAME, ignore_errors=True)


def _make_inbox(directory: Path) -> Path:
    """Its name is new, so a worker that finds it shares the run's folder."""
    inbox = directory.absolute() / SCRATCH_NAME / f"inbox-{secrets.token_hex(6)}"
    return make_private_folder(inbox)


def _tasks(plan: RunPlan, rows: pd.DataFrame, inbox: Path | None) -> Iterator[PointTask]:
    for task, kept in zip(plan.tasks(rows), rows["kept"], strict=True):
        yield task._replace(inbox=inbox, kept=kept) if inbox or kept else task


def _measure(
    plan: RunPlan,
    missing: pd.DataFrame,
    executor: Executor,
    writer: Writer,
    inbox: Path | None,
    progress: Callable[[Progress], None],
) -> tuple[list[FailedPoint], int]:
    """The failures, and how many points were scored from kept streams."""
    failures, rescored = list[FailedPoint](), 0
    if missing.empty:
        return failures, rescored
    clock = _Clock(plan, missing, executor.workers)
    progress(Progress(0, len(missing), 0, None))
    for alone in (False, True):  # Timed points come last, with nothing else running.
        results = executor.run(_tasks(plan, missing[missing["timed"] == alone], inbox), alone=alone)
        with closing(results):
            for finished in results:
                stops = [result for _, result in finished if isinstance(result, Failure) and result.fatal]
                kept = [
                    (task, _in_keys(result))
                    for task, result in finished
                    if not stops or not isinstance(result, Failure)
                ]
                writer.save_points((task.row, task.timed, result) for task, result in kept)
                if stops:
                    raise GpuqaError(in_keys(stops[0].message))
                failures += [
                    _failed(plan, task.row, result) for task, result in kept if isinstance(result, Failure)
                ]
                rescored += sum(
                    not isinstance(outcome, Failure) and outcome.from_kept_stream for _, outcome in kept
                )
                clock.count([task.row for task, _ in finished])
                progress(Progress(clock.done, len(missing), len(failures), clock.seconds_left()))
    return failures, rescored


def _in_keys(result: Measurement | Failure) -> Any:
    if isinstance(result, Failure):
        return result._replace(message=in_keys(result.message))
    return result._replace(notes=[*map(in_keys, result.notes)]) if result.notes else result


def _failed(plan: RunPlan, row: int, failure: Failure) -> FailedPoint:
    codec, clip = plan.codecs[plan.points.at[row, "codec"]], plan.clips[plan.points.at[row, "clip"]]
    rate = float(plan.points.at[row, "rate"])
    size = clip.clip.encoded_size if clip.clip.scaled_to else ""
    return FailedPoint(
        codec.label, clip.sequence, clip.analyzer, clip.clip.level, rate, failure.message, size
    )


class _Clock:
    """Time left, from the pixels still to encode. A timed point is encoded three times, with no overlap."""

    def __init__(self, plan: RunPlan, missing: pd.DataFrame, workers: int) -> None:
        self._work = plan.pixels(plan.points)
        self._work[missing.index[missing["timed"]]] *= TIMED_RUNS * workers
        self._total, self._spent = self._work[missing.index].sum(), 0.0
        self._started = time.monotonic()
        self.done = 0

    def count(self, rows: list[int]) -> None:
        self.done += len(rows)
        self._spent += self._work[rows].sum()

    def seconds_left(self) -> float | None:
        elapsed = time.monotonic() - self._started
        return float(elapsed * max(self._total - self._spent, 0) / self._spent) if self._spent else None
