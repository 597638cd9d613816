"""The metrics that one distorted video gets on one kind of picture: their kernels, and their sums so far."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gpuqa_kernels.constants import HIGHEST_SAMPLE
from gpuqa_kernels.frames import Frames

from gpuqa.core import GpuqaError, Message
from gpuqa.metrics.interface import Recipe
from gpuqa.metrics.pooling import badness
from gpuqa.metrics.runtime.plan import PicturePlan
from gpuqa.metrics.runtime.streams import RunningStream
from gpuqa.operations import (
    ChosenKernel,
    Samples,
    Sums,
    SumsLog,
    candidate_backends,
    choose_kernels,
    naming_failures,
)
from gpuqa.video import FrameBatch

# Opens a resource unless one of that key is open already, and keeps it until the scoring ends.
Hold = Callable[[object, Callable[[], AbstractContextManager[Any]]], Any]


class Run(NamedTuple):
    """Consecutive frames, and the single frames that came before them, the newest first."""

    ref: FrameBatch
    dist: FrameBatch
    before: Sequence["Run"] = ()

    def part(self, start: int, stop: int) -> "Run":
        return self if stop - start == len(self.ref) else Run(self.ref[start:stop], self.dist[start:stop])

    def frames_before(self, start: int) -> list["Run"]:
        """What `before` is for a part that begins at `start`."""
        own = [self.part(at, at + 1)._replace(before=()) for at in range(start)[::-1][: len(self.before)]]
        return [*own, *self.before][: len(self.before)]


class Outcome(NamedTuple):
    """What one metric found in the scored frames. `pooled` is what a stream says of them all."""

    recipe: Recipe
    per_frame: dict[str, np.ndarray]
    sums: list[np.ndarray]
    pooled: dict[str, float]

    def worse(self, other: "Outcome") -> "Outcome":
        """Frame by frame, by the first column, of the same pictures on two backgrounds."""
        main = self.recipe.columns[0]
        own, others = (badness(main.direction, outcome.per_frame[main.name]) for outcome in (self, other))
        is_kept = own >= others
        return Outcome(
            self.recipe,
            {
                name: np.where(is_kept, values, other.per_frame[name])
                for name, values in self.per_frame.items()
            },
            [np.where(is_kept[:, None], *tables) for tables in zip(self.sums, other.sums, strict=True)],
            self.pooled if own.mean() >= others.mean() else other.pooled,
        )


class _Pass:
    """One kernel on some planes."""

    def __init__(self, choice: ChosenKernel, fps: float | None, resource: Any) -> None:
        self._fps, self._resource = fps, resource
        self.choice, self.logs = choice, [SumsLog() for _ in choice.calls]
        self.earlier = max(call.operation.earlier_frames(call.options) for call in choice.calls)
        self.reference_only = all(call.operation.reads == "ref" for call in choice.calls)
        self.key = tuple(call.key for call in choice.calls)
        self._state: dict[str, Any] = {}

    def run(self, run: Run, threads: int, shared: dict[Any, Any] | None) -> list[list[Sums]]:
        """Each call's sums, for each part of the run. Earlier frames are views, so the first go singly."""
        count, reach, tables = len(run.ref), self.earlier, []
        for start, stop in itertools.pairwise([*range(min(reach + 1, count)), count]):
            earlier = [
                self._frames(
                    run.part(start - age, stop - age) if age <= start else run.before[age - start - 1]
                )
                for age in range(1, reach + 1)
            ]
            # Work on the reference is shared by kernels that are given the same frames.
            room = shared if shared is None or stop - start == count else shared.setdefault((start, stop), {})
            tables.append(self.choice.run(self._frames(run.part(start, stop), threads, earlier, room)))
        return tables

    def _frames(
        self, run: Run, threads: int = 1, earlier: Sequence[Frames] = (), shared: dict[Any, Any] | None = None
    ) -> Frames:
        ref, dist, planes = run.ref, run.dist, self.choice.calls[0].planes
        return Frames(
            [ref.planes[at] for at in planes], [dist.planes[at] for at in planes],
            ref.format.peak, self.choice.options, threads, earlier,
            self._state, shared, ref.numbers, ref.seconds, ref.colour, self._fps, self._resource,
        )  # fmt: skip


class Track:
    def __init__(self, plan: PicturePlan, device: str, threads: int, hold: Hold) -> None:
        self.plan, video, named = plan, plan.setup.format, plan.setup.backend
        backends, samples = candidate_backends(named, device), Samples(device, video.dtype.name, video.bits)
        choices, self._passes = choose_kernels(plan.calls, backends, samples, threads), list[_Pass]()
        for choice in choices:
            operation, _, options = call = choice.calls[-1]
            with naming_failures(operation.name):  # All planes and videos share one resource.
                resource = hold(call._replace(planes=()).key, partial(operation.opened, options, device))
            self._passes.append(_Pass(choice, plan.setup.known_fps, resource))
        self.earlier = max((kernel.earlier for kernel in self._passes), default=0)
        self.concurrent = all(choice.backend.concurrent for choice in choices)
        self.scored = bytearray()  # For each frame given: whether it is scored, or only a neighbour.
        self.streams: dict[str, RunningStream] = {}
        self.backends: dict[str, str] = {}
        self._notes: list[Message] = []
        ran = {call.key: choice.backend.name for choice in choices for call in choice.calls}
        for name, recipe in plan.recipes.items():
            if recipe.open_stream:
                running = self.streams[name] = RunningStream(name, recipe, threads, device)
                hold(running, partial(closing, running.stream))
                self.backends[name] = getattr(running.stream, "backend", "torch")
                continue
            used = self.backends[name] = "+".join(dict.fromkeys(ran[call.key] for call in recipe.calls))
            if named not in ("auto", used):
                note = "{metric} runs on {used}: {named} has no working kernel for it"
                self._notes.append(Message("other_backend", None, note, metric=name, used=used, named=named))

    @property
    def notes(self) -> list[Message]:
        of_streams = (
            note for running in self.streams.values() for note in getattr(running.stream, "notes", ())
        )
        return [*self._notes, *map(Message.of, of_streams)]

    def compute(self, run: Run, scored: bool, threads: int, shared: dict[Any, Any] | None) -> list[Any]:
        """Each pass's sums; none for a pass that a mere neighbour does not need. Nothing is recorded."""
        results: list[list[list[Sums]]] = []
        for kernel in self._passes:
            if not (scored or kernel.earlier):
                results.append([])
            elif shared is None or not kernel.reference_only:
                results.append(kernel.run(run, threads, shared))
            else:  # Videos that began at other frames have other earlier ones.
                key = kernel.key, *(tuple(frame.ref.numbers) for frame in run.before)
                if key not in shared:
                    shared[key] = kernel.run(run, threads, shared)
                results.append(shared[key])
        return results

    def make_room(self) -> None:
        for kernel in self._passes:
            for log in kernel.logs:
                log.make_room()

    def record(self, results: Sequence[list[list[Sums]]]) -> None:
        for kernel, parts in zip(self._passes, results, strict=True):
            for tables in parts:
                for log, sums in zip(kernel.logs, tables, strict=True):
                    log.append(sums)

    def sums(self) -> dict[Any, np.ndarray]:
        """By call, with a row for every frame given. A neighbour that was passed over repeats another row."""
        scored = np.frombuffer(bytes(self.scored), bool)
        rows = slice(None) if scored.all() else (np.cumsum(scored) - 1).clip(min=0)
        sums = {
            key: log.gather()[slice(None) if kernel.earlier else rows]
            for kernel in self._passes
            for key, log in zip(kernel.key, kernel.logs, strict=True)
        }
        if checks := self.plan.range_checks:
            self._refuse_samples_above_peak([sums[call.key][scored, HIGHEST_SAMPLE] for call in checks])
        return sums

    def _refuse_samples_above_peak(self, by_plane: list[np.ndarray]) -> None:
        highest, video = np.max(by_plane, axis=0), self.plan.setup.format
        if (above := np.flatnonzero(highest > video.peak)).size:
            refusal = (
                "scored frame {frame} has a sample of {sample}, above the {video.bits}-bit peak of "
                "{video.peak}; check the inputs' depth and byte order (--pix-fmt for raw video)"
            )
            frame, sample = int(above[0]), int(highest[above[0]])
            raise GpuqaError(Message("above_peak", None, refusal, frame=frame, sample=sample, video=video))

    def outcomes(self) -> Iterator[tuple[str, Outcome]]:
        """By metric. At least one frame must have been scored."""
        scored, sums = np.frombuffer(bytes(self.scored), bool), self.sums()
        for name, recipe in self.plan.recipes.items():
            tables = [sums[call.key].astype(np.float64) for call in recipe.calls]
            running = self.streams.get(name)
            with naming_failures(name):
                values = running.finish() if running else recipe.score(tables)
                per_frame = {column.name: values[column.name][scored] for column in recipe.columns}
                pool = running and getattr(running.stream, "pooled", None)
                pooled = pool(scored) if pool else {}
            yield name, Outcome(recipe, per_frame, [table[scored] for table in tables], pooled)
