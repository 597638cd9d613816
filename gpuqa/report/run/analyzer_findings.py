"""The findings of analyzers and grids in plain words: what the levels change, and which options matter."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from gpuqa.analysis import FINAL, OVERALL
from gpuqa.core import listed
from gpuqa.experiment.results import when
from gpuqa.report.run.analyzers import has_analyzers
from gpuqa.report.run.options import best_level, leading_effects
from gpuqa.report.run.view import View

_PROBES = {
    "decimation": "motion estimation",
    "noise_frames": "rate control, scene changes",
    "noise_inserts": "rate control, scene changes",
    "noise_blocks": "macroblock-level control",
    "motion": "motion estimation, macroblock decisions",
}
_ALIKE = 0.02
_MOST_CODECS = 3
_TIED_SCORES = 0.001
_MOST_SENTENCES = 6


def analyzer_findings(view: View) -> Iterator[str]:
    # Where a grid is all that a run compares, its own findings say what matters.
    if has_analyzers(view) and (view.info.grid is None or len(view.codecs) > 1):
        yield from _final_winner(view)
        levels = _named_codecs(view, view.results.levels)
        for analyzer in view.info.analyzers:
            describe = _direct_ratios if len(view.codecs) > 1 else _own_growth
            yield from describe(view, analyzer, levels[levels["analyzer"] == analyzer])
        yield from _scene_changes(view)


def _named_codecs(view: View, table: pd.DataFrame) -> pd.DataFrame:
    return view.shown(table[(table["metric"] == view.metric) & table["codec"].isin(view.codecs)])


def _final_winner(view: View) -> Iterator[str]:
    scores = _named_codecs(view, view.results.final_scores)
    finals = scores[(scores["analyzer"] == FINAL) & scores["complete"]]
    groups = finals.groupby("group", observed=True)["q"]
    contested = finals[groups.transform("max") - groups.transform("min") >= _TIED_SCORES]
    winners = contested.sort_values(["group", "q"]).drop_duplicates("group")
    if winners.empty:
        return
    if winners["codec"].nunique() == 1 and len(winners) == scores["group"].nunique():
        best = f"{winners['codec'].iloc[0]}, with {listed(f'{q:.3f}' for q in winners['q'])}"
    else:
        best = listed((f"{row.codec} in {row.group} ({row.q:.3f})" for row in winners.itertuples()), most=3)
    scale = f" Lower is better, and the reference scores {view.info.gamma:g}."
    # A codec that is poor from the start has a flat slope too.
    ratios = scores[scores["analyzer"] == OVERALL].set_index(["group", "codec"])["bitrate_ratio"]
    least = ratios.groupby("group", observed=True).transform("min")
    if (ratios / least).reindex(pd.MultiIndex.from_frame(winners[["group", "codec"]])).max() > 1 + _ALIKE:
        scale += " Q also rewards a flat slope, and another codec needs fewer bits on the originals."
    yield f"The best final score over all analyzers goes to {best}." + scale


def _direct_ratios(view: View, analyzer: str, levels: pd.DataFrame) -> Iterator[str]:
    """How each codec's bitrate against the reference's moves from the baseline to the hardest level.

    A slope cannot say who is weak: a codec that starts badly has little left to lose.
    """
    ends = _both_ends(levels[levels["codec"] != view.reference], "direct_ratio")
    if ends.empty:
        return
    ends = ends.assign(move=np.log(ends["last"] / ends["first"]).abs())
    group = ends.loc[ends["move"].idxmax(), "group"]
    ends = ends[ends["group"] == group].sort_values("move", ascending=False, kind="stable")
    opening = _opening(analyzer) + when(levels["group"].nunique() > 1, f" in {group}")
    start = levels.loc[levels["axis"].idxmin(), "level"]
    baseline = f"at level {start}" if start else "on the original"
    moves = [
        f"from {row.first:.0%} {baseline} to {row.last:.0%} at level {row.level} for {row.codec}{row.where}"
        for row in ends.head(_MOST_CODECS).itertuples()
    ]
    more = when(len(ends) > _MOST_CODECS, " The other codecs move less.")
    yield f"{opening}, the direct ratio (geometric) to {view.reference}'s bitrate goes {listed(moves)}.{more}"


def _own_growth(view: View, analyzer: str, levels: pd.DataFrame) -> Iterator[str]:
    for row in _both_ends(levels, "s").head(1).itertuples():
        change = f"{abs(row.last - 1):.0%} {'more' if row.last >= 1 else 'less'}"
        yield (
            f"{_opening(analyzer)}, {view.reference} needs {change} bitrate at level {row.level}{row.where}"
            f"{when(row.group, f' in {row.group}')} to keep the same quality (geometric ratio)."
        )


def _opening(analyzer: str) -> str:
    return f"Under {analyzer}" + when(analyzer in _PROBES, f" ({_PROBES.get(analyzer)})")


def _both_ends(levels: pd.DataFrame, column: str) -> pd.DataFrame:
    """Each codec's mean `column` at the baseline and its hardest level, on the sequences that have both."""
    records = []
    for (group, codec), rows in levels.groupby(["group", "codec"], observed=True):
        logs = np.log(rows.pivot(index="sequence", columns="axis", values=column))
        known = logs.dropna(subset=logs.columns[:1]).dropna(axis=1, how="all")
        if known.shape[1] > 1:
            both = known.iloc[:, [0, -1]].dropna()
            level = rows.loc[rows["axis"] == both.columns[-1], "level"].iloc[0]
            where = when(len(both) < len(logs), f" on {listed(both.index, most=3)}")
            records.append((group, codec, *np.exp(both.mean()), level, where))
    return pd.DataFrame(records, columns=["group", "codec", "first", "last", "level", "where"])


def _scene_changes(view: View) -> Iterator[str]:
    types = view.results.frame_types
    if types.empty:
        return
    rows = types[types["codec"].isin(view.codecs) & types["offset"].isin(["0", "1"])]
    shares = rows.groupby(["codec", "offset"], observed=True)["i_share"].mean()
    best = shares.groupby("codec", observed=True).max()
    seeing, blind = best.index[best >= 0.5], best.index[best < 0.5]
    if len(seeing) and len(blind):
        yield (
            "A noise frame or the frame after it is usually coded as an I-frame by "
            f"{listed(seeing, most=4)}, but not by {listed(blind, most=4)}."
        )
    elif len(best):
        yield f"A noise frame {'usually' if len(seeing) else 'seldom'} gets an I-frame, with every codec."


def grid_findings(view: View) -> Iterator[str]:
    grid = view.info.grid
    if grid is None or view.results.regression.empty:
        return
    effects = leading_effects(view).dropna(subset="variance_share")
    models = effects.groupby(["setting", "analyzer"], observed=True, sort=False)
    for (setting, analyzer), rows in islice(models, _MOST_SENTENCES):
        where = when(effects["setting"].nunique() > 1, f" at {setting}")
        yield f"Under {analyzer}{where}, {_leading_options(rows)}"
    largest = effects.groupby("option", sort=False)["variance_share"].max()
    if (largest < 0.01).any():
        yield (
            "Options that never explain as much as 1% of the variance: "
            f"{listed(largest.index[largest < 0.01])}."
        )
    scores = view.combinations
    if len(scores) > 1:
        levels = zip(grid.options.items(), grid.combinations[scores.index[0]], strict=True)
        best = ", ".join(f"{option} {names[index]}" for (option, names), index in levels)
        yield (
            f"The best combination tested is {best}. Its final score is {scores.iloc[0]:.3f}, against "
            f"{view.info.gamma:g} for {view.reference} and {scores.iloc[-1]:.3f} for the worst."
        )


def _leading_options(effects: pd.DataFrame) -> str:
    first, *others = effects.nlargest(3, "variance_share").itertuples()
    then = [f"{row.option} ({row.variance_share:.0%})" for row in others if row.variance_share >= 0.05]
    return (
        f"{first.option} matters most: it explains {first.variance_share:.0%} of the variance and moves Q "
        f"by {first.score_range:.2g} (best level: {best_level(first)})."
        + when(then, f" Then {listed(then)}.")
    )
