"""Gathering pushed frames into batches, as large as the device can take."""

import gc
import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from gpuqa.core import GpuError, Message
from gpuqa.metrics.runtime.scorer import Scorer
from gpuqa.operations import is_device_full, naming_failures
from gpuqa.video import FrameBatch, Match, Pair, Stager, check_batch_size, default_batch_size, make_stager

# Quick metrics get longer batches on the CPU, or Python would take a third of their time.
_CPU_BATCH_SECONDS, _MOST_CPU_FRAMES = 0.05, 32
# With this many threads, a GPU waits for the copies of mapped frames, and then for each batch's launches.
_MANY_THREADS, _COPIERS = 8, 6


class BatchLimit:
    """The most frames that a device is given at once. It halves when the device has no room.

    A batch grows beyond `copied` frames only while it needs no copy.
    """

    def __init__(self, frames: int, device: object, copied: int | None = None) -> None:
        self.frames, self._first, self._device = frames, frames, device
        self.copied = copied or frames

    @classmethod
    def suiting(
        cls, matches: Sequence[Match], cpu_seconds: float, device: str, given: int | None, threads: int
    ) -> "BatchLimit":
        """`cpu_seconds` is what one core takes to score a frame of all the videos."""
        formats = (video for match in matches for video in (match.format, *match.stored))
        largest = max(formats, key=lambda video: video.frame_bytes)
        pictures = len(matches) + len({match.reference for match in matches})
        if given is not None:
            check_batch_size(given, largest, pictures)
            return cls(given, device)
        frames = default_batch_size(largest, device, pictures, is_long=threads >= _MANY_THREADS)
        seconds = math.inf if device != "cpu" or any(match.converts for match in matches) else cpu_seconds
        in_views = min(int(_CPU_BATCH_SECONDS / seconds), _MOST_CPU_FRAMES) if seconds else 0
        return cls(max(frames, in_views), device, copied=frames)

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
    def notes(self) -> list[Message]:
        note = "{device} ran out of memory, so batches shrank from {before} to {after} frames"
        shrunk = Message(
            "smaller_batches", None, note, device=str(self._device), before=self._first, after=self.frames
        )
        return [shrunk] if self.frames < self._first else []


class Batcher:
    """Stages each video's frames as they are stored, and gives full batches to the scorer."""

    def __init__(self, scorer: Scorer, device: str, limit: BatchLimit, threads: int) -> None:
        self._scorer, self._limit = scorer, limit
        # It starts no thread until a stager uses it.
        self._copiers = ThreadPoolExecutor(_COPIERS, "gpuqa-copy") if threads >= _MANY_THREADS else None
        self._reference, *self._distorted = self._stagers = [
            make_stager(device, limit.frames, video.planes_needed, self._copiers)
            for video in (scorer.reference, *scorer.distorted)
        ]
        self._present: dict[int, bool] = {}  # Whether each video in the batch is scored, or only a neighbour.
        self._staged = 0

    def add(self, pairs: Mapping[int, Pair]) -> None:
        """The partners of one reference frame, by the index of their video."""
        # The videos share the reference's batch, so a batch ends where one joins or leaves.
        if (present := {index: pair.scored for index, pair in pairs.items()}) != self._present:
            self.flush()
            self._present = present
            for index, pair in pairs.items():
                if pair.readers:
                    pair.readers.end_with(
                        self._reference.prepare, self._distorted[index].prepare, self._limit.frames
                    )
        frames = [(self._reference, next(iter(pairs.values())).reference)]
        frames += [(self._distorted[index], pair.distorted) for index, pair in pairs.items()]
        may_copy = self._staged < self._limit.copied
        if self._staged and not all(stager.has_room_for(frame, may_copy) for stager, frame in frames):
            self.flush()
        for stager, frame in frames:
            stager.add(frame)
        self._staged += 1
        if self._staged >= self._limit.frames:
            self.flush()

    def add_batches(self, ref: FrameBatch, dist: FrameBatch, scored: bool) -> None:
        """Of the first video, where they are on the device already."""
        self.flush()
        self._limit.run(
            len(ref),
            lambda start, stop: self._scorer.update(ref[start:stop], {0: (lambda: dist[start:stop], scored)}),
        )

    def flush(self) -> None:
        self._limit.run(self._staged, self._score)
        for stager in self._stagers:
            stager.clear()
        self._staged = 0

    def close(self) -> None:
        if self._copiers:
            self._copiers.shutdown(cancel_futures=True)

    def _score(self, start: int, stop: int) -> None:
        dists = {
            index: (partial(_upload, self._distorted[index], start, stop), scored)
            for index, scored in self._present.items()
        }
        self._scorer.update(_upload(self._reference, start, stop), dists)


def _upload(stager: Stager, start: int, stop: int) -> FrameBatch:
    with naming_failures(f"moving frames to {stager.device}", "try --device cpu"):
        return stager.batch(start, stop)
