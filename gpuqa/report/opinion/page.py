"""The page of `gpuqa mos`."""

import math

from gpuqa.analysis.opinion import FEWEST_TO_CONCLUDE, Opinions
from gpuqa.core import __version__, counted, listed
from gpuqa.report.blocks import Block, Choice, Facts, Finding, Page, Section
from gpuqa.report.opinion.charts import agreement_chart, score_chart, series_chart
from gpuqa.report.opinion.tables import agreement_table, score_table, screening_table
from gpuqa.report.theme import Palette
from gpuqa.report.wording import cautions

_MOST_NAMED, _MOST_SERIES = 200, 100
_KINDS = {"dsis": "Ratings", "sscqe": "Continuous ratings", "pairs": "Paired comparison"}


def build_opinion_page(opinions: Opinions) -> Page:
    scores, panel = opinions.scores, opinions.panel
    palette = Palette(scores.stimuli.index, "Stimulus")
    clip_notes = [note for key in panel.keys.values() for note in key.notes]
    facts = {"Ratings": ", ".join(map(str, panel.files))}
    if scores.viewers:
        facts["Viewers counted"] = (
            ", ".join(scores.viewers) if len(scores.viewers) <= _MOST_NAMED else listed(scores.viewers)
        )
    if opinions.metric_files:
        facts["Metric values"] = ", ".join(map(str, opinions.metric_files))
    stimuli = counted(len(scores.stimuli), "stimulus", "stimuli")
    return Page(
        "Viewing test",
        f"{_KINDS[panel.protocol]} of {stimuli}"
        + f" from {counted(len(scores.viewers), 'viewer')}" * bool(scores.viewers),
        [
            *_ranking_findings(opinions),
            *_metric_findings(opinions),
            *(Finding(f"{note[0].upper()}{note[1:]}.") for note in scores.notes),
            *cautions(
                note
                for note in [*opinions.warnings, *opinions.notes, *clip_notes]
                if note not in scores.notes
            ),
        ],
        [
            Section("Opinion scores", [score_chart(opinions, palette), score_table(opinions)]),
            Section("Opinion over time", _series_blocks(opinions, palette)),
            Section("Metrics against opinion", _agreement_blocks(opinions, palette)),
            Section("Screening", [] if scores.screening is None else [screening_table(scores.screening)]),
            Section("How to reproduce this", [Facts({**facts, "gpuqa": __version__})]),
        ],
    )


def _listed(names: list[str]) -> str:
    return " and ".join(names) if len(names) <= 2 else f"{names[0]} and {len(names) - 1:,} others"


def _ranking_findings(opinions: Opinions) -> list[Finding]:
    if "group" in (stimuli := opinions.scores.stimuli):
        leaders = stimuli.groupby("group", sort=False)["score"].idxmax()
        return [
            Finding(f"Highest score in each group: {listed(leaders, 20)}."),
            Finding("Each group has its own scale, so compare scores only within a group.", caution=True),
        ]
    ranked = list(opinions.scores.stimuli.sort_values("score", ascending=False, kind="stable").itertuples())
    best, worst = ranked[0], ranked[-1]
    if math.isclose(best.score, worst.score, abs_tol=1e-9):
        return [Finding(f"{best.Index if len(ranked) == 1 else 'Every stimulus'} scores {best.score:.2f}.")]
    top, bottom = (
        [row.Index for row in ranked if math.isclose(row.score, end.score, abs_tol=1e-9)]
        for end in (best, worst)
    )
    highest = f"{_listed(top)} score{'s' * (len(top) == 1)} highest ({best.score:.2f})"
    findings = [Finding(f"{highest}, and {_listed(bottom)} lowest ({worst.score:.2f}).")]
    if close := [
        row.Index
        for row in ranked[len(top) :]
        if not row.high < best.low and (opinions.scores.viewers or row.high > row.low)
    ]:
        others = listed(close) if len(close) <= 5 else counted(len(close), "other stimulus", "other stimuli")
        findings.append(
            Finding(f"The lead of {_listed(top)} over {others} is within the 95% intervals.", caution=True)
        )
    if opinions.scores.series is not None:
        name, time = (series := opinions.scores.series["score"]).idxmin()
        findings.append(
            Finding(f"The opinion score is lowest {time:g} s into {name}, at {series.min():.1f}.")
        )
    return findings


def _metric_findings(opinions: Opinions) -> list[Finding]:
    known = [agreement for agreement in opinions.agreements if math.isfinite(agreement.spearman)]
    if not known:
        return []
    best = max(known, key=lambda found: (abs(found.spearman), abs(found.pearson)))
    figures = f"Spearman {best.spearman:.2f} and Pearson {best.pearson:.2f} over {best.stimuli:,} stimuli"
    if best.stimuli < FEWEST_TO_CONCLUDE:
        return [Finding(f"{best.metric} has {figures}, which is too few to judge the metric.")]
    return [
        Finding(
            f"{best.metric} {'correlates best with the opinion scores, with' if known[1:] else 'has'} "
            f"{figures}."
        )
    ]


def _series_blocks(opinions: Opinions, palette: Palette) -> list[Block]:
    series = opinions.scores.series
    if series is None:
        return []
    scores, label = opinions.scores.stimuli["score"], "Stimulus"
    if is_long := len(scores) > _MOST_SERIES:
        scores, label = scores.nsmallest(_MOST_SERIES), f"The {_MOST_SERIES} stimuli that score lowest"
    parts = {name: series.loc[[name]] for name in scores.index}
    if len(parts) > 1 and not is_long:
        parts = {"all stimuli": series, **parts}
    return [
        Choice(label, {name: [series_chart(opinions, name, part, palette)] for name, part in parts.items()})
    ]


def _agreement_blocks(opinions: Opinions, palette: Palette) -> list[Block]:
    charts = {
        agreement.metric: [agreement_chart(opinions, agreement, palette)]
        for agreement in opinions.agreements
        if agreement.stimuli
    }
    return [Choice("Metric", charts), agreement_table(opinions)] if charts else []
