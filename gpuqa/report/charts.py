"""The charts that several reports share. Each returns an Altair chart, which callers may layer on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from gpuqa.report.theme import COLORS, INK, MUTED, WIDTH, Palette
from gpuqa.report.thinning import thin

FRAMES_DRAWN = 1200
_FEW_POINTS = 40
_BETTER = {"higher": "higher is better", "lower": "lower is better", "zero": "closer to zero is better"}


@dataclass(frozen=True)
class Axis:
    """A numeric column of a chart's data. `field` is a name of ours, while `label` may be a user's text.

    `better` is "higher", "lower", "zero" or empty; `format` is d3's, for hover values.
    """

    field: str
    label: str
    unit: str = ""
    better: str = ""
    format: str = ",.5~r"
    log: bool = False
    zero: bool = False

    @property
    def name(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def title(self) -> str:
        return f"{self.name}, {_BETTER[self.better]}" if self.better else self.name

    def x(self, **options: Any) -> Any:
        return alt.X(**self._position() | options)

    def y(self, **options: Any) -> Any:
        return alt.Y(**self._position() | options)

    def tooltip(self) -> Any:
        return alt.Tooltip(field=self.field, type="quantitative", title=self.name, format=self.format)

    def _position(self) -> dict[str, Any]:
        scale: dict[str, Any] = {"type": "log"} if self.log else {"zero": self.zero}
        if not self.zero:
            scale |= {"nice": False, "padding": 14}
        axis: dict[str, Any] = {"format": ",~r"} if self.log else {"tickCount": 8}
        if self.format.endswith("%"):
            axis["format"] = "~%"
        if self.format.endswith("d"):
            axis |= {"format": ",d", "tickMinStep": 1, "labelExpr": "datum.value % 1 ? '' : datum.label"}
        return {
            "field": self.field,
            "type": "quantitative",
            "title": self.title,
            "scale": scale,
            "axis": axis,
        }


BITRATE = Axis("bitrate_kbps", "Bitrate", "kbit/s", format=",.1f", log=True)


def metric_axis(column: str, field: str = "quality") -> Axis:
    """The axis for a metric column, with its unit and direction where the metric is known."""
    from gpuqa.metrics import describe_column

    known = describe_column(column)
    return Axis(field, column, known.unit, known.direction) if known else Axis(field, column)


def text_tooltip(field: str, title: str) -> Any:
    return alt.Tooltip(field=field, type="nominal", title=title)


def line_chart(
    data: pd.DataFrame,
    x: Axis,
    y: Axis,
    palette: Palette,
    *,
    series: str = "codec",
    title: str = "",
    hover: Sequence[Any] = (),
    lines: bool = True,
) -> Any:
    """Points for each series, joined unless `lines` is false. A click on the legend picks a series out.

    `hover` adds tooltips, from `Axis.tooltip` or `text_tooltip`.
    """
    shows = set(data[series])
    picked, opacity = _legend_pick(series)
    color = palette.color(series, shows, legend={"symbolStrokeWidth": 0})
    base = alt.Chart().encode(
        x=x.x(**_log_ticks(x, data)), y=y.y(**_log_ticks(y, data)), color=color, opacity=opacity
    )
    size = 110 if not lines else 60 if len(data) <= _FEW_POINTS * len(shows) else 14
    points = base.mark_point(filled=True, size=size).encode(
        shape=palette.shape(series, shows),
        tooltip=[text_tooltip(series, palette.title), x.tooltip(), y.tooltip(), *hover],
    )
    layers = [points.add_params(picked)]
    if lines:
        layers.insert(0, base.mark_line(strokeWidth=1.8).encode(strokeDash=palette.dash(series, shows)))
    return alt.layer(*layers, data=data, title=title or alt.Undefined)


def _log_ticks(axis: Axis, data: pd.DataFrame) -> dict[str, Any]:
    """Ticks at 1, 2 and 5 of each decade, since on a wide log axis Vega drops the round labels."""
    low, high = data[axis.field].min(), data[axis.field].max()
    if not (axis.log and 0 < low < high / 10 < np.inf):
        return {}
    decades = range(int(np.floor(np.log10(low))), int(np.log10(high)) + 2)
    values = [float(f"{step}e{decade}") for decade in decades for step in (1, 2, 5)]
    return {"axis": {"format": ",~r", "values": values, "labelExpr": "format(datum.value, ',~r')"}}


def rd_chart(
    data: pd.DataFrame, quality: Axis, palette: Palette, *, title: str = "", hover: Sequence[Any] = ()
) -> Any:
    """Rate-distortion curves, from the columns `codec`, `bitrate_kbps` and `quality.field`."""
    return line_chart(data, BITRATE, quality, palette, title=title, hover=hover)


def bar_chart(
    data: pd.DataFrame,
    value: Axis,
    palette: Palette,
    *,
    series: str = "codec",
    title: str = "",
    hover: Sequence[Any] = (),
    baseline: float | None = None,
    interval: tuple[str, str] | None = None,
) -> Any:
    """A labelled bar for each row, in the data's order.

    `baseline` draws a rule, such as the reference's score; `interval` names the columns of a whisker's ends.
    """
    ends = data[[value.field, *(interval or ())]].astype(float).max(axis=1).clip(lower=0)
    position = value.x(scale={"zero": True})
    is_short = len(data) <= 2 * len(COLORS)  # Beyond that, colours repeat too often to mean anything.
    rows = alt.Chart().encode(y=alt.Y(field=series, type="nominal", sort=None, title=None))
    layers = [
        rows.mark_bar(height={"band": 0.75}).encode(
            x=position,
            color=palette.color(series, legend=None) if is_short else alt.value(COLORS[0]),
            tooltip=[text_tooltip(series, palette.title), value.tooltip(), *hover],
        ),
        rows.mark_text(align="left", dx=6, color=INK).encode(
            x=value.x(field="bar_end", scale={"zero": True}),
            text=alt.Text(field=value.field, type="quantitative", format=value.format),
        ),
    ]
    if interval:
        low = value.x(field=interval[0], scale={"zero": True})
        layers.append(rows.mark_rule(color=MUTED, strokeWidth=2).encode(x=low, x2=alt.X2(field=interval[1])))
    if baseline is not None:
        layers.insert(1, rule(x=baseline))
    chart = alt.layer(*layers, data=data.assign(bar_end=ends), title=title or alt.Undefined)
    return chart.properties(width=WIDTH - 80, height=alt.Step(26 if is_short else 16))


def rule(*, x: float | None = None, y: float | None = None) -> Any:
    """A dashed line across a chart at one value, to layer on it."""
    place = {"x": alt.datum(x)} if y is None else {"y": alt.datum(y)}
    return alt.Chart({"values": [{}]}).mark_rule(color=MUTED, strokeDash=[4, 3]).encode(**place)


def per_frame_chart(
    series: Mapping[str, tuple[np.ndarray, np.ndarray]],
    quality: Axis,
    palette: Palette,
    *,
    title: str = "",
    most: int = FRAMES_DRAWN,
) -> Any:
    """Quality against frame number, from each name's (frames, values), thinned to `most` points each."""
    rows = []
    for name, (frames, values) in series.items():
        kept = thin(values, most)
        # Two arrays for each series, with six digits, are a quarter of the size of one record for each point.
        rounded = [
            float(f"{value:.6g}") if np.isfinite(value) else None for value in np.asarray(values)[kept]
        ]
        rows.append({"series": name, "frame": np.asarray(frames)[kept].tolist(), quality.field: rounded})
    frame = Axis("frame", "Frame", format=",d")
    picked, opacity = _legend_pick("series")
    legend = {"symbolType": "stroke", "symbolSize": 400, "symbolStrokeWidth": 2.5}
    color = palette.color("series", series, legend=legend)
    base = alt.Chart().encode(x=frame.x(scale={"zero": False, "nice": False}), y=quality.y(), color=color)
    lines = base.mark_line(strokeWidth=1.3, strokeJoin="round").encode(
        strokeDash=palette.dash("series", series, legend=legend),
        opacity=opacity,
    )
    # A line has no hover values of its own, so points carry them: unseen, unless the series is short.
    short = max(len(row["frame"]) for row in rows) <= _FEW_POINTS
    points = base.mark_circle(size=24 if short else 70).encode(
        opacity=opacity if short else alt.value(0),
        tooltip=[text_tooltip("series", palette.title), frame.tooltip(), quality.tooltip()],
    )
    chart = alt.layer(lines.add_params(picked), points, title=title or alt.Undefined)
    chart.data = {"values": rows}  # Assigned afterwards, or Altair would validate every number.
    return chart.transform_flatten(["frame", quality.field])


def _legend_pick(series: str) -> tuple[Any, Any]:
    picked = alt.selection_point(name="picked", fields=[series], bind="legend")
    return picked, {"condition": {"param": "picked", "value": 1}, "value": 0.12}
