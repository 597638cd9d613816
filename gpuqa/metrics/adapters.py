"""The two kinds of metric that plug-ins make, as cases of the one interface."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from gpuqa.metrics.frame_function import FrameFunction, Options, Plane
from gpuqa.metrics.interface import Metric, Operation, Recipe, Setup
from gpuqa.metrics.per_plane import PerPlaneMetric

if TYPE_CHECKING:
    import torch

    from gpuqa.video.batch import FrameBatch
    from gpuqa.video.format import VideoFormat


@dataclass(frozen=True, kw_only=True)
class PlaneMetric(PerPlaneMetric):
    """A metric of one plane of one frame, in torch: its `finish` always gets tensors."""

    measure: Callable[[torch.Tensor, torch.Tensor, Plane], torch.Tensor]
    """The definition: from reference and distorted `[N, H, W]` to sums `[N, K]`, or `[N]`."""
    operation: str = ""
    """The name that backends know `measure` by; by default the metric's. Metrics can share one."""

    def __post_init__(self) -> None:
        Metric.__post_init__(self)
        name, definition = self.operation or self.name, FrameFunction.of(self.measure)
        cases = (self.resolve_options({}),)
        operation = Operation(name=name, definition=definition, least_size=self.least_size, cases=cases)
        vars(self).update(operation=name, operations=(operation,))

    def finish_plane(self, sums: Any, plane: Plane) -> Sequence[Any]:
        import torch

        if isinstance(sums, np.ndarray):
            return [each.double().numpy() for each in super().finish_plane(torch.tensor(sums), plane)]
        return super().finish_plane(sums, plane)


class Stream(Protocol):
    """The running state of a `StreamMetric`. It gets every frame once, in order, on one thread.

    It may also have `backend` (text), `settings` (a dict) and `notes` (a list of text) for the results.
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
        opener = partial(self.open, setup.format, options)
        return Recipe(self.columns, neighbours=self.neighbours, settings=options, open_stream=opener)
