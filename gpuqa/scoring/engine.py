"""Batching the steps of a pairing and passing them through the metrics."""

import gc
from array import array
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np

from gpuqa.core.errors import GpuqaError
from gpuqa.metrics.runtime.failures import is_device_full, one_line, reported
from gpuqa.metrics.runtime.plan import Plan
from gpuqa.metrics.runtime.scorer import Scorer
from gpuqa.metrics.runtime.track import Scores
from gpuqa.video.batch import FrameBatch
from gpuqa.video.devices.batches import make_stager
from gpuqa.video.devices.stager import Stager
from gpuqa.video.pairing.distorted import Pair


class BatchLimit:
    """The most frames that a device is given at once. It halves when the device has no room."""

    def __init__(self, frames: int, device: object) -> None:
        self.frames, self._first, self._device = frames, frames, device

    def run(self, count: int, score: Callable[[int, int], None], stagers: Sequence[Stager] = ()) -> None:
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
                for stager in stagers:
                    stager.release_device_memory()
                if stop - start == 1:
                    raise GpuqaError(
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
        recycle = not any(track.streams for track in self.tracks)  # A stream may keep the frames.
        stagers = [make_stager(plans[0].setup.format, device, limit.frames, recycle) for _ in (0, *plans)]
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
        if not given:
            return
        try:
            self._reference.add(next(iter(given.values())).reference)
            for index, pair in given.items():
                self._distorted[index].add(pair.distorted)
                if pair.scored:
                    self._numbers[index].append(pair.reference.index)
        except RuntimeError as error:
            raise GpuqaError(
                f"cannot buffer frames ({one_line(error)}); give a smaller --batch-size"
            ) from error
        self._staged += 1
        if self._staged >= self._limit.frames:
            self._flush()

    def _flush(self) -> None:
        self._limit.run(self._staged, self._score, self._stagers)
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


def _upload(stager: Stager, start: int, stop: int) -> FrameBatch:
    with reported(f"moving frames to {stager.device}", "try --device cpu"):
        return stager.batch(start, stop)
