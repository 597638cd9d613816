"""A stream metric while it runs."""

import numpy as np

from gpuqa.metrics.interface import Recipe
from gpuqa.operations import naming_failures
from gpuqa.video import FrameBatch


class RunningStream:
    """Gives a `Stream` each frame exactly once, and checks what it returns."""

    def __init__(self, name: str, recipe: Recipe, threads: int, device: str) -> None:
        assert recipe.open_stream is not None
        self._name, self._columns, self._frames = name, recipe.columns, 0
        with naming_failures(name):
            self.stream = recipe.open_stream(threads, device)

    def update(self, ref: FrameBatch, dist: FrameBatch, first_frame: int) -> None:
        # Frames come again when another metric ran out of memory after this one had taken them.
        if seen := self._frames - first_frame:
            ref, dist = ref[seen:], dist[seen:]
        if len(ref):
            with naming_failures(self._name):
                self.stream.update(ref.to(ref.device), dist.to(dist.device))
            self._frames += len(ref)

    def finish(self) -> dict[str, np.ndarray]:
        with naming_failures(self._name):
            found = self.stream.finish()
            values = {column.name: np.asarray(found[column.name], np.float64) for column in self._columns}
            for name, scores in values.items():
                if scores.shape != (self._frames,):
                    raise ValueError(f"it gave {scores.size} values of {name} for {self._frames} frames")
        return values
