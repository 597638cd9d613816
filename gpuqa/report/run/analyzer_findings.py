"""The findings of analyzers and grids in plain words: where a codec weakens, and which options matter."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from gpuqa.analysis.final_scores import FINAL
from gpuqa.core.wording import listed
from gpuqa.experiment.results.wording import when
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
_TIED_SCORES = 0.001
_MOST_SENTENCES = 6


def analyzer_findings(view: View) -> Iterator[str]:
    # Where a grid is all that a run compares, its own findings say what matters.
    if has_analyzers(view) and (view.info.grid is None or len(view.codecs) > 1):
        yield from _final_winner(view)
        levels = _named_codecs(view, view.results.levels).dropna(subset="s")
        for analyzer in view.info.analyzers:
            yield from _weakness(analyzer, levels[levels["analyzer"] == analyzer])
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
    yield f"The best final score over all analyzers goes to {best}." + when(
        (winners["codec"] != view.reference).any(), scale
    )


def _weakness(analyzer: str, levels: pd.DataFrame) -> Iterator[str]:
    """Contrast the codecs whose bitrate grows most and least, where they differ most."""
    hardest = _hardest_level(levels)
    if hardest.empty:
        return
    logs = np.log(hardest[["s", "direct_ratio"]])
    means = np.exp(logs.groupby([hardest["group"], hardest["codec"]], observed=True).mean())
    groups = means["s"].groupby("group", observed=True)
    group = (groups.max() / groups.min()).idxmax()
    growth, direct = means.loc[group, "s"], means.loc[group, "direct_ratio"]
    firmest, weakest = growth.idxmin(), growth.idxmax()

    opening = f"Under {analyzer}" + when(analyzer in _PROBES, f" ({_PROBES.get(analyzer)})")
    used, planned = (rows[rows["group"] == group] for rows in (hardest, levels))
    level = f"at level {used['level'].iloc[0]}"
    level += when(
        used["sequence"].nunique() < planned["sequence"].nunique(), f" on {listed(used['sequence'])}"
    )
    level += when(groups.ngroups > 1, f" in {group}")
    if growth[weakest] / growth[firmest] - 1 < _ALIKE:
        who = f"{weakest} needs" if len(growth) == 1 else "all codecs need about"
        yield f"{opening}, {who} {_change(growth.mean())} bitrate {level} to keep the same quality."
    else:
        yield (
            f"{opening}, {weakest} suffers most: to keep the same quality {level}, it needs "
            f"{_change(growth[weakest])} bitrate, and {firmest} {_change(growth[firmest])}."
            + when(direct[firmest] > direct[weakest], f" Even so, {weakest} still uses fewer bits there.")
        )


def _change(factor: float) -> str:
    return f"{abs(factor - 1):.0%} {'more' if factor >= 1 else 'less'}"


def _hardest_level(levels: pd.DataFrame) -> pd.DataFrame:
    """In each group, the rows at the hardest level, and on the sequences, where all its codecs have an S."""
    rows = levels[levels["axis"] > levels["axis"].min()]
    present = rows.groupby(["group", "sequence", "level"], observed=True)["codec"].transform("size")
    rows = rows[present == rows.groupby("group", observed=True)["codec"].transform("nunique")]
    return rows[rows["axis"] == rows.groupby("group", observed=True)["axis"].transform("max")]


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
