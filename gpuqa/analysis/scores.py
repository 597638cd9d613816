"""Analyzer scores: how fast a codec's bitrate grows as its input is made harder."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpuqa.analysis.caveats import Caveat, where
from gpuqa.analysis.curve_table import ABSENT, SERIES, CurveTable, MetricCurves, row_means

OVERALL = "overall"
POOR_FIT_R_SQUARED = 0.75
LEVEL_S_RANGE = 0.05  # Where S moves less than this, a low R squared means only that there is no slope.


@dataclass(frozen=True)
class Ladder:
    """The curves that one analyzer's score rests on, each as (analyzer, level). The first is the baseline."""

    name: str
    rungs: Sequence[tuple[str, int]]


class Lines(NamedTuple):
    slope: np.ndarray
    intercept: np.ndarray
    r_squared: np.ndarray


def fit_lines(x: np.ndarray, y: np.ndarray) -> Lines:
    """The least-squares line of each row, through its finite points; NaN with fewer than two."""
    known = np.isfinite(x) & np.isfinite(y)
    x, y = np.where(known, x, np.nan), np.where(known, y, np.nan)
    x_mean, y_mean = row_means(x), row_means(y)
    x, y = x - x_mean[:, None], y - y_mean[:, None]
    xx, xy, yy = (np.nansum(product, axis=1) for product in (x * x, x * y, y * y))
    slope = xy / np.where(xx > 0, xx, np.nan)
    return Lines(slope, y_mean - slope * x_mean, slope * xy / np.where(yy > 0, yy, np.nan))


def score_ladder(
    table: CurveTable, metrics: Sequence[MetricCurves], ladder: Ladder, *, reference: str, gamma: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For every codec, sequence and metric: a table of S and the direct ratio by level, and the scores."""
    analyzer, level = ladder.rungs[-1]
    series = table.keys.loc[(table.keys["analyzer"] == analyzer) & (table.keys["level"] == level), SERIES]
    own, anchors = (
        np.column_stack([table.find(series, analyzer=a, level=m, **codec) for a, m in ladder.rungs])
        for codec in ({}, {"codec": reference})
    )
    axis = np.append(table.keys["axis"].to_numpy(float), np.nan)[own]
    rungs = series.iloc[np.repeat(np.arange(len(series)), len(ladder.rungs))].assign(
        level=np.tile([level for _, level in ladder.rungs], len(series)), axis=axis.ravel()
    )
    levels, scores = [], []
    for curves in metrics:
        labels = {"analyzer": ladder.name, "metric": curves.column}
        by_level, by_series = _score(curves, own, anchors, axis, gamma)
        levels.append(rungs.assign(**labels, **by_level))
        scores.append(series.assign(**labels, **by_series))
    return pd.concat(levels, ignore_index=True), pd.concat(scores, ignore_index=True)


def _score(
    curves: MetricCurves, own: np.ndarray, anchors: np.ndarray, axis: np.ndarray, gamma: float
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """`own` and `anchors` number the curves of the tested and the anchor, `[series, rungs]`."""
    growth = curves.compare(own.ravel(), np.repeat(own[:, 0], own.shape[1]))
    direct = curves.compare(own.ravel(), anchors.ravel())
    s_by_curve = np.full(len(curves.caveats), np.nan)
    s_by_curve[own.ravel()] = growth.ratio
    s_by_curve[ABSENT] = np.nan
    s, reference_s = s_by_curve[own], s_by_curve[anchors]
    line = fit_lines(axis, s)
    # S bends, so two slopes are comparable only over the same levels: fit the difference where both have one.
    difference = fit_lines(axis, s - reference_s).slope

    baseline = {name: values.reshape(own.shape)[:, 0] for name, values in direct._asdict().items()}
    has_levels = own.shape[1] > 1
    s_range = np.fmax.reduce(s, axis=1) - np.fmin.reduce(s, axis=1)
    caveats = (
        baseline["caveats"]
        | np.bitwise_or.reduce(growth.caveats.reshape(own.shape), axis=1)
        | where((np.isnan(s) & ~np.isnan(reference_s)).any(1) & has_levels, Caveat.MISSING_LEVELS)
        | where(np.isnan(reference_s).any(1) & has_levels, Caveat.REFERENCE_LEVELS)
        | where((line.r_squared < POOR_FIT_R_SQUARED) & (s_range > LEVEL_S_RANGE), Caveat.POOR_FIT)
    )
    by_level = {
        "s": growth.ratio,
        "quality_low": growth.low,
        "quality_high": growth.high,
        "overlap": growth.overlap,
        "direct_ratio": direct.ratio,
        "direct_overlap": direct.overlap,
        "caveats": growth.caveats | direct.caveats,
    }
    by_series = {
        "slope": line.slope,
        "bitrate_ratio": baseline["ratio"],
        "q": (1 - gamma) * (difference if has_levels else 0) + gamma * baseline["ratio"],
        "q_absolute": (1 - gamma) * (line.slope if has_levels else 0) + gamma * baseline["ratio"],
        "slope_difference": difference,
        "intercept": line.intercept,
        "r_squared": line.r_squared,
        "levels_fitted": np.isfinite(s[:, 1:]).sum(1),
        "quality_low": baseline["low"],
        "quality_high": baseline["high"],
        "overlap": baseline["overlap"],
        "caveats": caveats,
    }
    return by_level, by_series
