"""Running kernels over batches: at once on a GPU's stream, or on a bounded pool of CPU threads."""

import itertools
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from gpuqa.core.errors import GpuqaError
from gpuqa.core.machine import core_count
from gpuqa.metrics.runtime.plan import Plan
from gpuqa.metrics.runtime.track import Run, Scores, Track
from gpuqa.video.batch import FrameBatch

# The pool holds two batches for each worker. Past this, workers share out each frame instead.
_BYTES_IN_FLIGHT = 1 << 29
# Each job costs up to a millisecond of Python, so only long batches are split. They overlap anyway.
_LEAST_JOB_BYTES = 1 << 24
_EARLY_CHECK_FRAME = 50

Work = list[tuple[Track, Run, bool]]  # With whether its frames are scored, or only neighbours.
Done = list[tuple[Track, list[Any]]]


class Scorer(ExitStack):
    """Scores any number of distorted videos, each by its plan, against one reference of their format."""

    def __init__(self, plans: Sequence[Plan], device: str, threads: int | None) -> None:
        super().__init__()
        threads = core_count() if threads is None else threads
        if threads < 1:
            raise GpuqaError(f"cannot score on {threads} threads; give 1 or more")
        with ExitStack() as cleanup:
            self.tracks = [Track(plan, device, threads, cleanup) for plan in plans]
            self.push(cleanup.pop_all())
        self._device, self._frame_bytes, self._workers = device, plans[0].setup.format.frame_bytes, 1
        if device == "cpu" and all(track.concurrent and track.plan.calls for track in self.tracks):
            self._workers = max(
                1, min(threads, _BYTES_IN_FLIGHT // (2 * (1 + len(plans)) * self._frame_bytes))
            )
        self._threads = -(-threads // self._workers)
        self._pool = ThreadPoolExecutor(self._workers, "gpuqa-metrics") if self._workers > 1 else None
        self._running: deque[Future[Done]] = deque()
        self._latest: dict[Track, list[Run]] = {}  # Single frames, the newest first.
        if self._pool:
            self.callback(self._pool.shutdown, cancel_futures=True)

    def update(self, ref: FrameBatch, dists: Mapping[int, tuple[Callable[[], FrameBatch], bool]]) -> None:
        """Take the next frames of some videos. Each has a way to fetch them, and whether to score them.

        The work may outlast the call. If the device runs out of memory, nothing is recorded.
        """
        count = step = len(ref)
        if self._pool and count > 1:
            step = max(-(-count // self._workers), -(-_LEAST_JOB_BYTES // self._frame_bytes))
        jobs: dict[tuple[int, int], Work] = {}
        shared: dict[tuple[int, int], dict[Any, Any]] = {}
        done: Done = []
        latest = {}
        for index, (fetch, scored) in dists.items():
            track, whole = self.tracks[index], Run(ref, fetch())
            track.make_room()
            before = self._latest.get(track) or [_mapped(whole, _zeros) for _ in range(track.earlier)]
            for span, run in _runs(whole, before, step):
                if self._pool:
                    jobs.setdefault(span, []).append((track, run, scored))
                else:
                    done += self._compute([(track, run, scored)], shared.setdefault(span, {}), len(dists))
            for stream in track.streams.values():
                stream.update(whole.ref, whole.dist, first_frame=len(track.scored))
            if before:
                newest = [_part(whole, at, at + 1) for at in range(count - 1, -1, -1)[: len(before)]]
                # A device's buffers may be filled again once this call returns.
                kept = newest if self._device == "cpu" else [_mapped(one, _copy) for one in newest]
                latest[track] = [*kept, *before][: len(before)]
            del whole, run  # So that many videos need room on the device for only one.
        self._latest |= latest
        self._record(done)
        for span in sorted(jobs) if self._pool else ():
            self._running.append(self._pool.submit(self._compute, jobs[span], {}, len(dists)))  # type: ignore[union-attr]
            fitting = _BYTES_IN_FLIGHT // ((1 + len(dists)) * self._frame_bytes * (span[1] - span[0]))
            self._collect(leave=max(self._workers, min(fitting, 2 * self._workers)))
        for index, (_, scored) in dists.items():
            self._count(self.tracks[index], count, scored)

    def _compute(self, work: Work, shared: dict[Any, Any], videos: int) -> Done:
        with sys.modules["torch"].no_grad() if not self._pool and "torch" in sys.modules else nullcontext():
            room = shared if videos > 1 else None
            return [(track, track.compute(run, scored, self._threads, room)) for track, run, scored in work]

    def _count(self, track: Track, frames: int, scored: bool) -> None:
        track.scored += bytes([scored]) * frames
        due = len(track.scored) - frames < _EARLY_CHECK_FRAME <= len(track.scored)
        if due and self._device == "cpu" and track.plan.range_checks and any(track.scored):
            self._collect(leave=0)
            track.sums()  # A wrong depth shows at once, and should not cost a whole film's time.

    def _collect(self, leave: int) -> None:
        while len(self._running) > leave:
            # A failed job stays first in line, so that no later call can pass over the gap.
            self._record(self._running[0].result())
            self._running.popleft()

    def _record(self, done: Done) -> None:
        for track, results in done:
            track.record(results)

    def finish(self, index: int) -> Scores:
        self._collect(leave=0)
        return self.tracks[index].finish()


def _runs(whole: Run, before: Sequence[Run], step: int) -> Iterator[tuple[tuple[int, int], Run]]:
    """The batch in runs whose earlier frames are views too. Those that reach `before` it go singly."""
    count, reach = len(whole.ref), len(before)
    for start, stop in itertools.pairwise([*range(min(reach, count)), *range(reach, count, step), count]):
        ages = range(1, reach + 1)
        earlier = [
            _part(whole, start - age, stop - age) if age <= start else before[age - start - 1] for age in ages
        ]
        yield (start, stop), _part(whole, start, stop)._replace(earlier=earlier)


def _part(run: Run, start: int, stop: int) -> Run:
    return run if stop - start == len(run.ref) else Run(run.ref[start:stop], run.dist[start:stop])


def _mapped(run: Run, change: Callable[[Any], Any]) -> Run:
    """The first frame, with each plane changed."""
    ref, dist = (replace(side, planes=tuple(map(change, side.planes))) for side in _part(run, 0, 1)[:2])
    return Run(replace(ref, numbers=()) if change is _zeros else ref, dist)


def _zeros(plane: Any) -> Any:
    return np.zeros_like(plane) if isinstance(plane, np.ndarray) else plane.new_zeros(plane.shape)


def _copy(plane: Any) -> Any:
    return plane.clone()
