"""Running kernels over batches: at once on a GPU's stream, or on a bounded pool of CPU threads."""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import torch

from gpuqa.metrics.backends.choice import Choice
from gpuqa.metrics.interface import Plane
from gpuqa.metrics.sums import Sums, SumsLog
from gpuqa.video.batch import FrameBatch

# Each job costs about 0.2 ms of Python, so only a long batch is worth splitting. Batches overlap anyway.
_LEAST_JOB_BYTES = 1 << 23


@dataclass(frozen=True)
class Pass:
    """One kernel on one plane of the video."""

    choice: Choice
    plane_index: int
    plane: Plane


class PassRunner:
    """Runs every pass on every batch, and logs the sums in order."""

    def __init__(self, passes: Sequence[Pass], workers: int) -> None:
        self._passes = passes
        self._logs = {
            (operation, one.plane_index): SumsLog()
            for one in passes
            for operation in one.choice.kernel.operations
        }
        self._workers = workers
        self._pool = ThreadPoolExecutor(workers, "gpuqa-metrics") if workers > 1 else None
        self._running: deque[Future[list[Sums]]] = deque()

    def start(self, ref: FrameBatch, dist: FrameBatch) -> list[Sums] | None:
        """Do all that can run out of device memory. Nothing is recorded until `commit`."""
        for log in self._logs.values():
            log.make_room()
        if self._pool:
            return None
        with torch.no_grad():
            return self._run(ref, dist)

    def commit(self, ref: FrameBatch, dist: FrameBatch, started: list[Sums] | None) -> None:
        if started is not None:
            self._log(started)
            return
        assert self._pool
        frames = step = len(ref)
        if frames > 1:
            step = max(-(-frames // self._workers), -(-_LEAST_JOB_BYTES // ref.format.frame_bytes))
        for first in range(0, frames, step):
            piece = (ref, dist) if step >= frames else (ref[first : first + step], dist[first : first + step])
            self._running.append(self._pool.submit(self._run, *piece))
            self._collect(leave=2 * self._workers)

    def gather(self) -> dict[tuple[str, int], np.ndarray]:
        """The sums of each operation on each plane, for all frames."""
        self._collect(leave=0)
        return {key: log.gather() for key, log in self._logs.items()}

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
        self._running.clear()

    def _run(self, ref: FrameBatch, dist: FrameBatch) -> list[Sums]:
        return [
            sums
            for one in self._passes
            for sums in one.choice.run(ref.planes[one.plane_index], dist.planes[one.plane_index], one.plane)
        ]

    def _collect(self, leave: int) -> None:
        while len(self._running) > leave:
            # A failed job stays first in line, so that no later call can pass over the gap.
            self._log(self._running[0].result())
            self._running.popleft()

    def _log(self, tables: list[Sums]) -> None:
        for log, sums in zip(self._logs.values(), tables, strict=True):
            log.append(sums)
