"""The summary of a codec comparison, and the envelope of codecs that no other beats on speed and bitrate."""

import numpy as np
import pandas as pd

from gpuqa.analysis.curve_table import ENTRY, GROUP
from gpuqa.analysis.intervals import spread_by
from gpuqa.analysis.ratios import HEADLINE, mean_of

# What a row of the summary averages over, from narrow to wide, and the columns that tell its rows apart.
SCOPES = {"preset": GROUP, "use_case": ["use_case"], "all": []}


def over_sequences(comparison: pd.DataFrame, method: str) -> pd.DataFrame:
    """The mean relative bitrate with its interval, and the mean relative time.

    A codec that lacks a sequence has no mean bitrate: without its worst sequence, it could look the best.
    """
    keys = [*ENTRY, "metric"]
    bitrate = spread_by(comparison, keys, "relative_bitrate", geometric=mean_of(method) == "geometric")
    bitrate.loc[~bitrate["complete"], ["mean", "low", "high", "least", "most"]] = np.nan
    time = spread_by(comparison, keys, "relative_time")
    columns = {
        "relative_bitrate": bitrate["mean"],
        "bitrate_low": bitrate["low"],
        "bitrate_high": bitrate["high"],
        "bitrate_least": bitrate["least"],
        "bitrate_most": bitrate["most"],
        "bitrate_complete": bitrate["complete"],
        "relative_time": time["mean"],
        "time_complete": time["complete"],
    }
    return pd.DataFrame(columns).reset_index()


def summarise(comparison: pd.DataFrame, method: str) -> pd.DataFrame:
    """Average over sequences, then over the presets of a use case, then over use cases; and rank each row.

    `relative_bitrate` was found by `method`. The mean BD-rate stands beside it, whatever ranks.
    """
    summary = by_bd_rate = _summarise(comparison, method)
    if method != HEADLINE:
        by_bd_rate = _summarise(
            comparison.assign(relative_bitrate=1 + comparison["bd_rate_percent"] / 100), HEADLINE
        )
    names = {"bd_rate": "relative_bitrate", "bd_rate_low": "bitrate_low", "bd_rate_high": "bitrate_high"}
    return summary.assign(**{f"{new}_percent": 100 * (by_bd_rate[old] - 1) for new, old in names.items()})


def _summarise(comparison: pd.DataFrame, method: str) -> pd.DataFrame:
    # A codec that sat a preset out leaves a gap there, just as one that failed.
    everyone = comparison[GROUP].drop_duplicates()
    everyone = everyone.merge(comparison[["codec", "metric"]].drop_duplicates(), how="cross")
    rows = everyone.merge(over_sequences(comparison, method), how="left")
    rows["lacks_sequence"] = rows["bitrate_complete"].eq(False)
    for flag in ("bitrate_complete", "time_complete"):
        rows[flag] = rows[flag].eq(True)
    slowest = rows.groupby([*GROUP, "metric"], observed=True)["relative_time"].transform("max")
    rows["time_share"] = rows["relative_time"] / slowest

    parts = []
    for scope, keys in SCOPES.items():
        if scope != "preset":
            rows = _average(rows, comparison, [*keys, "codec", "metric"], mean_of(method) == "geometric")
        parts.append(rows.assign(scope=scope, rank=_ranks(rows, [*keys, "metric"])))
    summary = pd.concat(parts, ignore_index=True)
    return summary[["scope", *summary.columns.drop(["scope", "lacks_sequence"])]]


def _ranks(rows: pd.DataFrame, keys: list[str]) -> pd.Series:
    """Ranks by bitrate. An average with gaps gets none, as long as two without gaps are there to rank."""
    contests = [rows[key] for key in keys]
    whole = rows["bitrate_complete"]
    eligible = whole | (whole.groupby(contests, observed=True).transform("sum") < 2)
    return (
        rows["relative_bitrate"].round(4).where(eligible).groupby(contests, observed=True).rank(method="min")
    )


def _average(rows: pd.DataFrame, comparison: pd.DataFrame, keys: list[str], geometric: bool) -> pd.DataFrame:
    groups = rows.groupby(keys, observed=True)
    bitrate = spread_by(rows, keys, "relative_bitrate", geometric=geometric)["mean"]
    lacks = groups["lacks_sequence"].any() | bitrate.isna()
    by_sequence = spread_by(comparison, [*keys, "sequence"], "relative_bitrate", geometric=geometric)
    scatter = spread_by(by_sequence.reset_index(), keys, "mean", geometric=geometric).reindex(bitrate.index)
    ends = scatter[["low", "high"]]
    if geometric:
        ends = ends.mul(bitrate / scatter["mean"], axis=0)
    else:
        ends = ends.add(bitrate - scatter["mean"], axis=0)
    bitrates = ends.join(scatter[["least", "most"]]).add_prefix("bitrate_").assign(relative_bitrate=bitrate)
    averages = groups[["relative_time", "time_share"]].mean().join(bitrates.mask(lacks, axis=0))
    flags = groups[["bitrate_complete", "time_complete"]].all().assign(lacks_sequence=lacks)
    return averages.join(flags).reset_index()


def on_envelope(times: np.ndarray, bitrates: np.ndarray) -> np.ndarray:
    """Which points no other beats: none is at least as good on both counts, and better on one."""
    known = np.isfinite(times) & np.isfinite(bitrates)
    distinct, places = np.unique(np.column_stack([times, bitrates])[known], axis=0, return_inverse=True)
    best_of_faster = np.minimum.accumulate(np.append(np.inf, distinct[:, 1]))[:-1]
    result = np.zeros(len(times), bool)
    result[known] = (distinct[:, 1] < best_of_faster)[places.ravel()]
    return result
