"""Each analyzer's Q over all sequences, and the final score that weighs the analyzers together."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gpuqa.analysis.caveats import Caveat
from gpuqa.analysis.curve_table import ENTRY, SERIES
from gpuqa.analysis.intervals import half_interval, most_of_any_codec, spread_by
from gpuqa.analysis.scores import OVERALL

FINAL = "final"
_KEYS = [*ENTRY, "metric", "analyzer"]


def q_by_sequence(scores: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    """The scores under `metrics`, with `overall` made the same under each: its geometric mean over them."""
    table = scores.loc[scores["metric"].isin(metrics)].copy()
    overall = table[table["analyzer"] == OVERALL]
    logs = np.log(overall["bitrate_ratio"]).groupby([overall[key] for key in SERIES], observed=True)
    # Metrics differ in the ratios that they give, so a mean over only some of them would not be comparable.
    ratio = np.exp(logs.transform("mean")).where(logs.transform("count") == len(metrics))
    q = overall["q"] / overall["bitrate_ratio"] * ratio
    table.loc[overall.index, ["bitrate_ratio", "q", "q_absolute"]] = np.column_stack([ratio, q, q])
    return table


def final_scores(by_sequence: pd.DataFrame, weights: Mapping[str, float], gamma: float) -> pd.DataFrame:
    """A row for each codec, metric and analyzer, and one more, `FINAL`. `weights` are by analyzer."""
    averages = _over_sequences(by_sequence, gamma)
    averages["weight"] = averages["analyzer"].map(lambda name: weights.get(name, 0.0)).astype(float)
    table = pd.concat([averages, _weigh(averages[averages["weight"] > 0], by_sequence)], ignore_index=True)
    table["analyzer"] = pd.Categorical(table["analyzer"], [*by_sequence["analyzer"].cat.categories, FINAL])
    return table.drop(columns="lacks_sequence").sort_values(_KEYS, ignore_index=True)


def _over_sequences(by_sequence: pd.DataFrame, gamma: float) -> pd.DataFrame:
    q = spread_by(by_sequence, _KEYS, "q")
    ratio = spread_by(by_sequence, _KEYS, "bitrate_ratio", geometric=True)
    means = by_sequence.groupby(_KEYS, observed=True)[["q_absolute", "slope", "slope_difference"]].mean()
    names = {"mean": "q", "low": "q_low", "high": "q_high", "least": "q_least", "most": "q_most"}
    overall = q.index.get_level_values("analyzer") == OVERALL
    q.loc[overall, list(names)] = gamma * ratio.loc[overall, list(names)]
    means.loc[overall, "q_absolute"] = q.loc[overall, "mean"]
    # A codec that breaks down at the hardest levels would otherwise be judged on the easy ones alone.
    short = by_sequence.assign(short=by_sequence["caveats"] & Caveat.MISSING_LEVELS.value > 0)
    q["complete"] &= ~short.groupby(_KEYS, observed=True)["short"].any()
    table = q[[*names, "count", "complete"]].rename(columns={**names, "count": "sequences"})
    table = table.join(means).assign(bitrate_ratio=ratio["mean"])
    # A mean without a sequence that a rival has could flatter a codec, so it has none.
    table["lacks_sequence"] = table["sequences"] < most_of_any_codec(table["sequences"])
    table.loc[table["lacks_sequence"], table.select_dtypes(float).columns] = np.nan
    return table.reset_index()


def _weigh(averages: pd.DataFrame, by_sequence: pd.DataFrame) -> pd.DataFrame:
    keys = _KEYS[:-1]
    weights = averages["weight"].where(averages["q"].notna())
    totals = weights.groupby([averages[key] for key in keys], observed=True).transform("sum")
    shares = averages.assign(share=weights / totals)
    weighted = shares.assign(**{name: shares[name] * shares["share"] for name in ("q", "q_absolute")})
    groups = weighted.groupby(keys, observed=True)
    final = groups[["q", "q_absolute"]].sum(min_count=1).mask(groups["lacks_sequence"].any(), axis=0)
    final["complete"] = groups["complete"].sum() == most_of_any_codec(groups.size())

    # The interval comes from how far each real sequence alone would move the final score.
    real = by_sequence["sequence"].isin(by_sequence.loc[by_sequence["analyzer"] == OVERALL, "sequence"])
    rows = by_sequence[real].merge(shares[[*_KEYS, "q", "share"]], on=_KEYS, suffixes=("", "_mean"))
    rows["move"] = rows["share"] * (rows["q"] - rows["q_mean"])
    moves = rows.groupby([*keys, "sequence"], observed=True)["move"].sum(min_count=1)
    moved = moves.groupby(keys, observed=True).agg(["std", "count", "min", "max"]).reindex(final.index)
    sequences = moved["count"].fillna(0).astype(int)
    half = half_interval(moved["std"], sequences)
    final = final.assign(q_low=final["q"] - half, q_high=final["q"] + half, sequences=sequences)
    final = final.assign(q_least=final["q"] + moved["min"], q_most=final["q"] + moved["max"])
    return final.reset_index().assign(analyzer=FINAL)
