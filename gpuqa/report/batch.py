"""The page of `gpuqa batch`. It has no charts, whose libraries load slower than many pairs are scored."""

from collections.abc import Sequence

import numpy as np

from gpuqa.batching import SUMMARY_NAME, Batch, PairResult
from gpuqa.core import StrPath, as_text, counted
from gpuqa.metrics import Column, badness, main_columns
from gpuqa.report.blocks import Block, Cell, Choice, Code, Finding, Page, Section, Table
from gpuqa.report.html import write_page
from gpuqa.report.wording import number

_WORST_ROWS, _MOST_ROWS = 20, 200
_WORST_FRAME = {"higher": "min", "lower": "max"}


def worst_first(found: Batch, column: Column) -> list[PairResult]:
    scored = [result for result in found.results if column.name in result.summary]
    return sorted(scored, key=lambda result: -float(badness(column.direction, _score(result, column))))


def _score(result: PairResult, column: Column) -> float:
    return result.summary[column.name][result.statistic(column.name)]


def pair_score_text(result: PairResult, column: Column) -> str:
    return score_text(column, result.score(column.name)) + _mark(result, column)


def _mark(result: PairResult, column: Column) -> str:
    return " (global)" if result.statistic(column.name) == "global" else ""


def _on_global(found: Batch) -> str:
    """For the end of a caption."""
    is_used = any(_mark(result, column) for result in found.results for column in found.columns)
    text = (
        " Where frames with no error would lift a file's mean in dB, its global score is used instead: the "
        "score of the mean error."
    )
    return text if is_used else ""


def score_text(column: Column, value: float | None) -> str:
    return number(value, ".5f" if value is not None and not column.unit and abs(value) <= 1 else ".3f")


def write_batch_report(
    found: Batch, path: StrPath, failed_limits: Sequence[str] = (), command: str = ""
) -> None:
    columns, errors = main_columns(found.columns), found.failures
    noted = [[result.distorted, note] for result in found.results for note in result.notes]
    counts = {
        "could not be scored": (len(errors), "pair"),
        "failed": (len(failed_limits), "threshold check"),
        "had no partner": (len(found.unpaired), "file"),
        "had a conversion or a warning: see the notes": (
            sum(bool(result.notes) for result in found.results),
            "pair",
        ),
    }
    findings = [_lead(found, column) for column in columns[:1]]
    findings += [
        Finding(f"{counted(*count)} {what}.", caution=True) for what, count in counts.items() if count[0]
    ]
    findings += [Finding(f"Note: {as_text(note)}.") for note in found.notes]
    rankings = {column.name: [_worst_table(found, column, columns)] for column in columns}
    sections = [
        Section("Worst files", [Choice("Worst by", rankings)] if columns else []),
        Section(
            "Errors", _listing(["Distorted", "Error"], [[error.distorted, error.error] for error in errors])
        ),
        Section("Failed thresholds", _listing(["Check"], [[limit] for limit in failed_limits])),
        Section("No partner", _listing(["File"], [[path] for path in found.unpaired])),
        Section("Spread over files", [_spread_table(found)] if columns else []),
        Section("Notes", _listing(["Distorted", "Note"], noted)),
        Section("How to reproduce this", [Code(command)] if command else []),
    ]
    subtitle = f"{SUMMARY_NAME} has every pair, and the folder frames has each one's per-frame scores."
    write_page(Page(f"Batch of {counted(len(found.results), 'pair')}", subtitle, findings, sections), path)


def _lead(found: Batch, column: Column) -> Finding:
    ranked = worst_first(found, column)
    scores = [_score(result, column) for result in ranked]
    worst, median = (
        f"{score_text(column, value)} {column.unit}".strip() for value in (scores[0], np.median(scores))
    )
    worst += _mark(ranked[0], column)
    return Finding(
        f"By {column.name}, the worst file is {as_text(ranked[0].distorted)}, at {worst}; the median is "
        f"{median}."
    )


def _worst_table(found: Batch, by: Column, columns: list[Column]) -> Table:
    ranked, extreme = worst_first(found, by), _WORST_FRAME.get(by.direction)
    rows: list[list[str | Cell]] = [
        [
            as_text(result.distorted) + " \u2020" * bool(result.notes),
            as_text(result.reference),
            number(result.frames, ","),
            number(result.bitrate_kbps, ",.1f"),
            *(Cell(pair_score_text(result, column), column is by) for column in columns),
            *([score_text(by, result.summary[by.name][extreme])] if extreme else []),
        ]
        for result in ranked[:_WORST_ROWS]
    ]
    header = ["Distorted", "Reference", "Frames", "kbit/s", *(column.name for column in columns)]
    caption = f"Means over frames, for the worst {len(rows)} of {len(ranked):,}."
    caption += " \u2020 marks a pair with notes." * any(result.notes for result in ranked[:_WORST_ROWS])
    caption += _on_global(found)
    return Table(
        [*header, *[f"Worst frame, {by.name}"] * bool(extreme)], rows, text_columns=2, caption=caption
    )


def _spread_table(found: Batch) -> Table:
    rows = []
    for column in found.columns:
        means = [_score(result, column) for result in found.results if column.name in result.summary]
        values = np.mean(means), *np.percentile(means, (0, 5, 50, 95, 100))
        rows.append([column.name, f"{len(means):,}", *(score_text(column, float(value)) for value in values)])
    header = ["Column", "Files", "Mean", "Minimum", "5th percentile", "Median", "95th percentile", "Maximum"]
    caption = "Statistics of the per-file means. Each file counts once, whatever its length."
    return Table(header, rows, caption=caption + _on_global(found))


def _listing(header: list[str], rows: list[list[str]]) -> list[Block]:
    caption = f"The first {_MOST_ROWS} of {len(rows):,}." if len(rows) > _MOST_ROWS else ""
    shown = [[*map(as_text, row)] for row in rows[:_MOST_ROWS]]
    return [Table(header, shown, text_columns=len(header), caption=caption)] if rows else []
