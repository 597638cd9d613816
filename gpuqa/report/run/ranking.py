"""The ranking of codecs by bitrate, with the summary tables."""

from dataclasses import replace
from typing import Any

import pandas as pd

from gpuqa.core.wording import listed
from gpuqa.experiment.results.wording import NOTED, row_note, when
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
from gpuqa.video.pairing.alignment import OUT_OF_STEP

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


def notes_caption(rows: pd.DataFrame) -> str:
    """The notes of the points under a table's rows: at most three, the gravest first."""
    own = {row.codec: row.note for row in rows.itertuples() if row.note}
    codecs: dict[str, list[str]] = {}
    for codec in sorted(own, key=lambda codec: OUT_OF_STEP not in own[codec]):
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


def _ranking(view: View, metric: str) -> list[Block]:
    ranking, *matrices = ranking_tables(view, metric)
    summaries = [Choice("Summary of", {"bitrate": matrices[:1], "time": matrices[1:]})] if matrices else []
    rows = ranked(view, metric).dropna(subset="rank")
    if rows.empty:
        return [ranking, *summaries]
    has_spread = rows["bitrate_low"].notna().any()
    chart = bar_chart(
        chart_data(rows, "codec", "relative_bitrate", "bitrate_least", "bitrate_most"),
        Axis(
            "relative_bitrate",
            f"Bitrate relative to {view.reference}",
            better="lower",
            format=percent_format(rows),
        ),
        view.palette,
        title=f"Bitrate for the same {metric}",
        baseline=1,
        interval=("bitrate_least", "bitrate_most") if has_spread else None,
    )
    bars = Chart(f"ranking {metric}", chart.properties(width=HALF_WIDTH), when(has_spread, WHISKERS))
    return [Row([bars, ranking]), *summaries]


def ranking_tables(view: View, metric: str) -> list[Table]:
    """The ranking; and, where there are several use cases or presets, bitrate and time in each."""
    rows = ranked(view, metric)
    if len(rows) < 2:
        return []
    cells: Cells = [
        [
            codec_cell(view, row),
            number(row.rank, ".0f"),
            marked(row.relative_bitrate, row.bitrate_complete, percent_format(rows), strong=row.rank == 1),
            ""
            if row.codec == view.reference
            else span((row.bitrate_low, row.bitrate_high), percent_format(rows)),
            marked(row.relative_time, row.time_complete, ".2f"),
        ]
        for row in rows.itertuples()
    ]
    caption = (
        f"Bitrate for the same {metric}, and encoding time, relative to {view.reference}; lower is better."
    )
    caption += when(view.is_by_bd_rate, " The bitrate is 100% plus the geometric mean of the BD-rates.")
    caption += gap_note(cells) + notes_caption(rows)
    header = ["Codec", "Rank", "Bitrate", "95% interval", "Time" if view.info.timing else "Approx. time"]
    ranking = without_empty_columns(Table(header, cells, caption=caption))

    parts = _parts(view, metric)
    if len(parts) < 3:
        return [ranking]
    codecs = list(rows["codec"])
    captions = (
        f"Bitrate relative to {view.reference} by use case and preset; averages are geometric.",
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
        cells.append([heading, *(marked(x, whole, ".1%", strong=x == best) for x, whole in rows.to_numpy())])
    return Table(["Use case and preset", *codecs], cells, caption=caption)


def _sequence_table(view: View) -> Table:
    rows = view.shown(view.results.comparison, leading=False)
    header = ["Codec", "Sequence", "Column", "Note", "Bitrate", "BD-rate", "BD-quality", "Over", "Overlap"]
    return long_table(
        header,
        rows[rows["codec"] != view.reference].sort_values(["metric", "scene", "codec"]),
        lambda row: [
            *(view.palette.cell(row.codec), row.scene, row.metric, row_note(row.caveats, row.note)),
            *(number(row.relative_bitrate, ".1%"), number(row.bd_rate_percent / 100, "+.1%")),
            *(number(row.bd_quality, "+.3g"), span((row.quality_low, row.quality_high), ".4g")),
            number(row.overlap, ".0%"),
        ],
        text_columns=4,
        file="comparison.csv",
    )
