"""Regressing the scores of a grid's combinations on their options, for each resolution apart."""

import numpy as np
import pandas as pd

from gpuqa.analysis import GROUP, OVERALL
from gpuqa.experiment.run_info import RunInfo

REGRESSION_KEYS = [*GROUP, "resolution", "analyzer", "metric"]  # What tells one regression from another.
ALL_METRICS = "all"


def regress_grid(by_sequence: pd.DataFrame, info: RunInfo) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The effect of each option, and the mean score at each of its levels."""
    if info.grid is None:
        return pd.DataFrame(), pd.DataFrame()
    from gpuqa.analysis import regress  # statsmodels takes a second to import.

    names, design = list(info.grid.combinations), np.array(list(info.grid.combinations.values()))
    sizes = {name: f"{sequence.width}x{sequence.height}" for name, sequence in info.sequences.items()}
    rows = by_sequence[by_sequence["codec"].isin(names)]
    rows = rows[(rows["analyzer"] != OVERALL) | (rows["metric"] == rows["metric"].iloc[0])]
    rows = rows.assign(resolution=rows["sequence"].map(sizes))
    effects: list[pd.DataFrame] = []
    levels: list[pd.DataFrame] = []
    for key, members in rows.groupby(REGRESSION_KEYS, observed=True):
        labels = dict(zip(REGRESSION_KEYS, key, strict=True))
        is_overall = labels["analyzer"] == OVERALL
        if is_overall:
            labels["metric"] = ALL_METRICS
        scores = _mean_scores(members, geometric=is_overall).reindex(names).to_numpy(float)
        for tables, table in zip((effects, levels), regress(design, scores, info.grid.options), strict=True):
            tables.append(table.assign(**labels)[[*REGRESSION_KEYS, *table.columns]])
    return pd.concat(effects, ignore_index=True), pd.concat(levels, ignore_index=True)


def _mean_scores(members: pd.DataFrame, *, geometric: bool) -> pd.Series:
    """Each combination's Q over the sequences; none if it lacks a sequence on which others have a score."""
    q = members.pivot(index="codec", columns="sequence", values="q").dropna(axis=1, how="all")
    if geometric:
        return (q ** (1 / max(1, q.shape[1]))).prod(axis=1, skipna=False, min_count=1)
    return q.mean(axis=1, skipna=False)
