"""Running conversions and kernels over batches: on a GPU's stream, or on a bounded pool of CPU threads."""

import sys
from array import array
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from gpuqa_kernels.frames import ALL_DISTORTED

from gpuqa.metrics.runtime.pictures import Pictures
from gpuqa.metrics.runtime.plan import MetricPlan
from gpuqa.metrics.runtime.track import Outcome, Run, Track
from gpuqa.metrics.scores import Scores, Sums, global_scores
from gpuqa.video import FrameBatch, Match

# The pool holds two batches for each worker. Past this, workers share out each frame instead.
_BYTES_IN_FLIGHT = 1 << 29
# Each job costs up to a millisecond of Python, so only long batches are split. They overlap anyway.
_LEAST_JOB_BYTES = 1 << 24
_FIRST_CHECK = 50  # Samples above the peak are looked for at this frame, at twice this, and so on.

Work = list[tuple[Track, Run, bool]]  # With whether its frames are scored, or only neighbours.
Fetching = Mapping[int, tuple[Callable[[], FrameBatch], bool]]
Done = list[tuple[Track, list[Any]]]
Shared = defaultdict[Any, dict[Any, Any]]  # Room for work on the reference alone, for each picture of it.


class Scorer(ExitStack):
    """Scores any number of distorted videos, each by its plan, against one reference.

    It takes batches as they are stored. Each picture that a metric wants is made from them once.
    """

    def __init__(
        self,
        matches: Sequence[Match],
        plans: Sequence[MetricPlan],
        device: str,
        threads: int,
        needs_kernels: bool,
    ) -> None:
        super().__init__()
        self._plans, self._device, self._held = plans, device, dict[object, Any]()
        with ExitStack() as cleanup:
            cleanup.callback(self.close)
            self.tracks = [
                [
                    Track(part.on_cpu(match) if device == "cpu" else part, device, threads, self._hold)
                    for part in plan.pictures
                ]
                for match, plan in zip(matches, plans, strict=True)
            ]
            cleanup.pop_all()
        self.reference, *self.distorted = (
            Pictures(device, threads, needs_kernels) for _ in range(1 + len(plans))
        )
        for match, tracks, pictures in zip(matches, self.tracks, self.distorted, strict=True):
            for track in tracks:
                of_reference, of_distorted = track.plan.conversions(match)
                self.reference.want(track, of_reference, track.plan.planes_read(of_reference=True))
                pictures.want(track, of_distorted, track.plan.planes_read(of_reference=False))
        every = [track for tracks in self.tracks for track in tracks]
        self._frame_bytes, self._workers = max(track.plan.setup.format.frame_bytes for track in every), 1
        if device == "cpu" and all(track.concurrent and track.plan.calls for track in every):
            self._workers = max(
                1, min(threads, _BYTES_IN_FLIGHT // (2 * (1 + len(every)) * self._frame_bytes))
            )
        self._threads = -(-threads // self._workers)
        self._pool = ThreadPoolExecutor(self._workers, "gpuqa-metrics") if self._workers > 1 else None
        # Workers convert their own frames, unless something else needs those too.
        is_independent = not any(track.earlier or track.streams for track in every)
        self._may_defer = bool(self._pool) and is_independent and any(match.converts for match in matches)
        for pictures in (self.reference, *self.distorted) if self._may_defer else ():
            pictures.use_threads(self._threads)
        self._running: deque[Future[Done]] = deque()
        self._latest: dict[Track, list[Run]] = {}  # Single frames, the newest first.
        self._numbers = [array("q") for _ in plans]
        if self._pool:
            self.callback(self._pool.shutdown, cancel_futures=True)

    def _hold(self, key: object, open_resource: Callable[[], AbstractContextManager[Any]]) -> Any:
        if key not in self._held:
            self._held[key] = self.enter_context(open_resource())
        return self._held[key]

    def update(self, ref: FrameBatch, dists: Fetching) -> None:
        """Take the next frames of some videos. Each has a way to fetch them, and whether to score them.

        The work may outlast the call. If the device runs out of memory, nothing is recorded.
        """
        if self._may_defer and all(
            self.tracks[index][0].scored for index in dists
        ):  # The kernels are chosen.
            fetched = {index: (fetch(), scored) for index, (fetch, scored) in dists.items()}
            self._submit(partial(self._convert_and_compute, ref, fetched), (1 + len(dists)) * len(ref))
        else:
            self._convert_and_submit(ref, dists)
        for index, (_, scored) in dists.items():
            self._numbers[index].extend(ref.numbers if scored else ())
            for track in self.tracks[index]:
                self._count(track, len(ref), scored)

    def _convert_and_compute(self, ref: FrameBatch, dists: Mapping[int, tuple[FrameBatch, bool]]) -> Done:
        done, reference_for = list[tuple[Track, list[Any]]](), self.reference.of(ref)
        shared: Shared = defaultdict(dict)
        for index, (dist, scored) in dists.items():
            distorted_for = self.distorted[index].of(dist)
            work = [
                (track, Run(reference_for(track), distorted_for(track)), scored)
                for track in self.tracks[index]
            ]
            done += self._compute(work, shared, len(dists))
        return done

    def _convert_and_submit(self, ref: FrameBatch, dists: Fetching) -> None:
        count = step = len(ref)
        if self._pool and count > 1:
            step = max(-(-count // self._workers), -(-_LEAST_JOB_BYTES // self._frame_bytes))
        # Kernels can share more where all videos are at hand, which for single frames costs little memory.
        is_gathered = self._pool or (self._device == "cpu" and count == 1)
        jobs: dict[tuple[int, int], Work] = defaultdict(list)
        shared: Shared = defaultdict(dict)
        done: Done = []
        latest, reference_for = {}, self.reference.of(ref)
        for index, (fetch, scored) in dists.items():
            distorted_for = self.distorted[index].of(fetch())
            for track in self.tracks[index]:
                whole = Run(reference_for(track), distorted_for(track))
                track.make_room()
                if track.earlier:
                    before = self._latest.get(track) or [_blank(whole)] * track.earlier
                    whole = whole._replace(before=before)
                    latest[track] = [*map(self._kept, whole.frames_before(count))]
                if is_gathered:
                    for start in range(0, count, step):
                        stop = min(start + step, count)
                        run = whole.part(start, stop)._replace(before=whole.frames_before(start))
                        jobs[start, stop].append((track, run, scored))
                else:
                    done += self._compute([(track, whole, scored)], shared, len(dists))
                for stream in track.streams.values():
                    stream.update(whole.ref, whole.dist, first_frame=len(track.scored))
            del distorted_for, whole  # So that many videos need room on the device for only one.
        for (start, stop), work in jobs.items():
            job = partial(self._compute, work, defaultdict(dict), len(dists))
            if self._pool:
                self._submit(job, (1 + len(work)) * (stop - start))
            else:
                done += job()
        self._latest |= latest
        self._record(done)

    def _submit(self, job: Callable[[], Done], frames: int) -> None:
        """`frames` is how many it holds, of all videos."""
        assert self._pool is not None
        self._running.append(self._pool.submit(job))
        fitting = _BYTES_IN_FLIGHT // (frames * self._frame_bytes)
        self._collect(leave=max(self._workers, min(fitting, 2 * self._workers)))

    def _kept(self, frame: Run) -> Run:
        """A device's frame is copied, since its buffers may be filled again."""
        return frame if self._device == "cpu" else _mapped(frame, _copy)

    def _compute(self, work: Work, shared: Shared, videos: int) -> Done:
        with sys.modules["torch"].no_grad() if not self._pool and "torch" in sys.modules else nullcontext():
            done = []
            for track, run, scored in work if len(work) > 1 else ():
                if scored:
                    shared[self.reference.converters[track]].setdefault(ALL_DISTORTED, []).append(
                        run.dist.planes
                    )
            for track, run, scored in work:
                room = shared[self.reference.converters[track]] if videos > 1 else None
                done.append((track, track.compute(run, scored, self._threads, room)))
            return done

    def _count(self, track: Track, frames: int, scored: bool) -> None:
        before = len(track.scored)
        track.scored += bytes([scored]) * frames
        # A wrong depth should not cost a whole film's time. A look waits for the work, so they get rarer.
        is_due = (before // _FIRST_CHECK).bit_length() < (len(track.scored) // _FIRST_CHECK).bit_length()
        if is_due and track.plan.range_checks and any(track.scored):
            self._collect(leave=0)
            track.sums()

    def _collect(self, leave: int) -> None:
        while len(self._running) > leave:
            # A failed job stays first in line, so that no later call can pass over the gap.
            self._record(self._running[0].result())
            self._running.popleft()

    def _record(self, done: Done) -> None:
        for track, results in done:
            if self._may_defer:
                track.make_room()
            track.record(results)

    def finish(self, index: int) -> Scores:
        self._collect(leave=0)
        columns, numbers = self._plans[index].columns, np.array(self._numbers[index], np.int64)
        per_frame, found = {column.name: np.empty(0) for column in columns}, dict[str, Outcome]()
        for track in self.tracks[index] if len(numbers) else ():
            for name, outcome in track.outcomes():
                found[name] = found[name].worse(outcome) if name in found else outcome
        sums, pooled = Sums(), dict[str, float]()
        for name, outcome in found.items():
            per_frame |= outcome.per_frame
            if outcome.recipe.open_stream:
                pooled |= outcome.pooled
            elif any(column.has_global for column in outcome.recipe.columns):
                sums[name] = outcome.sums
                pooled |= global_scores(name, outcome.recipe, outcome.sums)
        return Scores(columns, per_frame, numbers, sums, pooled)


def _blank(run: Run) -> Run:
    """What comes before a video's first frame."""
    ref, dist, _ = _mapped(run.part(0, 1), _zeros)
    return Run(replace(ref, numbers=()), dist)


def _mapped(run: Run, change: Callable[[Any], Any]) -> Run:
    ref, dist = (replace(side, planes=tuple(map(change, side.planes))) for side in (run.ref, run.dist))
    return Run(ref, dist)


def _zeros(plane: Any) -> Any:
    return np.zeros_like(plane) if isinstance(plane, np.ndarray) else plane.new_zeros(plane.shape)


def _copy(plane: Any) -> Any:
    return plane if plane.is_meta else plane.clone()
