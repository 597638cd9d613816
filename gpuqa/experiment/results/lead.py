"""Whether the winner's lead over the runner-up holds on every sequence and at every bitrate."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpuqa.analysis import CurveSet, CurveTable, mean_of, spread
from gpuqa.core import listed
from gpuqa.experiment.results.tables import RunTables
from gpuqa.experiment.run_info import ORIGINAL

_CLEAR_LEAD = 0.05


def lead_doubts(results: RunTables) -> Iterator[str]:
    summary, metric = results.summary, results.metrics[0]
    rows = summary[(summary["scope"] == "all") & (summary["metric"] == metric) & summary["bitrate_complete"]]
    if len(rows) > 1:
        first, second = rows.sort_values("rank", kind="stable")["codec"].iloc[:2]
        comparison = results.comparison[results.comparison["metric"] == metric]
        yield from _noise(comparison, first, second, mean_of(results.method) == "geometric")
        yield from _crossings(results, metric, first, second)


def _noise(comparison: pd.DataFrame, first: str, second: str, geometric: bool) -> Iterator[str]:
    pair = comparison[comparison["codec"].isin([first, second])]
    scaled = np.log(pair["relative_bitrate"]) if geometric else pair["relative_bitrate"]
    means = scaled.groupby([pair["codec"], pair["sequence"]], observed=True).mean()
    lead = spread(means.loc[first] - means.loc[second])
    if lead.low < 0 < lead.high:
        yield (
            f"The lead of {first} over {second} may be noise: "
            f"over {lead.count} sequences, its 95% interval includes a tie."
        )


def _crossings(results: RunTables, metric: str, first: str, second: str) -> Iterator[str]:
    points = results.curve_points
    table = CurveTable(points[(points["analyzer"] == ORIGINAL) & points["codec"].isin([first, second])])
    curves = table.curves(metric, results.info.columns[metric]).curves
    keys = table.keys[table.keys["codec"] == first]
    pairs = zip(keys["sequence"], keys.index, table.find(keys, codec=second), strict=True)
    crossed = [sequence for sequence, *numbers in pairs if _cross(curves[np.array(numbers)])]
    if crossed:
        yield (
            f"The curves of {first} and {second} cross on {listed(crossed)}: "
            "which is better depends on the bitrate."
        )


def _cross(pair: CurveSet) -> bool:
    """Whether each curve needs clearly fewer bits than the other at some quality that both reach."""
    signed_qualities = pair.signed_qualities.ravel()
    rates = [
        np.interp(signed_qualities, pair.signed_qualities[row], pair.bitrates[row], np.nan, np.nan)
        for row in (0, 1)
    ]
    leads = np.log(rates[0] / rates[1])
    return bool((leads > _CLEAR_LEAD).any() and (leads < -_CLEAR_LEAD).any())
