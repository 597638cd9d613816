"""Limits that a comparison's scores must keep, for use as a gate."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from gpuqa.core import GpuqaError, unknown_name
from gpuqa.metrics import STATISTICS, Metric, headline_statistic


class Threshold(NamedTuple):
    column: str
    statistic: str | None  # By default the mean, or `global` where capped frames lift that.
    limit: float
    is_floor: bool

    def failure(self, path: str, summary: Mapping[str, Mapping[str, float]]) -> str | None:
        """Why a video fails. A score that is absent, or not a number, never passes."""
        pooled = summary.get(self.column, {})
        statistic = self.statistic or headline_statistic(pooled)
        name, value = f"{statistic} {self.column}", pooled.get(statistic, math.nan)
        if math.isnan(value):
            return f"{path}: has no {name} to check"
        if value < self.limit if self.is_floor else value > self.limit:
            side = "below" if self.is_floor else "above"
            return f"{path}: {name} is {value:.7g}, {side} {self.limit:.7g}"
        return None


def parse_thresholds(texts: Iterable[str], metrics: Sequence[Metric], *, is_floor: bool) -> list[Threshold]:
    """From texts such as `psnr_y=38` (the mean) or `psnr_y.min=30,vmaf=90`."""
    columns = {column.name: column for metric in metrics for column in metric.possible_columns()}
    thresholds = []
    for text in (part for given in texts for part in given.split(",")):
        name, _, number = text.partition("=")
        column, _, statistic = name.strip().partition(".")
        try:
            limit = float(number)
        except ValueError:
            limit = math.nan
        if not math.isfinite(limit):
            raise GpuqaError(
                f"threshold {text!r} is not COLUMN=NUMBER; write it as psnr_y=38 or psnr_y.min=30"
            )
        if column not in columns:
            raise GpuqaError(f"{unknown_name('column', column, columns)}, or add its metric to --metrics")
        known = (*STATISTICS, "global") if columns[column].has_global else STATISTICS
        if statistic and statistic not in known:
            raise unknown_name("statistic", statistic, known)
        thresholds.append(Threshold(column, statistic or None, limit, is_floor))
    return thresholds
