"""Rate-distortion curves, and how well each codec keeps to its target bitrate."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gpuqa.analysis import at_largest_size
from gpuqa.experiment import ORIGINAL
from gpuqa.report.blocks import Block, Chart, Section, Table, Text
from gpuqa.report.charts import Axis, line_chart, rd_chart, rule, text_tooltip
from gpuqa.report.run.view import Cells, View, chart_data, panels, titled
from gpuqa.report.wording import number

TARGET = Axis("target_kbps", "Target bitrate", "kbit/s", log=True)
_RATES = TARGET, Axis("constant_quality", "Quality setting"), Axis("qp", "QP")


def baseline_points(view: View) -> pd.DataFrame:
    """The finished points on each original, and on the lowest level of each synthetic sequence."""
    points = view.points[view.points["status"] == "ok"]
    lowest = points.groupby("sequence", observed=True)["level"].transform("min")
    synthetic = [name for name, sequence in view.info.sequences.items() if sequence.synthetic]
    return points[
        (points["analyzer"] == ORIGINAL) | (points["sequence"].isin(synthetic) & (points["level"] == lowest))
    ]


def by_metric(view: View, points: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """The points once for each column, as `metric` and `quality`, without those that its curve drops."""
    parts = (
        points.assign(metric=column, quality=points[column])[~points.index.isin(view.results.dropped[column])]
        for column in columns
    )
    rows = pd.concat(parts).dropna(subset=["quality", "bitrate_kbps"])
    return rows.astype({"metric": pd.CategoricalDtype(columns)})


def rate_tooltips(rows: pd.DataFrame) -> tuple[list[str], list[Any]]:
    """The columns that say what was asked of the encoder, and their tooltips."""
    axes = [axis for axis in _RATES if axis.field in rows and rows[axis.field].notna().any()]
    return [axis.field for axis in axes], [axis.tooltip() for axis in axes]


def rd_block(view: View, rows: pd.DataFrame, metric: str, *details: object) -> Chart:
    title, (rates, hover) = titled(f"{metric} against bitrate", *details), rate_tooltips(rows)
    if "measured" in rows:  # They are the corners of hulls.
        rates, hover = [*rates, "size"], [*hover, text_tooltip("size", "Size")]
    data = chart_data(rows, "codec", "bitrate_kbps", "quality", *rates)
    chart = rd_chart(data, view.quality(metric, rows), view.palette, title=title, hover=hover)
    return Chart(titled("rd", *details, metric), chart)


def curves_section(view: View) -> Section:
    rows = by_metric(view, baseline_points(view), view.results.metrics)
    hint = "Each point is one encode, at its actual bitrate."
    if len(view.results.hulls):
        rows = _with_hulls(view, rows)
        hint = "A codec's curve is the convex hull over its resolutions, including interpolated points."
    blocks = panels(
        rows,
        {"Metric": "metric", "Sequence": "scene"},
        lambda members, metric, scene: [rd_block(view, members, metric, scene)],
    )
    text = Text(f"{hint} Click a name in a legend to highlight its curve.")
    return Section("Rate-distortion curves", blocks and [text, *blocks])


def _with_hulls(view: View, rows: pd.DataFrame) -> pd.DataFrame:
    hulls, keys = view.shown(view.results.hulls), ["codec", "scene"]
    has_hull = pd.MultiIndex.from_frame(rows[keys]).isin(pd.MultiIndex.from_frame(hulls[keys]))
    both = pd.concat([hulls, at_largest_size(rows[~has_hull])[hulls.columns.drop(["measured", "statistic"])]])
    return both.astype(rows.dtypes[[*keys, "metric"]].to_dict())


def bitrate_handling(view: View) -> pd.DataFrame:
    """The baseline points that had a target, with `to_target`: the real bitrate over it."""
    points = baseline_points(view).dropna(subset="target_kbps")
    return points.assign(to_target=points["bitrate_kbps"] / points["target_kbps"])


def handling_section(view: View) -> Section:
    rows = bitrate_handling(view)
    if rows.empty:
        return Section("Bitrate handling", [])
    charts = panels(
        at_largest_size(rows),
        {"Sequence": "scene"},
        lambda members, scene: _handling_chart(view, members, scene),
    )
    ranges = rows.groupby("codec", observed=True)["to_target"].agg(["mean", "min", "max"])
    cells: Cells = [
        [view.palette.cell(codec), *(number(value, ".1%") for value in values)]
        for codec, *values in ranges.itertuples()
    ]
    caption = "Actual bitrate relative to the target, over all sequences and targets."
    return Section(
        "Bitrate handling", [*charts, Table(["Codec", "Mean", "Least", "Most"], cells, caption=caption)]
    )


def _handling_chart(view: View, rows: pd.DataFrame, scene: str) -> list[Block]:
    chart = line_chart(
        chart_data(rows, "codec", "target_kbps", "to_target"),
        TARGET,
        Axis("to_target", "Actual / target bitrate, 100% is best", format=".1%"),
        view.palette,
        title=titled("Bitrate handling", scene),
    )
    caption = "Above the dashed line a codec overshoots its target; below it, it undershoots."
    return [Chart(f"bitrate handling {scene}", chart + rule(y=1), caption)]
