"""A stream metric while it runs."""

from typing import Any

import numpy as np

from gpuqa.metrics.failures import reported
from gpuqa.metrics.interface import Options, StreamMetric
from gpuqa.video.batch import FrameBatch
from gpuqa.video.format import VideoFormat


class RunningStream:
    """Gives a `Stream` each frame exactly once, and checks what it returns."""

    def __init__(
        self, metric: StreamMetric, video_format: VideoFormat, options: Options, threads: int
    ) -> None:
        self.metric = metric
        self._options = options
        self._frames = 0
        with reported(metric.name):
            self._stream = metric.open(video_format, options, threads)
        self.backend: str = getattr(self._stream, "backend", "torch")

    @property
    def settings(self) -> dict[str, Any]:
        return dict(getattr(self._stream, "settings", self._options))

    @property
    def notes(self) -> list[str]:
        return list(getattr(self._stream, "notes", ()))

    def update(self, ref: FrameBatch, dist: FrameBatch, first_frame: int) -> None:
        # Frames come again when another metric ran out of memory after this one had taken them.
        if seen := self._frames - first_frame:
            ref, dist = ref[seen:], dist[seen:]
        if len(ref):
            with reported(self.metric.name):
                self._stream.update(ref, dist)
            self._frames += len(ref)

    def finish(self) -> dict[str, np.ndarray]:
        with reported(self.metric.name):
            found = self._stream.finish()
            values = {
                column.name: np.asarray(found[column.name], np.float64) for column in self.metric.columns
            }
            for name, scores in values.items():
                if scores.shape != (self._frames,):
                    raise ValueError(f"it gave {scores.size} values of {name} for {self._frames} frames")
        return values

    def close(self) -> None:
        self._stream.close()
