"""Quality frame by frame, its variance, and pictures of the worst frames."""

import numpy as np
import pandas as pd

from gpuqa.analysis import at_largest_size
from gpuqa.experiment import ORIGINAL, WorstFrame
from gpuqa.experiment.results import entry_name
from gpuqa.report.blocks import Block, Chart, Choice, Figure, Gallery, Section, Table, Text
from gpuqa.report.charts import FRAMES_DRAWN, per_frame_chart
from gpuqa.report.run.curves import baseline_points
from gpuqa.report.run.view import (
    RATE_HEADINGS,
    Cells,
    View,
    panels,
    rate_cells,
    titled,
    without_empty_columns,
)
from gpuqa.report.wording import number

_MOST_PANELS = 20
_POINTS_IN_A_CHART = 6000
_PICTURE_BYTES = 3_000_000


def _middle_rates(points: pd.DataFrame) -> pd.DataFrame:
    points = points.assign(rate=points["target_kbps"].fillna(points["bitrate_kbps"])).sort_values("rate")
    curves = points.groupby(["scene", "codec"], observed=True)["rate"]
    return points[curves.cumcount() == curves.transform("size") // 2].sort_values("codec")


def frames_section(view: View) -> Section:
    points = _middle_rates(at_largest_size(baseline_points(view)))
    points = points[points["codec"].isin(view.codecs)]
    metrics = pd.CategoricalDtype(view.results.metrics)
    rows = pd.concat([points.assign(metric=metric) for metric in view.results.metrics]).astype(
        {"metric": metrics}
    )
    menus = {"Metric": "metric", "Sequence": "scene"}
    return Section(
        "Frame by frame", panels(rows, menus, lambda *given: _per_frame(view, *given), _MOST_PANELS)
    )


def _per_frame(view: View, points: pd.DataFrame, metric: str, scene: str) -> list[Block]:
    worst_of = np.nanargmin if view.info.columns[metric] == "higher" else np.nanargmax
    series = {}
    cells: Cells = []
    for row, point in points.iterrows():
        values = view.results.run.per_frame(row).get(metric)
        if values is None or not np.isfinite(values).any():
            continue
        scored = np.flatnonzero(np.isfinite(values))
        series[point["codec"]] = scored, values[scored]
        worst = worst_of(values)
        numbers = view.results.points.at[row, metric], point[f"{metric}_variance"], values[worst]
        rates = rate_cells(point)
        cells.append(
            [view.palette.cell(point["codec"]), *rates, *(number(x, "#.4g") for x in numbers), f"{worst:,}"]
        )
    if not series:
        return [Text("No per-frame scores are stored for this sequence.")]
    most = min(FRAMES_DRAWN, _POINTS_IN_A_CHART // len(series))
    title = titled(f"{metric} per frame", scene)
    chart = per_frame_chart(series, view.quality(metric), view.palette, title=title, most=most)
    header = ["Codec", *RATE_HEADINGS, "Mean", "Variance", "Worst", "At frame"]
    caption = f"{metric} at the middle bitrate. A low variance means steady quality."
    table = without_empty_columns(Table(header, cells, caption=caption))
    return [Chart(titled("frames", scene, metric), chart), table]


def worst_frames_section(view: View) -> Section:
    points = view.points[view.points["analyzer"] == ORIGINAL]
    frames = {}
    for frame in view.results.run.worst_frames():
        if frame.row in points.index:
            codec, preset, sequence = points.loc[frame.row, ["codec", "preset", "sequence"]]
            frames[f"{entry_name(view.info, codec, preset)} on {sequence}"] = frame
    options: dict[str, list[Block]] = {}
    size = 0
    for name in _worst_first(view, frames):
        size += len(frames[name].reference_png) + len(frames[name].decoded_png)
        if size > _PICTURE_BYTES and options:
            break
        options[name] = [_pictures(frames[name], points.loc[frames[name].row])]
    text = "The worst frame of each codec at the middle bitrate, shown unscaled; large frames are cropped."
    if len(options) < len(frames):
        text += f" To keep this page small, these are the worst {len(options)} of {len(frames)}."
    return Section("Worst frames", [Text(text), Choice("Encode", options)] if options else [])


def _worst_first(view: View, frames: dict[str, WorstFrame]) -> list[str]:
    """Only some pictures fit, so take each sequence's worst, then each one's second worst, and so on."""
    signed_qualities = {
        name: -frame.value if view.info.columns.get(frame.column) == "lower" else frame.value
        for name, frame in frames.items()
    }
    sequences = [view.points.at[frame.row, "sequence"] for frame in frames.values()]
    return (
        pd.Series(signed_qualities, dtype=float)
        .groupby(np.array(sequences))
        .rank()
        .sort_values(kind="stable")
        .index.tolist()
    )


def _pictures(frame: WorstFrame, point: pd.Series) -> Gallery:
    place = f", from ({frame.left}, {frame.top})" if frame.left or frame.top else ""
    original = Figure(frame.reference_png, f"Frame {frame.frame:,} of {point['sequence']}{place}")
    caption = f"{point['codec']} at {point['bitrate_kbps']:,.0f} kbit/s: {frame.column} {frame.value:.4g}"
    return Gallery([original, Figure(frame.decoded_png, caption)])
