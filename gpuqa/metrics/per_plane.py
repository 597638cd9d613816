"""Metrics that run one operation on each plane by itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpuqa.core.errors import GpuqaError
from gpuqa.metrics.frame_function import Options, Plane
from gpuqa.metrics.interface import Call, Column, Metric, Recipe, Setup
from gpuqa.video.format import VideoFormat


def _one_column_for_each_sum(sums: Any, plane: Plane) -> Sequence[Any]:
    return tuple(sums.T)


@dataclass(frozen=True, kw_only=True)
class PerPlaneMetric(Metric):
    """Its columns get the plane's suffix: `psnr` becomes `psnr_y`."""

    finish: Callable[[Any, Plane], Sequence[Any]] = _one_column_for_each_sum
    """From float sums `[N, K]` to `[N]` for each column. It gets arrays from video, and else tensors."""
    planes: tuple[str, ...] = ("y", "u", "v")
    """The planes that it scores: `("y",)` for luma only. Each column gets the plane's suffix."""
    yuv_weights: Callable[[Sequence[int]], Sequence[float]] | None = None
    """From the planes' sample counts to their weights in a `_yuv` mean of the first column."""

    def __post_init__(self) -> None:
        super().__post_init__()
        (operation,) = self.operations
        # Plug-ins build on these, under the names that a `PlaneMetric` gives them.
        vars(self).update(measure=operation.definition, operation=operation.name)

    def least_side(self, options: Options) -> int:
        return max(super().least_side(options), self.operations[0].least_side(options))

    def possible_columns(self) -> tuple[Column, ...]:
        return self.columns_of(self.planes)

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
        wanted = [at for at, name in enumerate(names) if name in self.planes and name in setup.planes]
        if not wanted:
            only = "".join(self.planes)
            raise GpuqaError(f"{self.name} scores only {only}; add that plane, or leave the metric out")
        self.check_size(shapes[wanted[0]], options)
        notes, (height, width) = [], shapes[wanted[-1]]
        if min(height, width) < (least := self.least_side(options)):
            needs, wanted = f"{self.name} needs at least {least}x{least} samples", wanted[:1]
            notes.append(f"{needs} and the chroma planes are {width}x{height}, so it scores luma only")
        return Recipe(
            self.columns_of([names[at] for at in wanted]),
            [Call(self.operations[0], (at,), options) for at in wanted],
            partial(self._score, setup.format, wanted, options),
            settings=options,
            notes=notes,
        )

    def finish_plane(self, sums: Any, plane: Plane) -> Sequence[Any]:
        columns = self.finish(sums, plane)
        if [tuple(column.shape) for column in columns] != [(len(sums),)] * len(self.columns):
            raise ValueError(f"it must give {len(self.columns)} columns with one value for each frame")
        return columns

    def _score(
        self, video: VideoFormat, indexes: list[int], options: Options, sums: Sequence[np.ndarray]
    ) -> dict[str, np.ndarray]:
        planes = [Plane(*video.plane_shapes[at], video.peak, options) for at in indexes]
        by_plane = np.array([*map(self.finish_plane, sums, planes)], np.float64)  # [plane, column, frame]
        rows = [*by_plane.swapaxes(0, 1).reshape(-1, by_plane.shape[2])]
        if self.yuv_weights and len(planes) == 3:
            rows.insert(3, np.average(rows[:3], 0, self.yuv_weights([plane.samples for plane in planes])))
        columns = self.columns_of([video.plane_names[at] for at in indexes])
        return {column.name: row for column, row in zip(columns, rows, strict=True)}
