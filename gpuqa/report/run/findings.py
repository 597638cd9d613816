"""The findings of a codec comparison in plain words: who wins, by how much, and at what cost."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from gpuqa.analysis import mean_of
from gpuqa.core import listed
from gpuqa.experiment.results import entry_name, when
from gpuqa.report.run.curves import bitrate_handling
from gpuqa.report.run.ranking import figure, interval, percent_format, ranked
from gpuqa.report.run.speed import tradeoff_points
from gpuqa.report.run.view import View

_MISSED_TARGET = 0.15
_CLOSE_FIELD = 0.01
_TIE = 5e-4
_CLEAR_SLOWDOWN = 2  # Rough times show a difference of this size, but not who is ahead by a tenth.


def winner_findings(view: View) -> Iterator[str]:
    yield from _winner(view)
    yield from _other_winners(view)


def cost_findings(view: View) -> Iterator[str]:
    for kind in (_speed, _least_speeds, _missed_targets, _brightness):
        yield from kind(view)


def _named(row: Any) -> str:
    return row.codec + when(not row.bitrate_complete, "*")


def _winner(view: View) -> Iterator[str]:
    everyone, reference = ranked(view, view.metric), view.reference
    rows = list(everyone.dropna(subset="rank").itertuples())
    if len(rows) < 2:
        if len(everyone) > 1:
            yield f"No codec can be compared with {reference} by {view.metric} on every sequence."
        return
    field = rows[-1].relative_bitrate / rows[0].relative_bitrate - 1
    if field < _TIE:
        text = (
            f"For the same {view.metric}, the codecs need the same bitrate by {view.method_name}, to within "
        )
        text += f"{_TIE:.2%}."
    else:
        text = _podium(rows, view, percent_format(everyone)) + when(
            field < _CLOSE_FIELD, f" All are within {field:.2%} of each other."
        )
    unranked = everyone.loc[everyone["rank"].isna(), "codec"]
    yield text + when(len(unranked), f" Not ranked, because of missing results: {listed(unranked)}.")


def _podium(rows: list[Any], view: View, percent: str) -> str:
    best, others = rows[0], [row for row in rows[1:] if row.codec != view.reference]
    text = f"{_named(best)} needs the lowest bitrate for the same {view.metric}"
    named = others if best.codec == view.reference else [best, *others]
    figures = []
    for row in [*named[:2], *named[2:][-1:]]:
        ends = when(pd.notna(row.bitrate_low), f" (95% interval {interval(view, row, percent)})")
        figures.append(f"{figure(view, row.relative_bitrate, percent)} for {_named(row)}{ends}")
    mean = when(pd.notna(named[0].bitrate_low), f"{mean_of(view.results.method)} mean of the ")
    hulls = when(len(view.results.hulls), " between convex hulls")
    return f"{text}. Against {view.reference}, the {mean}{view.method_name}{hulls} is {listed(figures)}."


def _other_winners(view: View) -> Iterator[str]:
    def winner(rows: pd.DataFrame) -> str | None:
        order = rows.dropna(subset="rank").sort_values("rank")
        is_clear = order["relative_bitrate"].head(2).diff().max() > _TIE
        return order["codec"].iloc[0] if is_clear else None

    best = winner(ranked(view, view.metric))
    rows = view.shown(view.results.summary)
    groups = rows[(rows["scope"] == "preset") & (rows["metric"] == view.metric)].groupby(
        "group", observed=True
    )
    winners = {f"by {metric}": winner(ranked(view, metric)) for metric in view.results.metrics[1:]}
    if groups.ngroups > 1:
        winners |= {f"in {group}": winner(members) for group, members in groups}
    upsets = [
        f"{rival} wins {listed((where for where in winners if winners[where] == rival), most=4)}"
        for rival in dict.fromkeys(winners.values())
        if rival not in (best, None)
    ]
    if best and upsets:
        yield f"The winner varies: {'; '.join(upsets[:3])}."


def _speed(view: View) -> Iterator[str]:
    """The two ends of the envelope, in the first use case; the chart has the rest."""
    rows = tradeoff_points(view)
    rows = rows[(rows["metric"] == view.metric) & rows["envelope"]]
    if rows.empty:
        return
    use_case = rows["use_case"].iloc[0]
    where = when(rows["use_case"].nunique() > 1, f" in {use_case}")
    rows = rows[rows["use_case"] == use_case].sort_values("relative_time")
    fastest, smallest = rows.iloc[0], rows.iloc[-1]
    slowdown = smallest["relative_time"] / fastest["relative_time"]
    saving = 1 - smallest["relative_bitrate"] / fastest["relative_bitrate"]
    if len(rows) == 1 and view.info.timing:
        yield f"{fastest['entry']} is the fastest{where}, and also needs the lowest bitrate."
    elif len(rows) > 1 and (view.info.timing or slowdown > _CLEAR_SLOWDOWN):
        yield (
            f"{fastest['entry']} is the fastest{where}; {smallest['entry']} takes {slowdown:,.1f} times "
            f"as long and saves {saving:.1%} of the bitrate, by {view.method_name}."
        )


def _least_speeds(view: View) -> Iterator[str]:
    speeds = view.results.speeds
    failed = speeds[speeds["verdict"] == "fail"].sort_values("frames_per_second")
    if len(failed):
        cases = [
            f"{entry_name(view.info, row.codec, row.preset)}{when(row.use_case, f' in {row.use_case}')} "
            f"({row.frames_per_second:.3g} of {row.least_frames_per_second:g} frames/s)"
            for row in failed.drop_duplicates(["use_case", "preset", "codec"]).itertuples()
        ]
        yield f"Below the minimum encoding speed: {listed(cases, most=3)}."
    elif (speeds["verdict"] == "pass").any():
        yield "Every codec that was timed meets the minimum speed of its use case."


def _missed_targets(view: View) -> Iterator[str]:
    rows = bitrate_handling(view)
    rows = rows[rows["codec"].isin(view.codecs) & (rows["level"] == 0)]
    rows = rows.assign(miss=(rows["to_target"] - 1).abs()).sort_values("miss", ascending=False)
    missed = rows[rows["miss"] > _MISSED_TARGET]
    if len(missed):
        worst, others = missed.iloc[0], missed["codec"].nunique() - 1
        yield (
            f"{worst['codec']} misses a target bitrate by the most: {worst['bitrate_kbps']:,.0f} kbit/s for "
            f"a target of {worst['target_kbps']:,.0f} on {worst['sequence']}."
            + when(others, f" {others} more can miss a target by over {_MISSED_TARGET:.0%}.")
        )


def _brightness(view: View) -> Iterator[str]:
    gains = view.results.brightness
    if gains.empty:
        return
    shifted = gains[gains["shifts_brightness"]].sort_values("gain_db", ascending=False)
    for row in shifted.drop_duplicates("codec").head(3).itertuples():
        way = "" if pd.isna(row.mean_diff_y) else f" ({'darker' if row.mean_diff_y > 0 else 'brighter'})"
        yield (
            f"{row.codec} shifts brightness{way}: on {row.sequence} it gains {row.gain_db:.2f} dB from "
            f"brightness-independent PSNR, and the others {row.others_gain_db:.2f} dB."
        )
