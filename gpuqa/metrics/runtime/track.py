"""One distorted video's part in a scoring: its kernels, its sums so far, and at the end its scores."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from gpuqa_kernels.constants import HIGHEST_SAMPLE
from gpuqa_kernels.frames import Frames

from gpuqa.core.errors import GpuqaError
from gpuqa.metrics.interface import Call
from gpuqa.metrics.runtime.choice import Choice, Samples, candidate_backends, choose_kernels
from gpuqa.metrics.runtime.failures import reported
from gpuqa.metrics.runtime.plan import Plan
from gpuqa.metrics.runtime.streams import RunningStream
from gpuqa.metrics.runtime.sums import Sums, SumsLog
from gpuqa.video.batch import FrameBatch


class Run(NamedTuple):
    """Consecutive frames, and for each of them the frame before, the one before that, and so on."""

    ref: FrameBatch
    dist: FrameBatch
    earlier: Sequence["Run"] = ()


class Scores(NamedTuple):
    """By column: a value for each scored frame, and `global` where the column has one."""

    per_frame: dict[str, np.ndarray]
    pooled: dict[str, float]


class _Pass:
    """One kernel on some planes."""

    def __init__(self, choice: Choice) -> None:
        self.choice, self.logs = choice, [SumsLog() for _ in choice.calls]
        self.earlier = max(call.operation.earlier_frames(call.options) for call in choice.calls)
        self.reference_only = all(call.operation.reads == "ref" for call in choice.calls)
        self.key = tuple(call.key for call in choice.calls)
        self._state: dict[str, Any] = {}

    def frames(self, run: Run, threads: int, shared: dict[Any, Any] | None) -> Frames:
        (ref, dist, earlier), planes = run, self.choice.calls[0].planes
        return Frames(
            [ref.planes[at] for at in planes], [dist.planes[at] for at in planes],
            ref.format.peak, self.choice.options, threads,
            [self.frames(each, threads, None) for each in earlier[: self.earlier]],
            self._state, shared, ref.numbers, ref.seconds, ref.colour,
        )  # fmt: skip


class Track:
    def __init__(self, plan: Plan, device: str, threads: int, cleanup: ExitStack) -> None:
        self.plan, video, named = plan, plan.setup.format, plan.setup.backend
        backends, samples = candidate_backends(named, device), Samples(device, video.dtype.name, video.bits)
        choices = choose_kernels([*plan.calls, *plan.range_checks], backends, samples, threads)
        self._passes = [_Pass(choice) for choice in choices]
        self.earlier = max((each.earlier for each in self._passes), default=0)
        self.concurrent = all(choice.backend.concurrent for choice in choices)
        self.scored = bytearray()  # For each frame given: whether it is scored, or only a neighbour.
        self.streams: dict[str, RunningStream] = {}
        self.backends: dict[str, str] = {}
        self._notes = list(plan.notes)
        ran = {call.key: choice.backend.name for choice in choices for call in choice.calls}
        for name, recipe in plan.recipes.items():
            if recipe.open_stream:
                running = self.streams[name] = RunningStream(name, recipe, threads)
                cleanup.callback(running.stream.close)
                self.backends[name] = getattr(running.stream, "backend", "torch")
                continue
            used = self.backends[name] = "+".join(dict.fromkeys(ran[call.key] for call in recipe.calls))
            if named not in ("auto", used):
                self._notes.append(f"{name} runs on {used}: {named} has no working kernel for it")

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        given = {name: recipe.settings for name, recipe in self.plan.recipes.items()}
        given |= {name: getattr(each.stream, "settings", given[name]) for name, each in self.streams.items()}
        return {name: dict(options) for name, options in given.items() if options}

    @property
    def notes(self) -> list[str]:
        return [
            *self._notes,
            *(n for each in self.streams.values() for n in getattr(each.stream, "notes", ())),
        ]

    def compute(self, run: Run, scored: bool, threads: int, shared: dict[Any, Any] | None) -> list[Any]:
        """Each pass's sums; None for one that a mere neighbour does not need. Nothing is recorded."""
        results: list[list[Sums] | None] = []
        for each in self._passes:
            if not (scored or each.earlier):
                results.append(None)
            elif shared is None or not each.reference_only:
                results.append(each.choice.run(each.frames(run, threads, shared)))
            else:  # Videos that began at other frames have other earlier ones.
                key = each.key, *(tuple(before.ref.numbers) for before in run.earlier)
                if key not in shared:
                    shared[key] = each.choice.run(each.frames(run, threads, shared))
                results.append(shared[key])
        return results

    def make_room(self) -> None:
        for each in self._passes:
            for log in each.logs:
                log.make_room()

    def record(self, results: Sequence[list[Sums] | None]) -> None:
        for each, tables in zip(self._passes, results, strict=True):
            for log, sums in zip(each.logs, tables or (), strict=False):
                log.append(sums)

    def sums(self) -> dict[Any, np.ndarray]:
        """By call, with a row for every frame given. A neighbour that was passed over repeats another row."""
        scored = np.frombuffer(bytes(self.scored), bool)
        rows = slice(None) if scored.all() else (np.cumsum(scored) - 1).clip(min=0)
        sums = {
            key: log.gather()[slice(None) if each.earlier else rows]
            for each in self._passes
            for key, log in zip(each.key, each.logs, strict=True)
        }
        if checks := self.plan.range_checks:
            self._refuse_samples_above_peak([sums[call.key][scored, HIGHEST_SAMPLE] for call in checks])
        return sums

    def _refuse_samples_above_peak(self, by_plane: list[np.ndarray]) -> None:
        highest, video = np.max(by_plane, axis=0), self.plan.setup.format
        if (above := np.flatnonzero(highest > video.peak)).size:
            raise GpuqaError(
                f"scored frame {above[0]} has a sample of {highest[above[0]]}, above the {video.bits}-bit "
                f"peak of {video.peak}; check the inputs' depth and byte order (--pix-fmt for raw video)"
            )

    def finish(self) -> Scores:
        scored, scores = np.frombuffer(bytes(self.scored), bool), Scores({}, {})
        if not scored.any():
            return Scores({column.name: np.empty(0) for column in self.plan.columns}, {})
        sums = self.sums()
        for name, recipe in self.plan.recipes.items():
            tables = _tables(sums, recipe.calls)
            with reported(name):
                values = self.streams[name].finish() if name in self.streams else recipe.score(tables)
                scores.per_frame.update({each.name: values[each.name][scored] for each in recipe.columns})
                if pooled := [each.name for each in recipe.columns if each.has_global and tables]:
                    of_mean = recipe.score([table[scored].mean(0, keepdims=True) for table in tables])
                    scores.pooled.update({column: float(of_mean[column][0]) for column in pooled})
                elif name in self.streams and (pool := getattr(self.streams[name].stream, "pooled", None)):
                    scores.pooled.update(pool(scored))
        return scores


def _tables(sums: Mapping[Any, np.ndarray], calls: Sequence[Call]) -> list[np.ndarray]:
    return [sums[call.key].astype(np.float64) for call in calls]
