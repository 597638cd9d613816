"""The page of `gpuqa mos`."""

import math

from gpuqa.analysis.opinion.agreement import FEWEST_TO_CONCLUDE
from gpuqa.analysis.opinion.results import Opinions
from gpuqa.core.version import __version__
from gpuqa.core.wording import counted
from gpuqa.report.blocks import Block, Choice, Facts, Finding, Page, Section
from gpuqa.report.opinion.charts import agreement_chart, score_chart, series_chart
from gpuqa.report.opinion.tables import agreement_table, score_table, screening_table
from gpuqa.report.theme import Palette
from gpuqa.report.wording import cautions

_KINDS = {"dsis": "Ratings", "sscqe": "Continuous ratings", "pairs": "Choices between pairs"}


def build_opinion_page(opinions: Opinions) -> Page:
    scores, panel = opinions.scores, opinions.panel
    palette = Palette(scores.stimuli.index, "Stimulus")
    clip_notes = [note for key in panel.keys.values() for note in key.notes]
    facts = {"Ratings": ", ".join(map(str, panel.files))}
    if scores.viewers:
        facts["Viewers counted"] = ", ".join(scores.viewers)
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
            Section("How to repeat this", [Facts({**facts, "gpuqa": __version__})]),
        ],
    )


def _ranking_findings(opinions: Opinions) -> list[Finding]:
    if "group" in (stimuli := opinions.scores.stimuli):
        leaders = stimuli.groupby("group", sort=False)["score"].idxmax()
        return [
            Finding(f"The highest of each group: {', '.join(leaders)}."),
            Finding("Each group has its own scale, so compare scores only within a group.", caution=True),
        ]
    ranked = list(opinions.scores.stimuli.sort_values("score", ascending=False, kind="stable").itertuples())
    best, worst = ranked[0], ranked[-1]
    if math.isclose(best.score, worst.score, abs_tol=1e-9):
        return [Finding(f"{best.Index if len(ranked) == 1 else 'Every stimulus'} scores {best.score:.2f}.")]
    findings = [
        Finding(
            f"{best.Index} scores highest ({best.score:.2f}), and {worst.Index} lowest ({worst.score:.2f})."
        )
    ]
    if close := [
        row.Index
        for row in ranked[1:]
        if not row.high < best.low and (opinions.scores.viewers or row.high > row.low)
    ]:
        others = (
            ", ".join(close) if len(close) <= 5 else counted(len(close), "other stimulus", "other stimuli")
        )
        findings.append(
            Finding(f"The lead of {best.Index} over {others} is within the 95% intervals.", caution=True)
        )
    if opinions.scores.series is not None:
        name, time = (series := opinions.scores.series["score"]).idxmin()
        findings.append(Finding(f"Opinion is lowest {time:g} s into {name}, at {series.min():.1f}."))
    return findings


def _metric_findings(opinions: Opinions) -> list[Finding]:
    known = [one for one in opinions.agreements if math.isfinite(one.spearman)]
    if not known:
        return []
    best = max(known, key=lambda one: (abs(one.spearman), abs(one.pearson)))
    figures = f"Spearman {best.spearman:.2f} and Pearson {best.pearson:.2f} over {best.stimuli} stimuli"
    if best.stimuli < FEWEST_TO_CONCLUDE:
        return [Finding(f"{best.metric} has {figures}, which are too few to judge it by.")]
    return [
        Finding(f"{best.metric} {'follows opinion most closely, with' if known[1:] else 'has'} {figures}.")
    ]


def _series_blocks(opinions: Opinions, palette: Palette) -> list[Block]:
    series = opinions.scores.series
    if series is None:
        return []
    parts = {name: series.loc[[name]] for name in opinions.scores.stimuli.index}
    if len(parts) > 1:
        parts = {"all stimuli": series, **parts}
    return [
        Choice(
            "Stimulus", {name: [series_chart(opinions, name, part, palette)] for name, part in parts.items()}
        )
    ]


def _agreement_blocks(opinions: Opinions, palette: Palette) -> list[Block]:
    charts = {
        one.metric: [agreement_chart(opinions, one, palette)] for one in opinions.agreements if one.stimuli
    }
    return [Choice("Metric", charts), agreement_table(opinions)] if charts else []
