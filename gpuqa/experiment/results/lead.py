"""Whether the winner's lead over the runner-up holds on every sequence and at every bitrate."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpuqa.analysis.curves import Curve, ceiling_of
from gpuqa.analysis.spread import spread
from gpuqa.core.wording import listed
from gpuqa.experiment.results.tables import RunTables
from gpuqa.experiment.run_info import ORIGINAL

_CLEAR_LEAD = 0.05


def lead_doubts(results: RunTables) -> Iterator[str]:
    summary, metric = results.summary, results.metrics[0]
    rows = summary[(summary["scope"] == "all") & (summary["metric"] == metric) & summary["bitrate_complete"]]
    if len(rows) > 1:
        first, second = rows.sort_values("rank", kind="stable")["codec"].iloc[:2]
        yield from _noise(results.comparison[results.comparison["metric"] == metric], first, second)
        yield from _crossings(results, metric, first, second)


def _noise(comparison: pd.DataFrame, first: str, second: str) -> Iterator[str]:
    pair = comparison[comparison["codec"].isin([first, second])]
    logs = np.log(pair["relative_bitrate"]).groupby([pair["codec"], pair["sequence"]], observed=True).mean()
    lead = spread(np.exp(logs.loc[first] - logs.loc[second]), geometric=True)
    if lead.low < 1 < lead.high:
        yield (
            f"The lead of {first} over {second} may be noise: "
            f"over {lead.count} sequences, its 95% interval includes a tie."
        )


def _crossings(results: RunTables, metric: str, first: str, second: str) -> Iterator[str]:
    points, direction = results.points, results.info.columns[metric]
    points = points[(points["analyzer"] == ORIGINAL) & points["codec"].isin([first, second])]
    crossed = []
    for (sequence, _), rows in points.groupby(["sequence", "preset"], observed=True):
        curves = [
            Curve.from_points(
                own["bitrate_kbps"], own[metric], direction=direction, ceiling=ceiling_of(metric)
            )
            for _, own in rows.groupby("codec", observed=True)
        ]
        if len(curves) == 2 and _cross(*curves):
            crossed.append(sequence)
    if crossed:
        yield (
            f"The curves of {first} and {second} cross on {listed(crossed)}: "
            "which is better depends on the bitrate."
        )


def _cross(first: Curve, second: Curve) -> bool:
    """Whether each curve needs clearly fewer bits than the other at some quality that both reach."""
    pair = first.as_set(), second.as_set()
    merits = np.concatenate([curve.merits[0] for curve in pair])
    rates = [np.interp(merits, curve.merits[0], curve.bitrates[0], np.nan, np.nan) for curve in pair]
    leads = np.log(rates[0] / rates[1])
    return bool((leads > _CLEAR_LEAD).any() and (leads < -_CLEAR_LEAD).any())
