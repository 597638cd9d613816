"""Probes as the points of an experiment, so that they are stored, resumed and spread over workers."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpuqa.core.errors import GpuqaError
from gpuqa.core.workers.interface import Executor
from gpuqa.experiment.planning.plan import Plan, make_plan
from gpuqa.experiment.planning.sequences import PlannedClip
from gpuqa.experiment.preparing import first_refusal
from gpuqa.experiment.runner import run_plan
from gpuqa.experiment.store import load_run
from gpuqa.experiment.store.database import has_store, open_store
from gpuqa.experiment.store.ledger import Ledger
from gpuqa.experiment.work.clips import Clip
from gpuqa.targeting.request import Request, in_flags


class Encode(NamedTuple):
    per_frame: dict[str, np.ndarray]
    bitrate_kbps: float
    seconds: float
    note: str


class Wanted(NamedTuple):
    """One probe: a video's samples, or the whole, at one setting."""

    clips: Sequence[Clip]
    setting: float


@dataclass
class Prober:
    request: Request
    directory: Path
    executor: Executor
    backend: str = "auto"

    def __post_init__(self) -> None:
        self.notes: list[str] = []  # On stored probes that were measured again.
        self._plan: Plan | None = None  # Any file's: they differ only in their clips.
        with open_store(self.directory) if has_store(self.directory) else nullcontext() as store:
            self._frame_counts = dict(store.execute("SELECT * FROM frame_counts")) if store else {}

    def open(self, source: Path) -> tuple[Clip, list[str]]:
        """The whole video, checked against the encoder and the metric; and notes on it."""
        column = self.request.goal.column.name
        try:
            plan = make_plan(self.request.experiment(source), self._frame_counts, self.backend, skim=True)
        except GpuqaError as error:
            raise GpuqaError(in_flags(str(error))) from error
        if column not in plan.info.columns:
            raise GpuqaError(f"{source}: gets no {column}; choose from {', '.join(plan.info.columns)}")
        if refusal := first_refusal(plan, plan.points, self.executor):
            raise GpuqaError(f"{source}: {in_flags(refusal[1])}")
        self._plan = self._plan or plan
        return plan.clips[0].clip, [in_flags(note) for note in plan.info.notes]

    def stored_settings(self, clips: Sequence[Clip]) -> list[float]:
        """Those at which an earlier search left all these clips."""
        if not has_store(self.directory):
            return []
        settings = self.request.search.settings()
        plan = self._plan_of(Wanted(clips, setting) for setting in settings)
        with open_store(self.directory) as store:
            lacking = Ledger(store, plan, self.directory).missing()["rate"]
        return np.setdiff1d(settings, lacking).tolist()

    def measure(self, wanted: Sequence[Wanted], *, whole: bool) -> list[list[Encode] | str]:
        """For each probe its encodes, or why one failed."""
        plan = replace(self._plan_of(wanted), from_sources=whole)
        self.notes += run_plan(plan, self.directory, self.executor, self._frame_counts).notes
        run = load_run(self.directory)
        points = run.points.assign(probe=plan.points["probe"])
        found: list[list[Encode] | str] = []
        for (clips, _), (_, own) in zip(wanted, points.groupby("probe"), strict=True):
            if len(failed := own[own["status"] != "ok"]):
                found.append(in_flags(failed["error"].iloc[0]))
                continue
            facts = (
                run.per_frame_of(own.index),
                own["bitrate_kbps"],
                (one.seconds for one in clips),
                own["note"],
            )
            found.append([Encode(*each) for each in zip(*facts, strict=True)])
        return found

    def _plan_of(self, wanted: Iterable[Wanted]) -> Plan:
        assert self._plan is not None
        numbers: dict[str, tuple[int, Clip]] = {}
        rows = [
            (probe, numbers.setdefault(clip.description, (len(numbers), clip))[0], setting)
            for probe, (clips, setting) in enumerate(wanted)
            for clip in clips
        ]
        points = pd.DataFrame(rows, columns=["probe", "clip", "rate"]).assign(
            codec=0, setting=0, timed=False, keep_frames=True, keep_still=False
        )
        clips = [PlannedClip("source", "", None, clip) for _, clip in numbers.values()]
        return replace(self._plan, clips=clips, points=points)
