"""The ranking of codecs by bitrate, with the summary tables."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from gpuqa.analysis import mean_of
from gpuqa.core import listed
from gpuqa.experiment.results import NOTED, row_note, when
from gpuqa.report.blocks import Block, Cell, Chart, Choice, Folded, Row, Section, Table
from gpuqa.report.charts import Axis, bar_chart
from gpuqa.report.run.view import (
    HALF_WIDTH,
    Cells,
    View,
    chart_data,
    long_table,
    panels,
    without_empty_columns,
)
from gpuqa.report.wording import number, span

WHISKERS = "Whiskers show the range across sequences."


def marked(value: float, complete: bool, spec: str, *, strong: bool = False) -> Cell:
    """A number, with a star if it is an average with gaps."""
    return Cell(number(value, spec) + when(pd.notna(value) and not complete, "*"), strong=strong)


def gap_note(cells: Cells) -> str:
    """What the star means, for the caption of a table that has one."""
    starred = any(getattr(cell, "text", "").endswith("*") for row in cells for cell in row[1:])
    return when(starred, " A value marked * has missing results, so it is not ranked with the others.")


def codec_cell(view: View, row: Any) -> Cell:
    return replace(view.palette.cell(row.codec), text=row.codec + when(row.note, f" {NOTED}"))


def notes_caption(view: View, rows: pd.DataFrame) -> str:
    """The notes of the points under a table's rows: at most three, the gravest first."""
    own = {row.codec: row.note for row in rows.itertuples() if row.note}
    codecs: dict[str, list[str]] = {}
    late = set(view.results.noted.loc[view.results.noted["out_of_step"], "codec"])
    for codec in sorted(own, key=lambda codec: codec not in late):
        codecs.setdefault(own[codec], []).append(codec)
    return "".join(f" {NOTED} {listed(names)}: {note}." for note, names in list(codecs.items())[:3])


def ranked(view: View, metric: str) -> pd.DataFrame:
    """The codecs' averages over everything, best first."""
    rows = view.shown(view.results.summary)
    return rows[(rows["scope"] == "all") & (rows["metric"] == metric)].sort_values(
        ["rank", "relative_bitrate"]
    )


def ranking_section(view: View) -> Section:
    rows = view.shown(view.results.summary)
    if rows["codec"].nunique() < 2:
        return Section("Ranking", [])
    blocks = panels(rows, {"Metric": "metric"}, lambda _, metric: _ranking(view, metric))
    return Section("Ranking", [*blocks, Folded("Results per sequence and metric", [_sequence_table(view)])])


def percent_format(rows: pd.DataFrame) -> str:
    """One more decimal where the codecs are so close that they would all read 100.0%."""
    return ".2%" if rows["relative_bitrate"].max() / rows["relative_bitrate"].min() < 1.02 else ".1%"


def _heading(view: View) -> str:
    return view.method_name[0].upper() + view.method_name[1:]


def figure(view: View, ratio: float, spec: str) -> str:
    """A relative bitrate as the run's method quotes it: a BD-rate of -20%, or another ratio of 80%."""
    return number(ratio - 1, f"+{spec}") if view.is_by_bd_rate else number(ratio, spec)


def _figure_cell(view: View, ratio: float, complete: bool, spec: str, *, strong: bool) -> Cell:
    return Cell(figure(view, ratio, spec) + when(pd.notna(ratio) and not complete, "*"), strong=strong)


def interval(view: View, row: Any, spec: str) -> str:
    if pd.isna(row.bitrate_low):
        return "n/a"
    return f"{figure(view, row.bitrate_low, spec)} to {figure(view, row.bitrate_high, spec)}"


def _bd_rate_cells(view: View, row: Any) -> list[str]:
    """Beside another method's figure."""
    ends = span((row.bd_rate_low_percent / 100, row.bd_rate_high_percent / 100), "+.1%")
    return [number(row.bd_rate_percent / 100, "+.1%"), when(row.codec != view.reference, ends)]


def _ranking(view: View, metric: str) -> list[Block]:
    ranking, *matrices = ranking_tables(view, metric)
    summaries = [Choice("Summary of", {"bitrate": matrices[:1], "time": matrices[1:]})] if matrices else []
    rows = ranked(view, metric).dropna(subset="rank")
    if rows.empty:
        return [ranking, *summaries]
    has_spread = rows["bitrate_low"].notna().any()
    data = chart_data(rows, "codec", "relative_bitrate", "bitrate_least", "bitrate_most")
    data.iloc[:, 1:] -= int(view.is_by_bd_rate)
    chart = bar_chart(
        data,
        Axis(
            "relative_bitrate",
            f"{_heading(view)} against {view.reference}",
            better="lower",
            format=when(view.is_by_bd_rate, "+") + percent_format(rows),
        ),
        view.palette,
        title=f"Bitrate for the same {metric}",
        baseline=0 if view.is_by_bd_rate else 1,
        interval=("bitrate_least", "bitrate_most") if has_spread else None,
    )
    bars = Chart(f"ranking {metric}", chart.properties(width=HALF_WIDTH), when(has_spread, WHISKERS))
    return [Row([bars, ranking]), *summaries]


def ranking_tables(view: View, metric: str) -> list[Table]:
    """The ranking; and, where there are several use cases or presets, bitrate and time in each."""
    rows = ranked(view, metric)
    if len(rows) < 2:
        return []
    spec, is_other = percent_format(rows), not view.is_by_bd_rate
    cells: Cells = [
        [
            codec_cell(view, row),
            number(row.rank, ".0f"),
            _figure_cell(view, row.relative_bitrate, row.bitrate_complete, spec, strong=row.rank == 1),
            when(row.codec != view.reference, interval(view, row, spec)),
            *_bd_rate_cells(view, row) * is_other,
            marked(row.relative_time, row.time_complete, ".2f"),
        ]
        for row in rows.itertuples()
    ]
    mean = mean_of(view.results.method)
    caption = (
        f"{_heading(view)}{when(not is_other, ' (PCHIP)')} for the same {metric}, and encoding time, "
        f"relative to {view.reference}; lower is better."
    )
    caption += when(rows["bitrate_low"].notna().any(), f" The mean over sequences is {mean}.")
    caption += when(rows["relative_bitrate"].isna().any(), " A codec that lacks a sequence has no mean.")
    caption += view.global_note(metric) + gap_note(cells) + notes_caption(view, rows)
    header = ["Codec", "Rank", _heading(view), "95% interval", *["BD-rate", "95% interval"] * is_other]
    header.append("Time" if view.info.timing else "Approx. time")
    ranking = without_empty_columns(Table(header, cells, caption=caption))

    parts = _parts(view, metric)
    if len(parts) < 3:
        return [ranking]
    codecs = list(rows["codec"])
    captions = (
        f"{_heading(view)} against {view.reference} by use case and preset; averages are {mean}.",
        "Encoding time relative to the slowest codec at each preset; averages are arithmetic.",
    )
    return [
        ranking,
        _matrix(view, parts, codecs, "relative_bitrate", "bitrate_complete", captions[0]),
        _matrix(view, parts, codecs, "time_share", "time_complete", captions[1]),
    ]


def _parts(view: View, metric: str) -> list[tuple[str, pd.DataFrame]]:
    """The summary's rows under each heading: presets, their use case's average, and the grand average."""
    rows = view.shown(view.results.summary)
    rows = rows[rows["metric"] == metric]
    cases = rows[rows["scope"] != "all"].groupby("use_case", observed=True)
    parts = []
    for case, members in cases:
        presets = list(members[members["scope"] == "preset"].groupby("group", observed=True))
        parts += presets
        if len(presets) > 1 and cases.ngroups > 1:
            parts.append((f"{case}/average", members[members["scope"] == "use_case"]))
    return [*parts, ("Average", rows[rows["scope"] == "all"])]


def _matrix(
    view: View, parts: list[tuple[str, pd.DataFrame]], codecs: list[str], value: str, flag: str, caption: str
) -> Table:
    cells: Cells = []
    for heading, part in parts:
        rows = part.set_index("codec").loc[codecs, [value, flag]]
        best = rows.loc[rows[flag], value].min()
        cell = partial(_figure_cell, view) if value == "relative_bitrate" else marked
        cells.append([heading, *(cell(x, whole, ".1%", strong=x == best) for x, whole in rows.to_numpy())])
    return Table(["Use case and preset", *codecs], cells, caption=caption)


def _sequence_table(view: View) -> Table:
    rows = view.shown(view.results.comparison, leading=False)
    is_other = not view.is_by_bd_rate
    header = ["Codec", "Sequence", "Column", "Note", *[_heading(view)] * is_other]
    header += ["BD-rate", "BD-quality", "Over", "Overlap"]
    return long_table(
        header,
        rows[rows["codec"] != view.reference].sort_values(["metric", "scene", "codec"]),
        lambda row: [
            *(view.palette.cell(row.codec), row.scene),
            *(row.metric + when(row.statistic == "global", " (global)"), row_note(row.caveats, row.note)),
            *[number(row.relative_bitrate, ".1%")] * is_other,
            number(row.bd_rate_percent / 100, "+.1%"),
            *(number(row.bd_quality, "+.3g"), span((row.quality_low, row.quality_high), ".4g")),
            number(row.overlap, ".0%"),
        ],
        text_columns=4,
        file="comparison.csv",
    )
