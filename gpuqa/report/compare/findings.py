"""What a comparison shows, in plain words."""

import numpy as np

from gpuqa.core import counted
from gpuqa.metrics import badness, headline_statistic
from gpuqa.report.blocks import Finding
from gpuqa.report.compare.view import ComparisonView, value_text, with_unit, worst_positions
from gpuqa.report.wording import cautions

_SAME_BITRATE = 1.05
_BRIGHTNESS_LEVELS = 1.0  # On the 8-bit scale.
_BRIGHTNESS_DB = 0.5


def compare_findings(view: ComparisonView) -> list[Finding]:
    results = [*_ranking(view), *_wasted_bits(view), *_worst_frame(view), *_brightness(view)]
    doubts = [*view.comparison.notes, *_unequal_terms(view), *_disagreement(view)]
    return [*map(Finding, results), *cautions(doubts)]


def _ranking(view: ComparisonView) -> list[str]:
    column = view.main[0]
    ranked = list(view.means(column).items())
    if len(ranked) == 1:
        name, result = ranked[0][0], view.files[ranked[0][0]]
        means = (
            f"{view.title(column)} {with_unit(column, result.summary[column.name][view.statistic(column)])}"
            for column in view.main
        )
        return [f"Over {counted(result.frames, 'frame')}, {name} averages {', '.join(means)}."]
    if not ranked:
        return []
    (best, top), (second, next_best), (last, bottom) = ranked[0], ranked[1], ranked[-1]
    gap = float(badness(column.direction, next_best) - badness(column.direction, top))
    lead = f"{with_unit(column, gap)} ahead of" if gap else "tied with"
    text = f"{best} is best by {view.title(column)}, at {with_unit(column, top)}: {lead} {second}."
    return [text if last == second else f"{text} {last} is last, at {with_unit(column, bottom)}."]


def _wasted_bits(view: ComparisonView) -> list[str]:
    """Files that another beats on quality and bitrate at once, which needs no curve to judge."""
    column, bitrates = view.main[0], view.bitrates
    ranked = [name for name in view.means(column) if name in bitrates]
    beaten = []
    for place, name in enumerate(ranked[1:], 1):
        better = min(ranked[:place], key=bitrates.__getitem__)
        if (saving := 1 - bitrates[better] / bitrates[name]) >= 0.005:
            beaten.append((saving, name, better))
    if not beaten:
        return []
    saving, name, better = max(beaten)
    text = (
        f"{better} scores at least as well as {name} by {view.title(column)}, with {saving:.0%} less bitrate."
    )
    return [
        f"{text} In all, {len(beaten)} files lose to another on both quality and bitrate."
        if beaten[1:]
        else text
    ]


def _worst_frame(view: ComparisonView) -> list[str]:
    column = view.main[0]
    worst = {}
    for name in view.means(column):
        scores, (position,) = view.files[name].per_frame, worst_positions(view.files[name], column, 1)
        if np.ptp(scores[column.name]) > 0:
            worst[name] = scores["frame"][position], scores[column.name][position]
    if not worst:
        return []
    name = max(worst, key=lambda name: float(badness(column.direction, worst[name][1])))
    (frame, value), mean = worst[name], view.means(column)[name]
    return [
        f"The worst frame is frame {frame} of {name}: {column.name} is {with_unit(column, value)} there, "
        f"against a {view.statistic(column).replace('global', 'global score')} of {value_text(column, mean)}."
    ]


def _brightness(view: ComparisonView) -> list[str]:
    found = []
    for name, result in view.files.items():
        statistic = headline_statistic(*(result.summary.get(name, {}) for name in ("bi_psnr_y", "psnr_y")))
        means = {column: pooled.get(statistic, pooled["mean"]) for column, pooled in result.summary.items()}
        shift = means.get("mean_diff_y", 0)
        gain = means.get("bi_psnr_y", np.nan) - means.get("psnr_y", np.nan)
        if abs(shift) >= _BRIGHTNESS_LEVELS * result.scored_format.peak / 255:
            found.append(
                f"{name} is {'darker' if shift > 0 else 'brighter'} by {abs(shift):.1f} levels on average."
            )
        elif gain >= _BRIGHTNESS_DB:
            found.append(
                f"{name} shifts brightness or contrast: undoing that raises its PSNR by {gain:.1f} dB."
            )
    return found


def _unequal_terms(view: ComparisonView) -> list[str]:
    doubts = []
    bitrates = view.bitrates.values()
    if bitrates and max(bitrates) > _SAME_BITRATE * min(bitrates):
        doubts.append(
            f"The bitrates range from {min(bitrates):,.0f} to {max(bitrates):,.0f} kbit/s, so a higher "
            "score does not mean a better codec; gpuqa run and gpuqa bdrate compare codecs at equal quality"
        )
    first, *others = (result.per_frame["frame"] for result in view.files.values())
    if not all(np.array_equal(first, frames) for frames in others):
        doubts.append("The files were scored on different frames, so their means are not strictly comparable")
    return doubts


def _disagreement(view: ComparisonView) -> list[str]:
    winners = {}
    for column in (column for column in view.main if column.direction != "zero"):
        means = view.means(column)
        winners[column.name] = [name for name, mean in means.items() if mean == next(iter(means.values()))]
    best = [names for names in winners.values() if names]
    if not best or set(best[0]).intersection(*best):
        return []
    return [
        "The metrics disagree on the best file: "
        + "; ".join(f"{names[0]} by {column}" for column, names in winners.items() if names)
    ]
