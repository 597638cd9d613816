"""Each size's curve with the convex hull, where the best size changes, and the suggested ladder."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import altair as alt
import pandas as pd

from gpuqa.analysis import LEAST_STEP, TOP_VMAF
from gpuqa.core import listed
from gpuqa.experiment import ORIGINAL
from gpuqa.experiment.results import NOTED, when
from gpuqa.report.blocks import Block, Chart, Row, Section, Table, Text
from gpuqa.report.charts import BITRATE, line_chart
from gpuqa.report.run.curves import by_metric, rate_tooltips
from gpuqa.report.run.view import (
    RATE_HEADINGS,
    Cells,
    View,
    chart_data,
    long_table,
    panels,
    rate_cells,
    titled,
    without_empty_columns,
)
from gpuqa.report.theme import INK, MUTED, Palette
from gpuqa.report.wording import number

_MOST_VIEWS = 96


def sizes_section(view: View) -> Section:
    if view.results.hulls.empty:
        return Section("Resolutions", [])
    tables = [
        view.shown(table) for table in (view.results.hulls, view.results.size_changes, view.results.ladder)
    ]
    points = view.points[(view.points["analyzer"] == ORIGINAL) & (view.points["status"] == "ok")]
    rows = by_metric(view, points, view.results.metrics)
    rows = rows.merge(tables[0][["metric", "scene", "codec"]].drop_duplicates()).astype(rows.dtypes.to_dict())
    palette = Palette(points["size"].unique(), "Size")

    def draw(own: pd.DataFrame, metric: str, scene: str, codec: str) -> list[Block]:
        hull, changes, ladder = (
            table[(table["metric"] == metric) & (table["scene"] == scene) & (table["codec"] == codec)]
            for table in tables
        )
        chart = _chart(view, palette, own, hull, ladder, titled(f"{metric} at each resolution", scene, codec))
        caption = "The grey band is the convex hull." + when(len(ladder), " Rings mark the ladder's rungs.")
        beside = [*_changes_tables(changes, metric), *_ladder_tables(ladder, metric)]
        return [
            Chart(titled("sizes", scene, codec, metric), chart, caption),
            *([Row(beside)] if beside else []),
        ]

    hint = Text("Each stream is scaled back to the source resolution before it is scored.")
    menus = {"Metric": "metric", "Sequence": "scene", "Codec": "codec"}
    return Section("Resolutions", [hint, *panels(rows, menus, draw, _MOST_VIEWS)])


def _chart(
    view: View, palette: Palette, points: pd.DataFrame, hull: pd.DataFrame, ladder: pd.DataFrame, title: str
) -> Any:
    quality, (rates, hover) = view.quality(points["metric"].iloc[0], points), rate_tooltips(points)
    data = chart_data(points, "size", "bitrate_kbps", "quality", *rates)
    curves = line_chart(data, BITRATE, quality, palette, series="size", hover=hover)
    band = alt.Chart(chart_data(hull, "bitrate_kbps", "quality"))
    rings = alt.Chart(chart_data(ladder, "bitrate_kbps", "quality"))
    places = {"x": alt.X("bitrate_kbps:Q"), "y": alt.Y("quality:Q")}
    layers = [
        curves,
        band.mark_line(color=MUTED, opacity=0.25, strokeWidth=9, strokeCap="round").encode(**places),
    ]
    if len(ladder):
        layers.append(rings.mark_point(color=INK, size=260, strokeWidth=1.2, opacity=1).encode(**places))
    return alt.layer(*layers, title=title)


def _changes_tables(changes: pd.DataFrame, metric: str) -> list[Table]:
    cells: Cells = [
        [row.size_below, row.size_above, _bitrate_of(row), number(row.quality, "#.4g")]
        for row in changes.itertuples()
    ]
    return [Table(["From", "To", "At kbit/s", metric], cells, 2, _caption(changes))] if cells else []


def _caption(changes: pd.DataFrame) -> str:
    open_ends = " ~ marks a switch where one curve ends before the two cross."
    return "Bitrates at which the best resolution changes." + when(
        not changes["curves_cross"].all(), open_ends
    )


def _bitrate_of(change: Any) -> str:
    return when(not change.curves_cross, "~") + number(change.bitrate_kbps, ",.0f")


def _ladder_tables(ladder: pd.DataFrame, metric: str) -> list[Table]:
    top = when(metric.startswith("vmaf"), f", up to the first that reaches {TOP_VMAF}")
    caption = f"Suggested ladder: Pareto-optimal encodes, at least {LEAST_STEP:g}x apart in bitrate{top}."
    cells: Cells = [
        [row.size, *rate_cells(row), number(row.quality, "#.4g") + when(row.note, f" {NOTED}")]
        for row in ladder[::-1].itertuples()
    ]
    table = Table(["Size", *RATE_HEADINGS, metric], cells, caption=caption)
    return [without_empty_columns(table)] if cells else []


def size_tables(view: View) -> list[Table]:
    """For the terminal."""
    if view.results.size_changes.empty:
        return []
    changes = view.shown(view.results.size_changes)
    changes = changes[changes["metric"] == view.metric]
    table = long_table(
        ["Codec", "Sequence", "From", "To", "At kbit/s", view.metric],
        changes,
        lambda row: [
            row.codec,
            row.scene,
            row.size_below,
            row.size_above,
            _bitrate_of(row),
            number(row.quality, "#.4g"),
        ],
        text_columns=4,
        file="size_changes.csv",
    )
    caption = _caption(changes) + view.global_note(view.metric)
    caption += f" ladder.csv has a ladder for each title. {table.caption}"
    return [replace(table, caption=caption.strip())] if table.rows else []


def size_findings(view: View) -> Iterator[str]:
    """Where the largest size that is ever best takes over, for the first codec."""
    if view.results.hulls.empty:
        return
    changes = view.shown(view.results.size_changes)
    changes = changes[changes["metric"] == view.metric].sort_values("codec", kind="stable")
    if changes.empty:
        yield f"By {view.metric}, the best resolution of each title is the same at every bitrate."
        return
    codec = changes["codec"].iloc[0]
    last = changes[changes["codec"] == codec].drop_duplicates("scene", keep="last")
    cases = [f"{row.size_above} from {_bitrate_of(row)} kbit/s on {row.scene}" for row in last.itertuples()]
    yield f"With {codec}, the best resolution by {view.metric} is {listed(cases, most=4)}."
