"""The findings of analyzers and grids in plain words: where a codec weakens, and which options matter."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpuqa.analysis.final_scores import FINAL
from gpuqa.experiment.results.wording import listed, when
from gpuqa.report.run.analyzers import has_analyzers
from gpuqa.report.run.options import leading_effects
from gpuqa.report.run.view import View

_PROBES = {
    "decimation": "motion estimation",
    "noise_frames": "rate control and scene-change detection",
    "noise_inserts": "rate control and scene-change detection",
    "noise_blocks": "macroblock-level control",
    "motion": "motion estimation and macroblock decisions",
}
_ALIKE = 0.02
_MOST_SENTENCES = 6


def analyzer_findings(view: View) -> Iterator[str]:
    if has_analyzers(view):
        scores = view.shown(view.results.final_scores)
        scores = scores[(scores["metric"] == view.metric) & scores["codec"].isin(view.codecs)]
        yield from _final_winners(view, scores[(scores["analyzer"] == FINAL) & scores["complete"]])
        for analyzer in view.info.analyzers:
            yield from _weakness(
                view, scores[scores["analyzer"] == analyzer].dropna(subset="slope_difference")
            )
        yield from _scene_changes(view)


def _final_winners(view: View, finals: pd.DataFrame) -> Iterator[str]:
    winners = []
    for group, rows in finals.groupby("group", observed=True):
        if rows["q"].nunique() > 1:
            best = rows.loc[rows["q"].idxmin()]
            winners.append(f"{best['codec']} ({best['q']:.3f})" + when(group, f" at {group}"))
    if winners:
        yield (
            f"The best final score, over all analyzers, goes to {listed(winners, most=4)}; "
            f"lower is better, and {view.reference} scores {view.info.gamma:g}."
        )


def _weakness(view: View, scores: pd.DataFrame) -> Iterator[str]:
    """Contrast the steepest and the flattest codec, in the use case and preset where they differ most."""
    if scores.empty:
        return
    slopes = scores.groupby("group", observed=True)["slope_difference"]
    group, analyzer = (slopes.max() - slopes.min()).idxmax(), scores["analyzer"].iloc[0]
    order = scores[scores["group"] == group].sort_values("slope_difference", kind="stable")["codec"]
    firmest, weakest = order.iloc[0], order.iloc[-1]
    hardest = _hardest_level(view, analyzer, group, [firmest, weakest])
    if hardest.empty:
        return
    growth = np.exp(np.log(hardest["s"]).groupby(hardest["codec"], observed=True).mean())
    direct = np.exp(np.log(hardest["direct_ratio"]).groupby(hardest["codec"], observed=True).mean())
    probes = f", which probes {_PROBES[analyzer]}" if analyzer in _PROBES else ""
    opening, level = f"Under {analyzer}{probes},", f"at level {hardest['level'].iloc[0]}"
    if firmest == weakest:
        yield f"{opening} {weakest} needs {growth[weakest]:.2f} times its baseline bitrate {level}."
    elif abs(growth[weakest] / growth[firmest] - 1) < _ALIKE:
        yield (
            f"{opening} the codecs weaken alike: {level} they need about {growth.mean():.2f} times "
            "their baseline bitrate."
        )
    else:
        flattered = direct[firmest] > direct[weakest]
        yield (
            f"{opening} {weakest} weakens most{when(group, f' ({group})')}: {level} it needs "
            f"{growth[weakest]:.2f} times its baseline bitrate, and {firmest} {growth[firmest]:.2f} times."
            + when(flattered, f" Even so, {firmest} still needs more bits than {weakest} there.")
        )


def _hardest_level(view: View, analyzer: str, group: str, codecs: list[str]) -> pd.DataFrame:
    """The rows of `codecs` at the hardest level, and on the sequences, where they all have an S."""
    levels = view.results.levels
    rows = view.shown(levels[(levels["analyzer"] == analyzer) & (levels["metric"] == view.metric)])
    rows = rows[(rows["group"] == group) & rows["codec"].isin(codecs)].dropna(subset="s")
    together = rows.groupby(["sequence", "level"], observed=True)["codec"].transform("size") == len(
        set(codecs)
    )
    return rows[together & (rows["axis"] == rows.loc[together, "axis"].max())]


def _scene_changes(view: View) -> Iterator[str]:
    types = view.results.frame_types
    if types.empty:
        return
    rows = types[types["codec"].isin(view.codecs) & types["offset"].isin(["0", "1"])]
    shares = rows.groupby(["codec", "offset"], observed=True)["i_share"].mean()
    best = shares.groupby("codec", observed=True).max()
    seeing, blind = best.index[best >= 0.5], best.index[best < 0.5]
    parts = [
        *([f"usually gets an I-frame from {listed(seeing)}"] if len(seeing) else []),
        *([f"usually gets no I-frame from {listed(blind)}"] if len(blind) else []),
    ]
    if parts:
        yield f"A noise frame, or the frame after it, {', and '.join(parts)}."


def grid_findings(view: View) -> Iterator[str]:
    if view.results.regression.empty:
        return
    effects = leading_effects(view).dropna(subset="variance_share")
    models = effects.groupby(["setting", "analyzer"], observed=True, sort=False)
    for (setting, analyzer), rows in list(models)[:_MOST_SENTENCES]:
        rows = rows.sort_values("variance_share", ascending=False)
        first, minor = rows.iloc[0], rows.loc[rows["variance_share"] < 0.01, "option"]
        then = [
            f"{row.option} ({row.variance_share:.0%})"
            for row in rows.iloc[1:3].itertuples()
            if row.variance_share >= 0.05
        ]
        yield (
            f"Under {analyzer} at {setting}, {first['option']} matters most: it explains "
            f"{first['variance_share']:.0%} of the variance and moves Q by {first['score_range']:.2g}, with "
            f"{first['best_level']} best."
            + when(then, f" Then {listed(then)}.")
            + when(len(minor), f" Under 1%: {listed(minor)}.")
        )
    if len(view.combinations) > 1:
        scores = view.combinations
        yield (
            f"The best combination is {scores.index[0]}, with a final score of {scores.iloc[0]:.3f}; "
            f"the worst scores {scores.iloc[-1]:.3f}, and {view.reference} {view.info.gamma:g}."
        )
