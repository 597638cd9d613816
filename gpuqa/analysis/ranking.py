"""The summary of a codec comparison, and the envelope of codecs that no other beats on speed and bitrate."""

import numpy as np
import pandas as pd

from gpuqa.analysis.curve_table import ENTRY, GROUP
from gpuqa.analysis.spread import spread_by

# What a row of the summary averages over, from narrow to wide, and the columns that tell its rows apart.
SCOPES = {"preset": GROUP, "use_case": ["use_case"], "all": []}


def over_sequences(comparison: pd.DataFrame) -> pd.DataFrame:
    """Relative bitrate by geometric mean, with its interval, and relative time by arithmetic mean."""
    keys = [*ENTRY, "metric"]
    bitrate = spread_by(comparison, keys, "relative_bitrate", geometric=True)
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


def summarise(comparison: pd.DataFrame) -> pd.DataFrame:
    """Average over sequences, then over the presets of a use case, then over use cases; and rank each row."""
    # A codec that sat a preset out leaves a gap there, just as one that failed.
    everyone = comparison[GROUP].drop_duplicates()
    everyone = everyone.merge(comparison[["codec", "metric"]].drop_duplicates(), how="cross")
    rows = everyone.merge(over_sequences(comparison), how="left")
    for flag in ("bitrate_complete", "time_complete"):
        rows[flag] = rows[flag].eq(True)
    slowest = rows.groupby([*GROUP, "metric"], observed=True)["relative_time"].transform("max")
    rows["time_share"] = rows["relative_time"] / slowest

    parts = []
    for scope, keys in SCOPES.items():
        if scope != "preset":
            rows = _average(rows, comparison, [*keys, "codec", "metric"])
        parts.append(rows.assign(scope=scope, rank=_ranks(rows, [*keys, "metric"])))
    summary = pd.concat(parts, ignore_index=True)
    return summary[["scope", *summary.columns.drop("scope")]]


def _ranks(rows: pd.DataFrame, keys: list[str]) -> pd.Series:
    """Ranks by bitrate. An average with gaps gets none, as long as two without gaps are there to rank."""
    contests = [rows[key] for key in keys]
    whole = rows["bitrate_complete"]
    eligible = whole | (whole.groupby(contests, observed=True).transform("sum") < 2)
    return (
        rows["relative_bitrate"].round(4).where(eligible).groupby(contests, observed=True).rank(method="min")
    )


def _average(rows: pd.DataFrame, comparison: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = rows.groupby(keys, observed=True)
    bitrate = spread_by(rows, keys, "relative_bitrate", geometric=True)["mean"]
    by_sequence = spread_by(comparison, [*keys, "sequence"], "relative_bitrate", geometric=True)
    scatter = spread_by(by_sequence.reset_index(), keys, "mean", geometric=True)
    margin = scatter["high"] / scatter["mean"]
    averages = groups[["relative_time", "time_share"]].mean()
    averages = averages.assign(
        relative_bitrate=bitrate,
        bitrate_low=bitrate / margin,
        bitrate_high=bitrate * margin,
        bitrate_least=scatter["least"],
        bitrate_most=scatter["most"],
    )
    return averages.join(groups[["bitrate_complete", "time_complete"]].all()).reset_index()


def on_envelope(times: np.ndarray, bitrates: np.ndarray) -> np.ndarray:
    """Which points no other beats: none is at least as good on both counts, and better on one."""
    known = np.isfinite(times) & np.isfinite(bitrates)
    distinct, places = np.unique(np.column_stack([times, bitrates])[known], axis=0, return_inverse=True)
    best_of_faster = np.minimum.accumulate(np.append(np.inf, distinct[:, 1]))[:-1]
    result = np.zeros(len(times), bool)
    result[known] = (distinct[:, 1] < best_of_faster)[places.ravel()]
    return result
