"""The scores of one distorted video, and joining those of its parts."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuqa.core import GpuqaError
from gpuqa.metrics.capped import CAPPED_FRAMES, lifting_frames
from gpuqa.metrics.interface import Column, Recipe
from gpuqa.metrics.pooling import summarise
from gpuqa.operations import naming_failures

if TYPE_CHECKING:
    from gpuqa.metrics.runtime.plan import MetricPlan

# For each metric that has a `global`: the sums of each of its calls, as float64 `[frames, K]`.
Sums = dict[str, list[np.ndarray]]


class Scores(dict[str, np.ndarray]):
    """For each column, a float64 array with the score of each frame. It can be pickled."""

    frames: np.ndarray
    """The numbers of the reference's frames that were scored."""
    sums: Sums
    """What `MetricSet.merge` needs to give the right `global` for several parts together."""

    def __init__(
        self, columns: Sequence[Column], per_frame: Mapping[str, np.ndarray], frames: np.ndarray, sums: Sums,
        pooled: Mapping[str, float],
    ) -> None:  # fmt: skip
        super().__init__({column.name: per_frame[column.name] for column in columns})
        self._columns, self.frames, self.sums, self.pooled = columns, frames, sums, pooled

    @cached_property
    def summary(self) -> dict[str, dict[str, float]]:
        """By column, then by statistic, as in `summary["psnr_y"]["mean"]`."""
        summary = summarise(self, self.pooled) if len(self.frames) else {}
        for column in self._columns if summary else ():
            if count := lifting_frames(self, column):
                summary[column.name][CAPPED_FRAMES] = count
        return summary


def global_scores(name: str, recipe: Recipe, sums: Sequence[np.ndarray]) -> dict[str, float]:
    """A column's `global` is the score of a frame that has the mean sums."""
    with naming_failures(name):
        of_mean: Mapping[str, Any] = recipe.score([table.sum(0)[None] / len(table) for table in sums])
    return {column.name: float(of_mean[column.name][0]) for column in recipe.columns if column.has_global}


def merged(plan: "MetricPlan", parts: Sequence[Scores]) -> Scores:
    names = [column.name for column in plan.columns]
    if not parts or any(list(part) != names for part in parts):
        raise GpuqaError(
            f"cannot merge these scores; give one or more parts with the columns {', '.join(names)}"
        )
    if len(parts := [part for part in parts if len(part.frames)] or parts[:1]) == 1:
        return parts[0]
    frames, sums, pooled = np.concatenate([part.frames for part in parts]), Sums(), dict[str, float]()
    for name, recipe in plan.recipes.items():
        if not any(column.has_global for column in recipe.columns):
            continue
        if recipe.open_stream:
            raise GpuqaError(
                f"{name} pools a clip in its own way, so parts cannot be merged; score it in one piece"
            )
        sums[name] = [*map(np.concatenate, zip(*(part.sums[name] for part in parts), strict=True))]
        pooled |= global_scores(name, recipe, sums[name])
    per_frame = {name: np.concatenate([part[name] for part in parts]) for name in names}
    return Scores(plan.columns, per_frame, frames, sums, pooled)
