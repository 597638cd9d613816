"""A comparison as its report sees it: named files, the columns that matter most, and what is worst."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gpuqa.metrics import METRICS, Column, badness, headline_statistic
from gpuqa.report.charts import Axis
from gpuqa.report.file_names import short_names
from gpuqa.report.theme import Palette
from gpuqa.report.wording import number
from gpuqa.scoring import Comparison, Result


@dataclass(frozen=True)
class ComparisonView:
    """`main` has each metric's first column, in the order asked for. The first of them ranks the files."""

    comparison: Comparison
    files: dict[str, Result]
    palette: Palette
    main: list[Column]

    @classmethod
    def of(cls, comparison: Comparison) -> Self:
        names = short_names([result.path for result in comparison.results])
        firsts = {METRICS.get(metric).possible_columns()[0].name for metric in comparison.backends}
        main = [column for column in comparison.columns if column.name in firsts] or [comparison.columns[0]]
        files = dict(zip(names, comparison.results, strict=True))
        return cls(comparison, files, Palette(names, "File"), main)

    def statistic(self, column: Column) -> str:
        return headline_statistic(*(file.summary.get(column.name, {}) for file in self.files.values()))

    def title(self, column: Column) -> str:
        return f"global {column.name}" if self.statistic(column) == "global" else column.name

    def means(self, column: Column) -> dict[str, float]:
        """The mean of each file that has one, best first. It is `global` where capped frames lift any."""
        statistic = self.statistic(column)
        means = {
            name: file.summary[column.name][statistic]
            for name, file in self.files.items()
            if column.name in file.summary
        }
        finite = [name for name, mean in means.items() if np.isfinite(mean)]
        return {
            name: means[name]
            for name in sorted(finite, key=lambda name: float(badness(column.direction, means[name])))
        }

    @property
    def bitrates(self) -> dict[str, float]:
        """Of the compressed files only: that of raw video says nothing about a codec."""
        return {
            name: file.bitrate_kbps
            for name, file in self.files.items()
            if file.codec != "rawvideo" and file.bitrate_kbps > 0
        }


def worst_positions(result: Result, column: Column, count: int) -> np.ndarray:
    """The places in `per_frame` of the worst frames, worst first; of equals, the earliest."""
    return np.argsort(-badness(column.direction, result.per_frame[column.name]), kind="stable")[:count]


def value_format(column: Column) -> str:
    return ".2f" if column.unit or (column.cap or 0) > 1 else ".4f"


def value_text(column: Column, value: float | None) -> str:
    return number(value, value_format(column))


def with_unit(column: Column, value: float) -> str:
    return f"{value_text(column, value)} {column.unit}".rstrip()


def column_axis(column: Column) -> Axis:
    return Axis("quality", column.name, column.unit, column.direction, value_format(column))
