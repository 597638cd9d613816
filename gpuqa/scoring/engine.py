"""Batching the steps of a pairing and passing them through the metrics."""

import gc
from array import array
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np

from gpuqa.core.errors import GpuError
from gpuqa.metrics.runtime.failures import is_device_full, reported
from gpuqa.metrics.runtime.plan import Plan
from gpuqa.metrics.runtime.scorer import Scorer
from gpuqa.metrics.runtime.track import Scores
from gpuqa.video.batch import FrameBatch
from gpuqa.video.devices.batches import make_stager
from gpuqa.video.devices.stager import Stager
from gpuqa.video.pairing.distorted import Pair


class BatchLimit:
    """The most frames that a device is given at once. It halves when the device has no room.

    A batch grows beyond `copied` frames only while it needs no copy.
    """

    def __init__(self, frames: int, device: object, copied: int | None = None) -> None:
        self.frames, self._first, self._device = frames, frames, device
        self.copied = copied or frames

    def run(self, count: int, score: Callable[[int, int], None]) -> None:
        """Call `score` on runs that cover `count` frames. A call that fails must have recorded nothing."""
        start = 0
        while start < count:
            stop = min(start + self.frames, count)
            try:
                score(start, stop)
                start = stop
                continue
            except RuntimeError as error:
                if not is_device_full(error):
                    raise
                if stop - start == 1:
                    raise GpuError(
                        f"{self._device} has no room for even one frame; free some of its memory, or use "
                        "--device cpu"
                    ) from None
                self.frames = (stop - start) // 2
            gc.collect()  # The error's traceback can be in a cycle, which holds the failed batch's memory.

    @property
    def notes(self) -> list[str]:
        shrunk = (
            f"{self._device} ran out of memory, so batches shrank from {self._first} to {self.frames} frames"
        )
        return [shrunk] if self.frames < self._first else []


class Engine(ExitStack):
    """Scores distorted videos, each by its plan, that meet the reference in one format."""

    def __init__(self, plans: Sequence[Plan], device: str, limit: BatchLimit, threads: int | None) -> None:
        super().__init__()
        self._scorer, self._limit = self.enter_context(Scorer(plans, device, threads)), limit
        self.tracks = self._scorer.tracks
        read = [_planes_read(plans, ("both", "ref")), *(_planes_read([plan]) for plan in plans)]
        stagers = [make_stager(plans[0].setup.format, device, limit.frames, planes) for planes in read]
        self._reference, *self._distorted = self._stagers = stagers
        self._numbers = [array("q") for _ in plans]
        self._present: dict[int, bool] = {}  # Whether each video in the batch is scored, or only a neighbour.
        self._staged = 0

    def add(self, pairs: Sequence[Pair | None]) -> None:
        given = {index: pair for index, pair in enumerate(pairs) if pair}
        # The videos share the reference's batch, so a batch ends where one joins or leaves.
        if (present := {index: pair.scored for index, pair in given.items()}) != self._present:
            self._flush()
            self._present = present
            for index, pair in given.items():
                if pair.readers:
                    pair.readers.end_with(
                        self._reference.prepare, self._distorted[index].prepare, self._limit.frames
                    )
        if not given:
            return
        frames = [(self._reference, next(iter(given.values())).reference)]
        frames += [(self._distorted[index], pair.distorted) for index, pair in given.items()]
        if self._staged >= self._limit.copied and not all(one.is_free_to_add(frame) for one, frame in frames):
            self._flush()
        for stager, frame in frames:
            stager.add(frame)
        for index, pair in given.items():
            if pair.scored:
                self._numbers[index].append(pair.reference.index)
        self._staged += 1
        if self._staged >= self._limit.frames:
            self._flush()

    def _flush(self) -> None:
        self._limit.run(self._staged, self._score)
        for stager in self._stagers:
            stager.clear()
        self._staged = 0

    def _score(self, start: int, stop: int) -> None:
        dists = {
            index: (partial(_upload, self._distorted[index], start, stop), scored)
            for index, scored in self._present.items()
        }
        self._scorer.update(_upload(self._reference, start, stop), dists)

    def finish(self, index: int) -> tuple[np.ndarray, Scores]:
        """The numbers of a video's scored frames, and their scores."""
        self._flush()
        return np.array(self._numbers[index], np.int64), self._scorer.finish(index)


def _planes_read(plans: Sequence[Plan], reads: Sequence[str] = ("both", "ref", "dist")) -> set[int]:
    """Kernels take their size and device from the distorted planes, so those serve every call."""
    if any(recipe.open_stream for plan in plans for recipe in plan.recipes.values()):
        return {0, 1, 2}
    calls = (call for plan in plans for call in (*plan.calls, *plan.range_checks))
    return {at for call in calls if call.operation.reads in reads for at in call.planes}


def _upload(stager: Stager, start: int, stop: int) -> FrameBatch:
    with reported(f"moving frames to {stager.device}", "try --device cpu"):
        return stager.batch(start, stop)
