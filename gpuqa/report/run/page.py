"""Putting the report of one run, or of several side by side, together."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
from altair.utils.schemapi import debug_mode

from gpuqa.core import StrPath, counted, listed
from gpuqa.experiment import ORIGINAL
from gpuqa.experiment.results import NOTED, RunResults, label_runs, side_by_side, when
from gpuqa.report.blocks import Block, Finding, Folded, Page, Section, Table, Text
from gpuqa.report.html import write_page
from gpuqa.report.run.analyzer_findings import analyzer_findings, grid_findings
from gpuqa.report.run.analyzers import score_tables, scores_section, slopes_section
from gpuqa.report.run.bd_rates import bd_rate_tables, bd_rates_section
from gpuqa.report.run.curves import curves_section, handling_section
from gpuqa.report.run.diagnosis import diagnosis_section, weakness_sentences, weakness_tables
from gpuqa.report.run.findings import cost_findings, winner_findings
from gpuqa.report.run.frames import frames_section, worst_frames_section
from gpuqa.report.run.options import effects_table, leading_effects, options_section
from gpuqa.report.run.ranking import ranking_section, ranking_tables
from gpuqa.report.run.record import checks_section, repeat_blocks
from gpuqa.report.run.scene_changes import scene_changes_section
from gpuqa.report.run.sizes import size_findings, size_tables, sizes_section
from gpuqa.report.run.speed import least_speed_tables, speed_section
from gpuqa.report.run.view import View

_SECTIONS = (
    diagnosis_section,
    *(options_section, ranking_section, bd_rates_section, curves_section, sizes_section, speed_section),
    *(scores_section, slopes_section),
    *(scene_changes_section, handling_section, frames_section, worst_frames_section, checks_section),
)
NOTHING_SHARED = (
    "The runs share no sequence or no metric, so their numbers cannot be compared with each other."
)


def write_run_report(runs: Sequence[RunResults], path: StrPath) -> None:
    """Write the report of one run, or of several side by side, as one HTML file."""
    write_page(build_run_page(runs), path)


def build_run_page(runs: Sequence[RunResults], together: RunResults | None = None) -> Page:
    """The page that `write_run_report` writes. `together` is `side_by_side(runs)`, if you have it already."""
    with debug_mode(False):  # Or Altair checks every part of every chart against its schema, for seconds.
        if len(runs) > 1:
            return _several_runs(runs, together or side_by_side(runs))
        view = View(runs[0])
        sections = [
            *(build(view) for build in _SECTIONS),
            Section("How to reproduce this", repeat_blocks(view.results)),
        ]
        return Page(view.info.name, _subtitle(view), _findings(view), sections)


def summary_tables(results: RunResults) -> list[Table]:
    """The main tables under the first metric, as the terminal shows them."""
    view = View(results)
    tables = [*ranking_tables(view, view.metric), *bd_rate_tables(view), *size_tables(view)]
    tables += [*least_speed_tables(view), *score_tables(view), *weakness_tables(view)]
    if not results.regression.empty:
        models = leading_effects(view).groupby(["setting", "score"], observed=True)
        tables += [effects_table(rows) for _, rows in models]
    return tables


def _several_runs(runs: Sequence[RunResults], together: RunResults | None) -> Page:
    labelled = label_runs(runs)
    sections = [Section(f"Run: {label}", _run_blocks(results)) for label, results in labelled.items()]
    title = f"{listed(labelled)}, side by side"
    if together is None:
        return Page(title, counted(len(runs), "run"), [Finding(NOTHING_SHARED, caution=True)], sections)
    view = View(together)
    return Page(title, _subtitle(view), _findings(view), [*(build(view) for build in _SECTIONS), *sections])


def _run_blocks(results: RunResults) -> list[Block]:
    view = View(results)
    # A run's own colours would clash with those of the codecs side by side.
    tables = [
        replace(table, rows=[[getattr(cell, "text", cell) for cell in row] for row in table.rows])
        for table in summary_tables(results)
    ]
    findings = _findings(view)
    doubts = [Text(finding.text) for finding in findings if finding.caution]
    return [
        Text(f"This run alone: {_subtitle(view)}."),
        *(Text(finding.text) for finding in findings if not finding.caution),
        *tables,
        *([Folded("Caveats", doubts)] if doubts else []),
        Folded("How to reproduce this run", repeat_blocks(results)),
    ]


def _subtitle(view: View) -> str:
    info, results = view.info, view.results
    codecs = counted(len(results.codecs), "codec")
    if info.grid:
        codecs += f" and {counted(len(info.grid.combinations), 'combination')} of options"
    return (
        f"{codecs} on {counted(len(info.sequences), 'sequence')}, {counted(len(results.points), 'point')}, "
        f"scored by {listed(results.metrics)}"
    )


def _doubt(view: View, finding: str, noted: pd.DataFrame, rests_on_all: bool) -> str:
    """A mark for a finding that rests on points with notes, and a warning if those are out of step."""
    if not rests_on_all:
        noted = noted[noted["codec"].isin([name for name in view.codecs if name in finding])]
    late = listed(noted.loc[noted["out_of_step"], "codec"].unique(), most=3)
    return when(late, f" But streams of {late} are misaligned with their source.") + when(
        len(noted), f" {NOTED}"
    )


def _findings(view: View) -> list[Finding]:
    noted = view.results.noted
    on_originals, on_all = noted[noted["analyzer"] == ORIGINAL], noted
    kinds = (
        (grid_findings, on_all),
        (winner_findings, on_originals),
        (size_findings, on_originals),
        (analyzer_findings, on_all),
    )
    results = [
        text + _doubt(view, text, points, kind is not cost_findings)
        for kind, points in (*kinds, (cost_findings, on_originals))
        for text in kind(view)
    ]
    doubts = [*view.results.warnings, *(f"{note.removesuffix('.')}." for note in view.info.notes)]
    if len(view.codecs) < len(view.results.codecs):
        doubts.append(f"This page shows the best {len(view.codecs)} codecs; the CSV files hold all.")
    if not (view.results.points["status"] == "ok").any():
        results = ["No encode has a result."]
    elif not results:
        results = ["There is no codec ranking: that needs at least two codecs and a non-synthetic sequence."]
    results = [*weakness_sentences(view.results), *results]
    return [*map(Finding, results), *(Finding(text, caution=True) for text in doubts)]
