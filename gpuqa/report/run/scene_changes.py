"""How encoders answer noise frames: the frame types that they choose, and the curves that result."""

import altair as alt
import pandas as pd

from gpuqa.analysis import LETTERS, OFFSETS, at_largest_size
from gpuqa.experiment.results import ALL_FRAMES
from gpuqa.report.blocks import Block, Chart, Section, Table, Text
from gpuqa.report.charts import Axis, line_chart
from gpuqa.report.run.curves import by_metric, rd_block
from gpuqa.report.run.view import View, chart_data, panels, spanning, titled

_MOST_PANELS = 24
_SHARES = [f"{letter}_share" for letter in LETTERS.lower()]


def scene_changes_section(view: View) -> Section:
    if view.results.frame_types.empty:
        return Section("Scene changes", [])
    types = view.shown(view.results.frame_types)
    introduction = Text(
        "A noise frame is two scene changes: into the noise, and out of it. An encoder that detects them "
        "may insert an I-frame, or make the noise a B-frame that later frames can skip."
    )
    menus = {"Analyzer": "analyzer", "Sequence": "scene"}
    shares = panels(types, menus, lambda *arguments: _frame_types(view, *arguments), _MOST_PANELS)
    noisy = view.points[view.points["analyzer"].isin(types["analyzer"].unique())]
    curves = panels(
        by_metric(view, _outer_levels(at_largest_size(noisy)), [view.metric]),
        menus | {"Level": "level"},
        lambda rows, analyzer, scene, level: [
            rd_block(view, rows, view.metric, scene, f"{analyzer} {level}")
        ],
        _MOST_PANELS,
    )
    return Section("Scene changes", [introduction, *shares, *curves])


def _outer_levels(points: pd.DataFrame) -> pd.DataFrame:
    """The points at each analyzer's mildest and hardest level; the slopes show those between."""
    axes = points.groupby("analyzer", observed=True)["axis"]
    return points[(points["axis"] == axes.transform("min")) | (points["axis"] == axes.transform("max"))]


def _frame_types(view: View, rows: pd.DataFrame, analyzer: str, scene: str) -> list[Block]:
    shares = {(row.codec, row.offset): row for row in rows.itertuples()}
    offsets = [ALL_FRAMES, *map(str, OFFSETS)]

    def cell(codec: str, offset: str) -> str:
        row = shares.get((codec, offset))
        return " / ".join(f"{100 * getattr(row, name):.0f}" for name in _SHARES) if row else "n/a"

    table = Table(
        ["Codec", "All frames", "Noise frame", *(f"+{offset}" for offset in OFFSETS[1:])],
        [
            [view.palette.cell(codec), *(cell(codec, at) for at in offsets)]
            for codec in rows["codec"].unique()
        ],
        caption="Percentage of I / P / B frames, over all levels and bitrates.",
    )
    after = rows[rows["offset"] != ALL_FRAMES]
    data = chart_data(
        after.assign(offset=after["offset"].astype(object).astype(int)), "codec", "offset", *_SHARES
    )
    intra, *others = (
        Axis(name, f"Share of {letter}-frames", format=".0%")
        for name, letter in zip(_SHARES, LETTERS, strict=True)
    )
    chart = line_chart(
        data,
        Axis("offset", "Frames after the noise frame", format="d"),
        intra,
        view.palette,
        title=titled("I-frames after a noise frame", scene, analyzer),
        hover=[axis.tooltip() for axis in others],
    )
    return [
        Chart(titled("frame types", analyzer, scene), alt.layer(chart, spanning(intra, 0, 1), height=220)),
        table,
    ]
