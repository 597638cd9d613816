"""What is to be reached: a statistic of a metric's column, and its value."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gpuqa.analysis import SSIM_METRICS, metric_of, ssim_decibels
from gpuqa.core import GpuqaError, unknown_name
from gpuqa.metrics import BUILT_IN, STATISTICS, Column, all_columns, global_score, lifting_frames, summarise

_VMAF_TOLERANCE, _DECIBEL_TOLERANCE = 0.5, 0.1
_SATURATED_VMAF = 99.5
_SHARE_OF_THE_REST = 0.025  # For other columns: of the way from the value to the cap, or to zero.


@dataclass(frozen=True)
class Goal:
    """A score passes if it is as good as `value`, and is close if it is better by at most `tolerance`."""

    metric: str
    column: Column
    statistic: str
    value: float
    tolerance: float
    may_switch: bool = False  # From the mean to `global`, since the user named no statistic.

    @property
    def name(self) -> str:
        return self.column.name if self.statistic == "mean" else f"{self.column.name}.{self.statistic}"

    @property
    def sign(self) -> int:
        return 1 if self.column.direction == "higher" else -1

    def margin(self, score: float) -> float:
        return self.sign * (score - self.value)

    def is_close(self, score: float) -> bool:
        """A score at the cap does not tell how much coarser the setting could be."""
        return 0 <= self.margin(score) <= self.tolerance and score != self.column.cap

    def is_saturated(self, score: float) -> bool:
        """With enough motion, VMAF clips most frames at 100 over a wide range of settings."""
        return _is_vmaf(self.column) and score > max(_SATURATED_VMAF, self.value + self.tolerance)

    def suited_to(self, per_frame: Mapping[str, np.ndarray]) -> "Goal":
        """With `global` in place of a mean that frames at the cap would lift."""
        is_lifted = self.may_switch and lifting_frames(per_frame, self.column)
        return replace(self, statistic="global", may_switch=False) if is_lifted else self

    def score(self, per_frame: Mapping[str, np.ndarray]) -> float:
        name = self.column.name
        if self.statistic == "global":
            return global_score(per_frame, name)
        pooled = summarise({name: per_frame[name]}, {})[name]
        if self.statistic not in pooled:
            raise GpuqaError(f"{name} has no {self.statistic} where a frame scores -1 or less; use the mean")
        return pooled[self.statistic]

    @property
    def is_typical(self) -> bool:
        """Whether `as_crf` knows this column's usual values, and not only which way they run."""
        name = metric_of(self.column.name)
        return name.startswith(("psnr", "xpsnr", "bi_psnr")) or _is_vmaf(self.column) or name in SSIM_METRICS

    def as_crf(self, score: float) -> float:
        """The CRF at which x264 usually gives that score. In these terms, scores are nearly a line."""
        if _is_vmaf(self.column):
            return 7.5 + 6.2 * max(100 - score, 0) ** 0.4
        if metric_of(self.column.name) in SSIM_METRICS:
            return 47 - 1.6 * float(ssim_decibels(np.array([score]))[0])
        if self.is_typical:
            return 78 - 1.45 * score
        if self.column.direction == "lower":  # Errors grow by about a factor for each step.
            return 9 * math.asinh(score / (abs(self.value) or 1) * 10)
        return -score


def _is_vmaf(column: Column) -> bool:
    return column.name.startswith("vmaf") and column.cap == 100


def parse_goal(text: str, value: float, tolerance: float | None = None) -> Goal:
    """`text` is a column, as "vmaf" for its usual statistic, or "vmaf.p5"."""
    name, _, statistic = text.strip().partition(".")
    metric, column = _find_column(name)
    if column.direction == "zero":
        raise GpuqaError(f"{name} does not improve with bitrate; choose another column")
    has_global = (
        column.unit == "dB" and column.has_global and any(built_in.name == metric for built_in in BUILT_IN)
    )
    known = [statistic for statistic in STATISTICS if statistic != "std"] + ["global"] * has_global
    if statistic and statistic not in known:
        raise unknown_name("statistic", statistic, known)
    if not math.isfinite(value):
        raise GpuqaError(f"--value {value} is not a score; give a number")
    if tolerance is not None and not 0 <= tolerance < math.inf:
        raise GpuqaError(f"--tolerance {tolerance} is out of range; give 0 or more")
    tolerance = _usual_tolerance(column, value) if tolerance is None else tolerance
    return Goal(metric, column, statistic or "mean", value, tolerance, has_global and not statistic)


def _find_column(name: str) -> tuple[str, Column]:
    for metric, column in all_columns():
        if column.name == name:
            return metric.name, column
    raise unknown_name("metric column", name, dict.fromkeys(column.name for _, column in all_columns()))


def _usual_tolerance(column: Column, value: float) -> float:
    if _is_vmaf(column):
        return _VMAF_TOLERANCE
    if column.unit == "dB":
        return _DECIBEL_TOLERANCE
    return float(f"{_SHARE_OF_THE_REST * abs((column.cap or 0) - value):.2g}")
