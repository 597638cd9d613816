"""Analyzer scores: the table of Q, its bars, and S against level with the fitted line."""

from typing import Any

import altair as alt
import pandas as pd

from gpuqa.analysis import FINAL, OVERALL
from gpuqa.experiment.results import row_note, when
from gpuqa.report.blocks import Block, Chart, Folded, Row, Section, Table, Text
from gpuqa.report.charts import Axis, bar_chart, line_chart
from gpuqa.report.run.ranking import WHISKERS, codec_cell, gap_note, marked, notes_caption
from gpuqa.report.run.view import (
    HALF_WIDTH,
    Cells,
    View,
    chart_data,
    long_table,
    panels,
    spanning,
    titled,
    without_empty_columns,
)
from gpuqa.report.wording import number, span

_MOST_SCORE_TABLES = 12
_AXES = {
    "decimation": "Frames dropped after each one kept",
    "noise_frames": "Frames replaced by noise",
    "noise_inserts": "Noise frames per 100 source frames",
    "noise_blocks": "Noise macroblocks per frame",
    "motion": "Motion level",
}


def has_analyzers(view: View) -> bool:
    return not view.results.levels.empty


def scores_section(view: View) -> Section:
    if not has_analyzers(view):
        return Section("Analyzer scores", [])
    gamma = view.info.gamma
    introduction = Text(
        "An analyzer makes the video harder to encode in one controlled way. S is the bitrate that a codec "
        "then needs for the same quality, divided by what it needed for the original; the slope of S shows "
        f"how fast that cost grows with the level. Q = {1 - gamma:g} (slope - slope of {view.reference}) + "
        f"{gamma:g} (geometric ratio to {view.reference}). The reference itself scores {gamma:g}. Lower is "
        "better. S and the direct ratios are geometric ratios too, not BD-rates."
    )
    menus = {"Metric": "metric", "Use case and preset": "group"}
    rows = view.shown(view.results.final_scores)
    scores = panels(rows, menus, lambda members, *_: _scores(view, members), _MOST_SCORE_TABLES)
    return Section("Analyzer scores", [introduction, *scores])


def _scores(view: View, rows: pd.DataFrame) -> list[Block]:
    final_first = [FINAL, *rows["analyzer"].cat.categories.drop(FINAL)]
    whole = rows.assign(analyzer=rows["analyzer"].cat.reorder_categories(final_first))[rows["complete"]]
    bars = panels(whole, {"Analyzer": "analyzer"}, lambda *given: _q_bars(view, *given))
    return [_score_table(view, rows), *bars]


def score_tables(view: View) -> list[Table]:
    """The scores under the first metric, a table for each use case and preset."""
    rows = view.shown(view.results.final_scores)
    groups = rows[rows["metric"] == view.metric].groupby("group", observed=True)
    return [_score_table(view, members) for _, members in groups] if has_analyzers(view) else []


def _score_table(view: View, rows: pd.DataFrame) -> Table:
    analyzers = list(rows["analyzer"].cat.remove_unused_categories().cat.categories)
    best = rows[rows["complete"]].groupby("analyzer", observed=True)["q"].min()
    scores = {(row.codec, row.analyzer): row for row in rows.itertuples()}
    finals = rows[rows["analyzer"] == FINAL].sort_values(["complete", "q"], ascending=[False, True])
    cells: Cells = []
    for final in finals.itertuples():
        own = [scores.get((final.codec, analyzer)) for analyzer in analyzers]
        values = [
            marked(row.q, row.complete, ".4f", strong=row.complete and row.q - best[row.analyzer] < 5e-5)
            if row
            else "n/a"
            for row in own
        ]
        interval = "" if final.codec == view.reference else span((final.q_low, final.q_high), ".3f")
        cells.append([codec_cell(view, final), *values, interval])
    caption = (
        titled(f"Q by {rows['metric'].iloc[0]}", rows["group"].iloc[0])
        + ", from geometric ratios; lower is better."
    )
    caption += view.global_note(rows["metric"].iloc[0]) + gap_note(cells) + notes_caption(view, finals)
    return without_empty_columns(Table(["Codec", *analyzers, "95% interval"], cells, caption=caption))


def _q_bars(view: View, rows: pd.DataFrame, analyzer: str) -> list[Block]:
    has_spread, details = rows["q_low"].notna().any(), rows[["metric", "group"]].iloc[0]
    chart = bar_chart(
        chart_data(rows.sort_values("q", kind="stable"), "codec", "q", "q_least", "q_most", "q_absolute"),
        Axis("q", "Q", better="lower", format=".4f"),
        view.palette,
        title=titled("Final score" if analyzer == FINAL else f"Q under {analyzer}", *details),
        hover=[Axis("q_absolute", "Q without the reference's slope", format=".4f").tooltip()],
        baseline=view.info.gamma,
        interval=("q_least", "q_most") if has_spread else None,
    )
    caption = "The dashed line is the reference." + when(has_spread, f" {WHISKERS}")
    return [Chart(titled("q", analyzer, *details), chart, caption)]


def slopes_section(view: View) -> Section:
    levels, scores = view.shown(view.results.levels), view.shown(view.results.scores)
    keys = ["metric", "analyzer", "use_case", "preset", "sequence", "codec"]
    rows = levels.merge(scores[[*keys, "slope", "intercept", "r_squared"]], on=keys)
    rows = rows[rows["s"].notna() | rows["direct_ratio"].notna()]
    menus = {"Metric": "metric", "Analyzer": "analyzer", "Sequence": "scene"}
    charts = panels(rows, menus, lambda *arguments: _level_charts(view, *arguments))
    details = Folded("All slopes and ratios", [_slope_table(view, scores[scores["analyzer"] != OVERALL])])
    return Section("Sensitivity to harder content", charts and [*charts, details])


def _level_charts(view: View, rows: pd.DataFrame, metric: str, analyzer: str, scene: str) -> list[Block]:
    label = _AXES.get(analyzer.partition(" (")[0], "Level")
    level = Axis("axis", label, format="d" if (rows["axis"] % 1 == 0).all() else ".4~r")
    details, charts = (analyzer, scene, metric), []
    if rows["s"].notna().any():
        chart = _growth_chart(view, rows.dropna(subset="s"), level, titled("S", *details))
        caption = (
            "Points are measurements and lines are fits. Each codec is compared with itself here, so a "
            "steeper line does not mean a worse codec."
        )
        charts.append(Chart(titled("slope", *details), chart.properties(width=HALF_WIDTH), caption))
    rows = rows.dropna(subset="direct_ratio")
    if rows["codec"].nunique() > 1:
        ratio = Axis("direct_ratio", f"Geometric ratio to {view.reference}", better="lower", format=".1%")
        data = chart_data(rows, "codec", "axis", "direct_ratio")
        chart = line_chart(data, level, ratio, view.palette, title=titled("Direct ratio", *details))
        chart = alt.layer(chart, spanning(ratio, 0.99, 1.01))
        caption = (
            "A codec that is inefficient to begin with can have a flat slope; this chart shows which one "
            "needs fewer bits."
        )
        charts.append(Chart(titled("direct", *details), chart.properties(width=HALF_WIDTH), caption))
    return [Row(charts)]


def _growth_chart(view: View, rows: pd.DataFrame, level: Axis, title: str) -> Any:
    growth = Axis("s", "S, growth in bitrate", better="lower", format=".3f")
    hover = [Axis("slope", "Slope", format=".4f").tooltip(), Axis("r_squared", "R²", format=".2f").tooltip()]
    data = chart_data(rows, "codec", "axis", "s", "slope", "r_squared")
    points = line_chart(data, level, growth, view.palette, title=title, hover=hover, lines=False)
    fitted = chart_data(rows.assign(s=rows["intercept"] + rows["slope"] * rows["axis"]), "codec", "axis", "s")
    shows = set(data["codec"])
    lines = alt.Chart(fitted.dropna()).mark_line(strokeWidth=1.5, opacity=0.7)
    styles = view.palette.color("codec", shows), view.palette.dash("codec", shows)
    return alt.layer(points, lines.encode(level.x(), growth.y(), *styles))


def _slope_table(view: View, scores: pd.DataFrame) -> Table:
    return long_table(
        [
            "Codec",
            "Analyzer",
            "Sequence",
            "Metric",
            "Note",
            "Slope",
            "R²",
            "Geometric ratio",
            "Q",
            "Q absolute",
        ],
        scores.sort_values(["metric", "analyzer", "scene", "codec"]),
        lambda row: [
            *(
                view.palette.cell(row.codec),
                row.analyzer,
                row.scene,
                row.metric,
                row_note(row.caveats, row.note),
            ),
            *(number(row.slope, ".4f"), number(row.r_squared, ".2f")),
            *(number(value, ".4f") for value in (row.bitrate_ratio, row.q, row.q_absolute)),
        ],
        text_columns=5,
        file="scores.csv",
    )
