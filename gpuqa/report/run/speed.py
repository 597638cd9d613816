"""Speed against bitrate, with its envelope, and the least-speed rules."""

from typing import Any

import altair as alt
import pandas as pd

from gpuqa.experiment.results import entry_name, when
from gpuqa.report.blocks import Block, Cell, Chart, Section, Table
from gpuqa.report.charts import Axis, line_chart, text_tooltip
from gpuqa.report.run.view import View, chart_data, long_table, panels, spanning, titled
from gpuqa.report.theme import MUTED
from gpuqa.report.wording import number


def tradeoff_points(view: View) -> pd.DataFrame:
    """A row for each named codec and preset that has both a relative time and a relative bitrate."""
    rows = view.results.tradeoff
    rows = view.shown(rows[rows["codec"].isin(view.codecs)]).dropna(
        subset=["relative_time", "relative_bitrate"]
    )
    names = [entry_name(view.info, *pair) for pair in zip(rows["codec"], rows["preset"], strict=True)]
    rows = rows.assign(entry=names).drop_duplicates(["use_case", "metric", "entry"])
    return rows[rows.groupby(["use_case", "metric"], observed=True)["codec"].transform("size") > 1]


def tradeoff_axes(view: View, use_case: str, metric: str) -> tuple[Axis, Axis]:
    rows = view.results.tradeoff
    presets = rows.loc[(rows["codec"] == view.reference) & (rows["use_case"] == use_case), "preset"]
    anchor = entry_name(view.info, view.reference, next(iter(presets), ""))
    label = f"Bitrate for the same {metric}, by {view.method_name}"
    return (
        Axis("relative_time", f"Encoding time relative to {anchor}", better="lower", format=".3~r", log=True),
        Axis("relative_bitrate", label, better="lower", format=".1%"),
    )


def envelope_line(rows: pd.DataFrame, time: Axis, bitrate: Axis) -> Any:
    data = chart_data(rows[rows["envelope"]], time.field, bitrate.field)
    line = alt.Chart(data).mark_line(color=MUTED, strokeDash=[4, 3], strokeWidth=1.2)
    return line.encode(x=time.x(), y=bitrate.y())


def speed_section(view: View) -> Section:
    charts = panels(
        tradeoff_points(view),
        {"Metric": "metric", "Use case": "use_case"},
        lambda rows, metric, use_case: _tradeoff_chart(view, rows, metric, use_case),
    )
    return Section("Speed", [*charts, *least_speed_tables(view)])


def _tradeoff_chart(view: View, rows: pd.DataFrame, metric: str, use_case: str) -> list[Block]:
    time, bitrate = tradeoff_axes(view, use_case, metric)
    gaps = ~(rows["bitrate_complete"] & rows["time_complete"])
    presets = rows["preset"].astype(object).where(rows["entry"] != rows["codec"].astype(object), "")
    rows = rows.assign(tag=presets + gaps.map({True: "*", False: ""}))
    data = chart_data(rows, "codec", "entry", "tag", time.field, bitrate.field)
    title, hover = titled("Bitrate against encoding time", use_case), [text_tooltip("entry", "Setting")]
    points = line_chart(data, time, bitrate, view.palette, title=title, hover=hover, lines=False)
    tags = alt.Chart(data).mark_text(dy=-12, fontSize=10, color=MUTED)
    tags = tags.encode(x=time.x(), y=bitrate.y(), text="tag:N")
    chart = alt.layer(points, envelope_line(rows, time, bitrate), tags, spanning(bitrate, 0.99, 1.01))
    caption = (
        "Lower left is better. The dashed line is the Pareto front: nothing else is both faster and smaller."
    )
    caption += when(not view.info.timing, " The times are approximate: single runs, alongside other jobs.")
    return [Chart(titled("speed", use_case, metric), chart, caption)]


def least_speed_tables(view: View) -> list[Table]:
    rows = view.shown(view.results.speeds).sort_values(["verdict", "frames_per_second"])  # Fail, n/a, pass.
    if rows.empty:
        return []
    slowest = rows.drop_duplicates(["group", "codec"]).sort_values(["group", "frames_per_second"])
    table = long_table(
        ["Codec", "Use case", "Minimum speed", "Slowest on", "Frames/s", "Required", "At kbit/s"],
        slowest,
        lambda row: [
            *(view.palette.cell(row.codec), row.group),
            Cell(row.verdict, bad=row.verdict == "fail", strong=row.verdict == "fail"),
            *(row.sequence, number(row.frames_per_second, ",.1f"), f"{row.least_frames_per_second:g}"),
            number(row.at_kbps, ",.0f"),
        ],
        text_columns=4,
        file="speeds.csv",
    )
    return [table]
