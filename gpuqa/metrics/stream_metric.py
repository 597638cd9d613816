"""Metrics that see whole frames in order, and keep their own state."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from gpuqa.metrics.interface import Metric, Recipe, Setup
from gpuqa.operations import Options

if TYPE_CHECKING:
    from gpuqa.video import FrameBatch, VideoFormat


class Stream(Protocol):
    """The running state of a `StreamMetric`. It gets every frame once, in order, on one thread.

    It may also have `backend` (text), `settings` (a dict) and `notes` (a list of text) for the results. If it
    has a method `start(setup, device)`, that is called first. If a column `has_global`, it needs a method
    `pooled(scored)`, from a mask of the frames that count to each such column's value.
    """

    def update(self, ref: FrameBatch, dist: FrameBatch) -> None: ...

    def finish(self) -> Mapping[str, np.ndarray]:
        """For each column, one value for each frame."""

    def close(self) -> None:
        """Free whatever is held. Always called, whether or not `finish` was."""


@dataclass(frozen=True, kw_only=True)
class StreamMetric(Metric):
    """A metric that sees whole frames in order and keeps state. Its columns are named as declared."""

    open: Callable[[VideoFormat, Options, int], Stream]
    """Called with the format, the options, and the number of threads that it may use."""
    neighbours: int = 0
    """How many frames before and after a frame its score depends on."""

    def recipe(self, setup: Setup, options: Options) -> Recipe:
        self.check_size(setup.format.plane_shapes[0], options)

        def open_stream(threads: int, device: str) -> Stream:
            with ExitStack() as cleanup:
                stream = cleanup.enter_context(closing(self.open(setup.format, options, threads)))
                if start := getattr(stream, "start", None):
                    start(setup, device)
                cleanup.pop_all()
            return stream

        return Recipe(self.columns, neighbours=self.neighbours, settings=options, open_stream=open_stream)
