"""The findings of a codec comparison in plain words: who wins, by how much, and at what cost."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from gpuqa.experiment.results.wording import entry_name, listed, when
from gpuqa.report.run.curves import bitrate_handling
from gpuqa.report.run.ranking import ranked
from gpuqa.report.run.speed import tradeoff_points
from gpuqa.report.run.view import View

_MISSED_TARGET = 0.15
_CLOSE_FIELD = 0.01


def comparison_findings(view: View) -> Iterator[str]:
    for kind in (_winner, _other_winners, _speed, _least_speeds, _missed_targets, _brightness):
        yield from kind(view)


def more_or_less(ratio: float, noun: str = "") -> str:
    """ "12.0% less bitrate" for 0.88."""
    change = f"{abs(ratio - 1):.1%} {'more' if ratio > 1 else 'less'}"
    return f"{'about the same' if change.startswith('0.0%') else change} {noun}".strip()


def _contenders(rows: pd.DataFrame) -> pd.DataFrame:
    """The codecs whose averages can be compared: those with no gap, or failing that all with a number."""
    rows = rows.dropna(subset="relative_bitrate").sort_values("relative_bitrate", kind="stable")
    return rows[rows["bitrate_complete"]] if rows["bitrate_complete"].sum() > 1 else rows


def _named(row: Any) -> str:
    return row.codec + when(not row.bitrate_complete, "*")


def _winner(view: View) -> Iterator[str]:
    everyone = ranked(view, view.metric)
    rows = list(_contenders(everyone).itertuples())
    if len(rows) < 2:
        if len(everyone) > 1:
            yield f"No codec can be compared with {view.reference} by {view.metric}."
        return
    best, reference = rows[0], view.reference
    others = [row for row in rows[1:] if row.codec != reference]
    field = rows[-1].relative_bitrate / best.relative_bitrate - 1
    if field < 5e-4:
        yield f"For the same {view.metric}, the codecs need the same bitrate, to within 0.05%."
        return
    if best.codec == reference:
        text = f"{reference}, the reference, needs the least bitrate for the same {view.metric}."
    else:
        text = f"{_named(best)} needs the least bitrate for the same {view.metric}: "
        text += f"{best.relative_bitrate:.1%} of what {reference} needs"
        if pd.notna(best.bitrate_low):
            text += f" (95% interval over sequences: {best.bitrate_low:.1%} to {best.bitrate_high:.1%})"
        text += "."
    if others:
        text += f" {_named(others[0])} needs {others[0].relative_bitrate:.1%}"
        text += when(best.codec == reference, f" of what {reference} needs")
        if len(others) > 1:
            last = when(others[-1] is rows[-1], ", the last,")
            text += f", and {_named(others[-1])}{last} {others[-1].relative_bitrate:.1%}"
        text += "."
    yield text + when(field < _CLOSE_FIELD, f" All are within {field:.1%} of each other.")
    unranked = everyone.loc[~everyone["codec"].isin([row.codec for row in rows]), "codec"]
    if len(unranked):
        yield f"That leaves out {listed(unranked)}, for want of a result on some sequences or presets."


def _other_winners(view: View) -> Iterator[str]:
    def winner(rows: pd.DataFrame) -> str | None:
        contenders = _contenders(rows)
        return contenders["codec"].iloc[0] if contenders["relative_bitrate"].nunique() > 1 else None

    best = winner(ranked(view, view.metric))
    rows = view.shown(view.results.summary)
    groups = rows[(rows["scope"] == "preset") & (rows["metric"] == view.metric)].groupby(
        "group", observed=True
    )
    winners = {f"by {metric}": winner(ranked(view, metric)) for metric in view.results.metrics[1:]}
    if groups.ngroups > 1:
        winners |= {f"at {group}": winner(members) for group, members in groups}
    upsets = [f"{codec} wins {where}" for where, codec in winners.items() if codec not in (best, None)]
    if best and upsets:
        yield f"The winner is not the same everywhere: {listed(upsets, most=4)}."


def _speed(view: View) -> Iterator[str]:
    rows = tradeoff_points(view)
    rows = rows[(rows["metric"] == view.metric) & rows["envelope"]].sort_values("relative_time")
    # Rough times can tell ten times slower from the same, but not who is ahead by a tenth.
    for use_case, members in rows.groupby("use_case", observed=True):
        where = f"In {use_case}, " if use_case else ""
        fastest, smallest = members.iloc[0], members.iloc[-1]
        slowdown = smallest["relative_time"] / fastest["relative_time"]
        if len(members) == 1 and view.info.timing:
            yield f"{where}{fastest['entry']} is both the fastest and the one that needs the least bitrate."
        elif len(members) > 1 and (view.info.timing or slowdown > 2):
            saving = more_or_less(smallest["relative_bitrate"] / fastest["relative_bitrate"], "bitrate")
            between = members["entry"].iloc[1:-1]
            yield (
                f"{where}{fastest['entry']} is the fastest; {smallest['entry']} takes {slowdown:.1f} times "
                f"as long for {saving}."
                + when(len(between), f" Between them, nothing beats {listed(between)} on both counts.")
            )


def _least_speeds(view: View) -> Iterator[str]:
    speeds = view.results.speeds
    failed = speeds[speeds["verdict"] == "fail"].sort_values("frames_per_second")
    if len(failed):
        cases = [
            f"{entry_name(view.info, row.codec, row.preset)} in {row.use_case} "
            f"({row.frames_per_second:.3g} frames/s, for {row.least_frames_per_second:g})"
            for row in failed.drop_duplicates(["use_case", "preset", "codec"]).itertuples()
        ]
        yield f"Too slow for the use case: {listed(cases, most=4)}."
    elif (speeds["verdict"] == "pass").any():
        yield "Every codec that was timed meets the least speed of its use case."


def _missed_targets(view: View) -> Iterator[str]:
    rows = bitrate_handling(view)
    rows = rows[rows["codec"].isin(view.codecs) & (rows["level"] == 0)]
    rows = rows.assign(miss=(rows["to_target"] - 1).abs()).sort_values("miss", ascending=False)
    missed = rows[rows["miss"] > _MISSED_TARGET]
    if len(missed):
        worst, names = missed.iloc[0], missed["codec"].unique()
        yield (
            f"{listed(names)} {'miss' if len(names) > 1 else 'misses'} a target bitrate by more than "
            f"{_MISSED_TARGET:.0%}: at worst, {worst['codec']} spends {worst['bitrate_kbps']:,.0f} kbit/s "
            f"for a target of {worst['target_kbps']:,.0f} on {worst['sequence']}. Ratios use real bitrates."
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
