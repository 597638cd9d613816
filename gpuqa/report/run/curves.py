"""Rate-distortion curves, and how well each codec keeps to its target bitrate."""

from collections.abc import Sequence

import pandas as pd

from gpuqa.experiment.run_info import ORIGINAL
from gpuqa.report.blocks import Block, Chart, Section, Table, Text
from gpuqa.report.charts import Axis, line_chart, rd_chart, rule
from gpuqa.report.run.view import Cells, View, chart_data, panels, titled
from gpuqa.report.wording import number

TARGET = Axis("target_kbps", "Target bitrate", "kbit/s", log=True)


def baseline_points(view: View) -> pd.DataFrame:
    """The finished points on each original, and on the lowest level of each synthetic sequence."""
    points = view.points[view.points["status"] == "ok"]
    lowest = points.groupby("sequence", observed=True)["level"].transform("min")
    synthetic = [name for name, sequence in view.info.sequences.items() if sequence.synthetic]
    return points[
        (points["analyzer"] == ORIGINAL) | (points["sequence"].isin(synthetic) & (points["level"] == lowest))
    ]


def by_metric(points: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """The points once for each column, as `metric` and `quality`, without those that its curve drops."""
    parts = []
    for column in columns:
        dropped = [text for text in points["dropped"].cat.categories if f"; {column} (" in f"; {text}"]
        parts.append(points[~points["dropped"].isin(dropped)].assign(metric=column, quality=points[column]))
    rows = pd.concat(parts).dropna(subset=["quality", "bitrate_kbps"])
    return rows.astype({"metric": pd.CategoricalDtype(columns)})


def rd_block(view: View, rows: pd.DataFrame, metric: str, *details: object) -> Chart:
    title = titled(f"{metric} against bitrate", *details)
    data = chart_data(rows, "codec", "bitrate_kbps", "quality", "target_kbps")
    chart = rd_chart(data, view.quality(metric), view.palette, title=title, hover=[TARGET.tooltip()])
    return Chart(titled("rd", *details, metric), chart)


def curves_section(view: View) -> Section:
    rows = by_metric(baseline_points(view), view.results.metrics)
    blocks = panels(
        rows,
        {"Metric": "metric", "Sequence": "scene"},
        lambda members, metric, scene: [rd_block(view, members, metric, scene)],
    )
    hint = Text(
        "Each point is one encode, at its real bitrate. Click a name in a legend to pick out its curve."
    )
    return Section("Rate-distortion curves", blocks and [hint, *blocks])


def bitrate_handling(view: View) -> pd.DataFrame:
    """The baseline points that had a target, with `to_target`: the real bitrate over it."""
    points = baseline_points(view).dropna(subset="target_kbps")
    return points.assign(to_target=points["bitrate_kbps"] / points["target_kbps"])


def handling_section(view: View) -> Section:
    rows = bitrate_handling(view)
    if rows.empty:
        return Section("Bitrate handling", [])
    charts = panels(rows, {"Sequence": "scene"}, lambda members, scene: _handling_chart(view, members, scene))
    ranges = rows.groupby("codec", observed=True)["to_target"].agg(["mean", "min", "max"])
    cells: Cells = [
        [view.palette.cell(codec), *(number(value, ".1%") for value in values)]
        for codec, *values in ranges.itertuples()
    ]
    caption = "Real bitrate as a share of the target, over all sequences and targets."
    return Section(
        "Bitrate handling", [*charts, Table(["Codec", "Mean", "Least", "Most"], cells, caption=caption)]
    )


def _handling_chart(view: View, rows: pd.DataFrame, scene: str) -> list[Block]:
    chart = line_chart(
        chart_data(rows, "codec", "target_kbps", "to_target"),
        TARGET,
        Axis("to_target", "Real bitrate over target, 100% is best", format=".1%"),
        view.palette,
        title=titled("Bitrate handling", scene),
    )
    caption = "Above the dashed line a codec spends more than it was given, and below it less."
    return [Chart(f"bitrate handling {scene}", chart + rule(y=1), caption)]
