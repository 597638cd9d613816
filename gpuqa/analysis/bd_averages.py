"""BD-rates by sequence, by class and overall, as standards bodies tabulate them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gpuqa.analysis.caveats import Caveat
from gpuqa.analysis.curve_table import ENTRY, SERIES
from gpuqa.analysis.intervals import half_interval

_ON_TIMES = (Caveat.MIXED_MACHINES | Caveat.ROUGH_TIME).value
_COLUMNS = [
    *("scope", *ENTRY, "class", "sequence", "metric", "bd_rate_percent", "geometric_percent"),
    *(
        "least_percent",
        "most_percent",
        "sequences",
        "complete",
        "low_percent",
        "high_percent",
        "caveats",
        "note",
    ),
]


def average_bd_rates(comparison: pd.DataFrame, reference: str, classes: Mapping[str, str]) -> pd.DataFrame:
    """Each sequence counts once, also in the overall mean. `classes` are by sequence, and may be empty."""
    sequences = comparison[["use_case", "preset", "sequence"]].drop_duplicates()
    comparison = comparison[comparison["codec"] != reference]
    if comparison.empty:
        return pd.DataFrame(columns=_COLUMNS)
    # A codec that lacks a sequence has a gap there.
    rows = sequences.merge(comparison[[*ENTRY, "metric"]].drop_duplicates())
    rows = rows.merge(comparison[[*SERIES, "metric", "bd_rate_percent", "caveats", "note"]], how="left")
    rows["class"] = rows["sequence"].astype(object).map(classes)
    rows["caveats"] = rows["caveats"].fillna(Caveat.MISSING_POINTS.value).astype(int) & ~_ON_TIMES
    rows["note"] = rows["note"].astype(object).replace("", None)
    parts = [
        _averages(rows, ["class", "sequence"]).assign(scope="sequence"),
        _averages(rows[rows["class"] != ""], ["class"]).assign(scope="class"),
        _averages(rows, []).assign(scope="all"),
    ]
    table = pd.concat([part for part in parts if len(part)], ignore_index=True)[_COLUMNS]
    return table.assign(note=table["note"].fillna("").astype("category"))


def _averages(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    rows = rows.assign(log_ratio=np.log1p(rows["bd_rate_percent"] / 100))
    groups = rows.groupby([*ENTRY, *keys, "metric"], observed=True, sort=False)
    table = groups["bd_rate_percent"].agg(
        bd_rate_percent="mean", least_percent="min", most_percent="max", sequences="count"
    )
    half = half_interval(groups["bd_rate_percent"].std(), table["sequences"])
    table = table.assign(
        geometric_percent=100 * np.expm1(groups["log_ratio"].mean()),
        low_percent=table["bd_rate_percent"] - half,
        high_percent=table["bd_rate_percent"] + half,
        complete=table["sequences"] == groups.size(),
        caveats=groups["caveats"].agg(np.bitwise_or.reduce),
        note=groups["note"].first(),
    )
    table.loc[~table["complete"], table.columns.str.endswith("_percent")] = np.nan
    return table.reset_index()
