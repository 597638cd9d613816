"""Encoding and scoring probes on workers, and keeping them for later searches."""

import itertools
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gpuqa.core import GpuqaError, Message
from gpuqa.encoders import merge_options
from gpuqa.jobs import Executor, Failure, KnownFile
from gpuqa.points import (
    CheckTask,
    Clip,
    OptionFiles,
    PointTask,
    RateKind,
    Scoring,
    SourceOptions,
    check_assumed_rate,
    encoder_setting,
    first_refusal,
    open_clip,
    plan_scoring,
)
from gpuqa.targeting.request import Request
from gpuqa.targeting.store import Encode, ProbeStore


class Wanted(NamedTuple):
    """One probe: a video's samples, or the whole, at one setting."""

    clips: Sequence[Clip]
    setting: float


class Prober:
    def __init__(
        self, request: Request, store: ProbeStore, executor: Executor, backend: str = "auto"
    ) -> None:
        self.request, self._store, self._executor, self._backend = request, store, executor, backend
        setting = replace(
            encoder_setting(request.encoder),
            options=merge_options(request.options, {}),
            rate_kind=RateKind.QUALITY,
        )
        self._setting = OptionFiles(Path.cwd()).attach(setting)
        self._scorings: dict[str, Scoring] = {}  # By the digest of the source.

    def open(self, source: Path) -> tuple[Clip, list[str]]:
        """The whole video, checked against the encoder and the metric; and notes on it."""
        request, pairing = self.request, dict(self.request.reading)
        options = SourceOptions(
            **{name: pairing.pop(name) for name in SourceOptions._fields if name in pairing}
        )
        file = KnownFile.of(source.absolute())
        clip = open_clip(file, options, pairing, self._store.frame_counts, skim=True)
        scoring, columns = plan_scoring(
            [request.goal.metric],
            request.metric_options,
            [clip],
            self._backend,
            lambda name: Path(name).absolute(),
        )
        check_assumed_rate(clip, [self._setting], scoring)
        if (wanted := request.goal.column) not in columns:
            raise GpuqaError(
                f"{source}: gets no {wanted.name}; choose from {', '.join(column.name for column in columns)}"
            )
        ends = sorted(set(request.search.settings()[[0, -1]].tolist()))
        if refusal := first_refusal([CheckTask(request.encoder, self._setting, clip, ends)], self._executor):
            raise GpuqaError(f"{source}: {refusal[1]}")
        self._scorings[file.sha256] = scoring
        return clip, [*clip.source_notes, *scoring.notes]

    def _task(self, clip: Clip, setting: float, row: int = 0, whole: bool = False) -> PointTask:
        assert clip.source is not None
        scoring = self._scorings[clip.source.file.sha256]
        return PointTask(
            row, clip, self._setting, float(setting), scoring, keep_frames=True, from_source=whole
        )

    def stored_settings(self, clips: Sequence[Clip]) -> list[float]:
        """Those at which an earlier search left all these clips."""
        settings = self.request.search.settings().tolist()
        return [
            setting
            for setting in settings
            if all(self._store.find(self._task(clip, setting)) for clip in clips)
        ]

    def measure(self, wanted: Sequence[Wanted], *, whole: bool) -> list[list[Encode] | Message]:
        """For each probe its encodes, or why one failed."""
        rows = itertools.count()
        probes = [
            [self._task(clip, setting, next(rows), whole) for clip in clips] for clips, setting in wanted
        ]
        found: dict[int, Encode | Message | None] = {
            task.row: self._store.find(task) for tasks in probes for task in tasks
        }
        with closing(
            self._executor.run(task for tasks in probes for task in tasks if not found[task.row])
        ) as results:
            for task, result in itertools.chain.from_iterable(results):
                if isinstance(result, Failure) and result.fatal:
                    raise GpuqaError(result.message)
                found[task.row] = (
                    result.message if isinstance(result, Failure) else self._store.add(task, result)
                )
        outcomes: list[list[Encode] | Message] = []
        for own in ([found[task.row] for task in tasks] for tasks in probes):
            errors = [outcome for outcome in own if isinstance(outcome, Message)]
            outcomes.append(
                errors[0] if errors else [outcome for outcome in own if isinstance(outcome, Encode)]
            )
        return outcomes
