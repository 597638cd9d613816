"""The steps before any encode, which a run and a dry run share."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from gpuqa.core import INTERNAL, GpuqaError, StrPath, about, check_outputs
from gpuqa.experiment.config.reading import Experiment, load_experiment
from gpuqa.experiment.config.schema import in_keys
from gpuqa.experiment.planning.diagnosis import plan_diagnosis
from gpuqa.experiment.planning.plan import RunPlan, make_plan
from gpuqa.experiment.run_info import DIAGNOSIS_NAME
from gpuqa.experiment.store.database import STORE_NAME, has_store, open_store
from gpuqa.experiment.store.kept_streams import STREAMS_NAME
from gpuqa.experiment.store.ledger import Ledger
from gpuqa.jobs import Executor
from gpuqa.points import first_refusal

ExperimentLike = Experiment | StrPath | Mapping[str, Any]


class Prepared(NamedTuple):
    plan: RunPlan
    missing: pd.DataFrame  # The rows of the plan still to measure.
    encodes: int  # All that the plan needs. Points that differ only in name share one.
    frame_counts: dict[str, int]


def as_experiment(given: ExperimentLike) -> Experiment:
    if isinstance(given, str | os.PathLike):
        return load_experiment(given)
    return given if isinstance(given, Experiment) else Experiment.from_dict(given)


def prepare_diagnosis(
    experiment: Experiment, run: Prepared, out: Path | None, executor: Executor, backend: str
) -> Prepared:
    """As `prepare`, for the probes of `diagnose`. `out` is the run's folder."""
    with about(experiment.label):
        plan = plan_diagnosis(experiment, run.plan, executor, backend)
    folder = out and out / DIAGNOSIS_NAME
    if folder:
        check_outputs([(folder / STORE_NAME, INTERNAL)])
    with open_store(folder) if folder and has_store(folder) else nullcontext() as connection:
        ledger = Ledger(connection, plan, folder)
        return Prepared(plan, ledger.missing(), ledger.distinct_keys, {})


def prepare(
    experiment: Experiment, out: Path | None, executor: Executor, backend: str, retime: bool
) -> Prepared:
    """Plan, and check all that can be checked. Nothing is written."""
    keeps = experiment.config.keep_streams
    if out:
        check_outputs(
            [(out / STORE_NAME, INTERNAL), (out / STREAMS_NAME / "stream" if keeps else None, INTERNAL)]
        )
    with open_store(out) if out and has_store(out) else nullcontext() as connection:
        frame_counts = dict(connection.execute("SELECT * FROM frame_counts")) if connection else {}
        try:
            plan = make_plan(experiment, frame_counts, backend)
        except GpuqaError as error:
            raise GpuqaError(in_keys(error.message)) from error
        ledger = Ledger(connection, plan, out)
        missing = ledger.missing(retime=retime)
        plan.info.notes.extend(ledger.notes(missing))
    if refusal := first_refusal(
        plan.checks(plan.points if ledger.holds_unchecked_points else missing), executor
    ):
        raise GpuqaError("{}: codec {}: {}".format(experiment.label, *refusal))
    return Prepared(plan, missing, ledger.distinct_keys, frame_counts)
