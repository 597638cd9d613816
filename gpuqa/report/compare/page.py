"""The page of `gpuqa compare`."""

from pathlib import PurePath

import pandas as pd

from gpuqa.core import StrPath, counted, listed
from gpuqa.metrics import Column
from gpuqa.report.blocks import Block, Cell, Chart, Choice, Folded, Page, Section, Table
from gpuqa.report.charts import BITRATE, line_chart
from gpuqa.report.compare.findings import compare_findings
from gpuqa.report.compare.per_frame import per_frame_section
from gpuqa.report.compare.record import record_section
from gpuqa.report.compare.view import ComparisonView, column_axis, value_text
from gpuqa.report.compare.worst import worst_section
from gpuqa.report.export import publish
from gpuqa.report.wording import number
from gpuqa.scoring import Comparison

_STATISTICS = {
    "mean": "Mean",
    "std": "Deviation",
    "min": "Least",
    "p1": "1st percentile",
    "p5": "5th percentile",
    "median": "Median",
    "max": "Greatest",
}


def write_compare_report(
    comparison: Comparison, path: StrPath | None, *, charts: StrPath | None = None, chart_format: str = "svg"
) -> None:
    """Write the HTML report to `path`, its charts to the folder `charts`, or both.

    The inputs are read again for the pictures of the worst frames.
    """
    view = ComparisonView.of(comparison)
    subject = counted(len(view.files), "file") if len(view.files) > 1 else next(iter(view.files))
    sections = [
        Section("Scores", [_mean_table(view), Folded("Score distribution", [_spread_tables(view)])]),
        Section("Quality against bitrate", _bitrate_charts(view)),
        per_frame_section(view),
        worst_section(view, pictures=path is not None),
        record_section(view),
    ]
    against = "" if comparison.is_one_video else f" against {PurePath(comparison.reference_path).name}"
    are_apart = comparison.is_one_video and len(view.files) > 1
    subtitle = subject if are_apart else f"{subject}{against} ({comparison.reference_format})"
    publish(
        Page("Video quality report", subtitle, compare_findings(view), sections), path, charts, chart_format
    )


def _mean_table(view: ComparisonView) -> Table:
    means, bitrates = [view.means(column) for column in view.main], view.bitrates

    def mean_cell(name: str, column: Column, ranked: dict[str, float]) -> Cell:
        is_best = len(ranked) > 1 and ranked.get(name) == next(iter(ranked.values()))
        return Cell(value_text(column, ranked.get(name)), strong=is_best)

    rows: list[list[str | Cell]] = [
        [
            *(view.palette.cell(name), f"{view.files[name].frames:,}", number(bitrates.get(name), ",.1f")),
            *(mean_cell(name, column, ranked) for column, ranked in zip(view.main, means, strict=True)),
        ]
        for name in dict.fromkeys([*means[0], *view.files])
    ]
    titles = (axis.name if axis.better == "higher" else axis.title for axis in map(column_axis, view.main))
    caption = "Means over frames, with the best in bold." if len(rows) > 1 else "Means over frames."
    if lifted := [column.name for column in view.main if view.statistic(column) == "global"]:
        caption += f" For {listed(lifted)} it is the global score, since frames with no error lift the mean."
    return Table(["File", "Frames", BITRATE.name, *titles], rows, caption=caption)


def _spread_tables(view: ComparisonView) -> Choice:
    tables: dict[str, list[Block]] = {}
    for column in view.comparison.columns:
        shown = _STATISTICS | ({"harmonic_mean": "Harmonic mean"} if column.name.startswith("vmaf") else {})
        rows: list[list[str | Cell]] = [
            [
                view.palette.cell(name),
                *(value_text(column, view.files[name].summary[column.name].get(key)) for key in shown),
            ]
            for name in view.means(column)
        ]
        tables[column.name] = [Table(["File", *shown.values()], rows, caption=column_axis(column).title)]
    return Choice("Metric", tables)


def _bitrate_charts(view: ComparisonView) -> list[Block]:
    bitrates = view.bitrates
    if len(bitrates) < 2:
        return []
    charts: dict[str, list[Block]] = {}
    for column in view.main:
        rows = [(name, bitrates[name], mean) for name, mean in view.means(column).items() if name in bitrates]
        data = pd.DataFrame(rows, columns=["file", "bitrate_kbps", "quality"])
        title = f"{view.statistic(column).title()} {column.name} against bitrate"
        chart = line_chart(
            data, BITRATE, column_axis(column), view.palette, series="file", title=title, lines=False
        )
        charts[column.name] = [
            Chart(
                f"rd {column.name}",
                chart,
                "Bitrates count video packets only, over the part that was scored.",
            )
        ]
    return [Choice("Metric", charts)]
