"""Metrics that run one operation on each plane by itself."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpuqa.core import GpuqaError, Message
from gpuqa.metrics.interface import Column, Metric, Recipe, Setup
from gpuqa.operations import Call, FrameFunction, Operation, Options, Plane

_RED_GREEN_BLUE = 2, 0, 1  # RGB pictures are stored as G, B and R.


def _one_column_for_each_sum(sums: Any, plane: Plane) -> Sequence[Any]:
    return tuple(sums.T)


@dataclass(frozen=True, kw_only=True)
class PlaneMetric(Metric):
    """A metric of one plane of one frame. Its columns get the plane's suffix: `psnr` becomes `psnr_y`.

    With `picture="rgb"`, it scores whole pictures `[N, 3, H, W]`, and its columns get no suffix.
    """

    measure: Callable[[Any, Any, Plane], Any] | None = None
    """The definition, in torch: from reference and distorted `[N, H, W]` to sums `[N, K]`, or `[N]`."""
    operation: str | Operation = ""
    """The name that backends know `measure` by, by default the metric's; or an `Operation` in its place."""
    open: Callable[[Options, str], AbstractContextManager[Any]] | None = None
    """From the options and the device's name to a context manager, whose value is `plane.resource`."""
    finish: Callable[[Any, Plane], Sequence[Any]] = _one_column_for_each_sum
    """From float sums `[N, K]` to `[N]` for each column. With an `Operation`, they may be NumPy arrays."""
    planes: tuple[str, ...] = ("y", "u", "v")
    """The planes that it scores: `("y",)` for luma only."""
    yuv_weights: Callable[[Sequence[int]], Sequence[float]] | None = None
    """From the planes' sample counts to their weights in a `_yuv` mean of the first column."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.picture == "either" or isinstance(self.operation, Operation) == bool(self.measure):
            raise GpuqaError(
                f"metric {self.name!r}: give either `measure` or an Operation, for the picture yuv or rgb"
            )
        vars(self).update(operations=(self._own_operation(),))

    def _own_operation(self) -> Operation:
        if isinstance(self.operation, Operation):
            return self.operation
        assert self.measure is not None
        return Operation(
            name=self.operation or self.name,
            definition=FrameFunction.of_planes(self.measure),
            with_chroma=self.picture == "rgb",
            least_size=self.least_size,
            open=self.open,
            cases=(self.resolve_options({}) | ({"subsampling": (0, 0)} if self.picture == "rgb" else {}),),
        )

    def least_side(self, options: Options) -> int:
        return max(super().least_side(options), self.operations[0].least_side(options))

    def possible_columns(self) -> tuple[Column, ...]:
        return self.columns if self.picture == "rgb" else self.columns_of(self.planes)

    def columns_of(self, planes: Sequence[str]) -> tuple[Column, ...]:
        known = vars(self).setdefault("_columns_by_planes", {})  # A short pair would notice making them.
        if (key := tuple(planes)) not in known:
            columns = [column.of_plane(plane) for column in self.columns for plane in planes]
            if self.yuv_weights and len(planes) == 3:
                columns.insert(3, self.columns[0].of_plane("yuv"))
            known[key] = tuple(columns)
        return known[key]

    def recipe(self, setup: Setup, options: Options) -> Recipe:
        names, shapes = setup.format.plane_names, setup.format.plane_shapes
        if self.picture == "rgb":
            self.check_size(shapes[0], options)
            call = Call(self.operations[0], _RED_GREEN_BLUE, options)
            return Recipe(self.columns, [call], partial(self._score, setup, [0], options), settings=options)
        wanted = [at for at, name in enumerate(names) if name in self.planes and name in setup.planes]
        if not wanted:
            only = "".join(self.planes)
            raise GpuqaError(f"{self.name} scores only {only}; add that plane, or leave the metric out")
        self.check_size(shapes[wanted[0]], options)
        notes, (height, width) = [], shapes[wanted[-1]]
        if min(height, width) < (least := self.least_side(options)):
            wanted = wanted[:1]
            note = (
                "{metric} needs at least {least}x{least} samples and the chroma planes are {size}, so it "
                "scores luma only"
            )
            notes.append(
                Message("luma_only", None, note, metric=self.name, least=least, size=f"{width}x{height}")
            )
        return Recipe(
            self.columns_of([names[at] for at in wanted]),
            [Call(self.operations[0], (at,), options) for at in wanted],
            partial(self._score, setup, wanted, options),
            settings=options,
            notes=notes,
        )

    def finish_plane(self, sums: Any, plane: Plane) -> Sequence[Any]:
        if self.measure and isinstance(sums, np.ndarray):  # A metric that is written in torch gets tensors.
            import torch

            return [column.double().numpy() for column in self.finish_plane(torch.tensor(sums), plane)]
        columns = self.finish(sums, plane)
        if [tuple(column.shape) for column in columns] != [(len(sums),)] * len(self.columns):
            raise ValueError(f"it must give {len(self.columns)} columns with one value for each frame")
        return columns

    def _score(
        self, setup: Setup, indexes: list[int], options: Options, sums: Sequence[np.ndarray]
    ) -> dict[str, np.ndarray]:
        video = setup.format
        planes = [Plane(*video.plane_shapes[at], video.peak, options, fps=setup.known_fps) for at in indexes]
        by_plane = np.array([*map(self.finish_plane, sums, planes)], np.float64)  # [plane, column, frame]
        rows = [*by_plane.swapaxes(0, 1).reshape(-1, by_plane.shape[2])]
        if self.yuv_weights and len(planes) == 3:
            rows.insert(3, np.average(rows[:3], 0, self.yuv_weights([plane.samples for plane in planes])))
        names = [video.plane_names[at] for at in indexes]
        columns = self.columns if self.picture == "rgb" else self.columns_of(names)
        return {column.name: row for column, row in zip(columns, rows, strict=True)}
