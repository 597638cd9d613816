"""The charts of `gpuqa mos`."""

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from gpuqa.analysis import metric_of
from gpuqa.analysis.opinion import DEFAULT_SCALES, PSNR_GUIDE, Agreement, Opinions
from gpuqa.report.blocks import Chart
from gpuqa.report.charts import Axis, bar_chart, line_chart, metric_axis, text_tooltip
from gpuqa.report.theme import COLORS, INK, MUTED, Palette

_MOST_BARS, _MOST_POINTS, _BINS = 500, 2000, 40
_INTERVAL = [Axis(end, f"95% interval, {end}", format=".2f").tooltip() for end in ("low", "high")]


def _score_axis(opinions: Opinions) -> Axis:
    if opinions.panel.protocol == "pairs":
        return Axis("score", "Bradley-Terry score", "log odds", "higher", ".2f")
    return Axis("score", "Mean opinion score", str(opinions.panel.scale), "higher", ".2f")


def _scores(opinions: Opinions) -> pd.DataFrame:
    # Rounded here, or a browser would show 4.625 as 4.63 beside the table's 4.62.
    rounded = opinions.scores.stimuli[["score", "low", "high"]].map(lambda value: round(value, 2))
    return rounded.rename_axis("stimulus")


def score_chart(opinions: Opinions, palette: Palette) -> Chart:
    if len(opinions.scores.stimuli) > _MOST_BARS:
        return _histogram(opinions)
    scores = _scores(opinions).sort_values("score", ascending=False, kind="stable")
    if (groups := opinions.scores.stimuli.get("group")) is not None:
        scores = scores.sort_index(key=lambda names: names.map(groups), kind="stable")
    scale = None if opinions.panel.protocol == "pairs" else opinions.panel.scale
    chart = bar_chart(
        scores.reset_index(),
        _score_axis(opinions),
        palette,
        series="stimulus",
        title="Opinion score per stimulus",
        hover=_INTERVAL,
        baseline=scale.high if scale else None,  # Or the best of some poor scores would fill the chart.
        interval=("low", "high"),
    )
    caption = "Whiskers are 95% intervals." + " The dashed line is the top of the scale." * bool(scale)
    return Chart("opinion", chart, caption)


def _histogram(opinions: Opinions) -> Chart:
    counts, edges = np.histogram(opinions.scores.stimuli["score"], _BINS)
    data = pd.DataFrame({"score": edges[:-1], "end": edges[1:], "count": counts})
    score, count = _score_axis(opinions), Axis("count", "Stimuli", format=",d", zero=True)
    bars = alt.Chart().mark_rect(stroke="white")
    bars = bars.encode(score.x(), alt.X2(field="end"), count.y(), y2=alt.datum(0), tooltip=[count.tooltip()])
    chart = alt.layer(bars, data=data, title="Distribution of the opinion scores")
    return Chart("opinion", chart, "There are too many stimuli for a bar each; the table lists them all.")


def series_chart(opinions: Opinions, name: str, series: pd.DataFrame, palette: Palette) -> Chart:
    """The panel's mean over time: of one stimulus with its interval, or of several without."""
    data = series[["score", "low", "high"]].round(2).reset_index()
    time, score = Axis("time_s", "Time", "s"), _score_axis(opinions)
    chart = line_chart(
        data, time, score, palette, series="stimulus", hover=_INTERVAL, title=f"Over time: {name}"
    )
    if data["stimulus"].nunique() > 1:
        return Chart("over time", chart, "Click a name in the legend to highlight its line.")
    band = alt.Chart().mark_area(opacity=0.18, color=palette.hex(data["stimulus"][0]))
    chart.layer = [band.encode(time.x(), score.y(field="low"), alt.Y2(field="high")), *chart.layer]
    return Chart(f"over time {name}", chart, "The band is the 95% interval.")


def agreement_chart(opinions: Opinions, agreement: Agreement, palette: Palette) -> Chart:
    data = (
        _scores(opinions)
        .assign(value=opinions.metrics[agreement.metric])
        .dropna(subset="value")
        .reset_index()
    )
    metric, score = metric_axis(agreement.metric, "value"), _score_axis(opinions)
    title = f"Opinion against {agreement.metric}"
    whiskers = alt.Chart().mark_rule(color=MUTED, opacity=0.6)
    layers = [whiskers.encode(metric.x(), score.y(field="low"), alt.Y2(field="high"))]
    caption = "Whiskers are 95% intervals."
    values = np.linspace(data["value"].min(), data["value"].max(), 80)
    if len(data) > _MOST_POINTS:
        caption = (
            f"The chart shows a random {_MOST_POINTS:,} of the {len(data):,} stimuli; the figures use all."
        )
        data, layers = data.sample(_MOST_POINTS, random_state=0), []
    if agreement.logistic:
        layers.append(_line(values, agreement.logistic(values), metric, score, color=INK))
        caption += " The solid line is the logistic fit."
    if metric_of(agreement.metric) == "psnr" and opinions.panel.scale == DEFAULT_SCALES["dsis"]:
        decibels, grades = np.array(PSNR_GUIDE).T
        layers += [
            _line(decibels, grades, metric, score, color=MUTED, strokeDash=[5, 4]),
            _guide_label(metric, score),
        ]
        caption += " The dashed line is a rule-of-thumb mapping from PSNR to MOS, not a measurement."
    if len(data) <= len(COLORS):
        chart = line_chart(
            data, metric, score, palette, series="stimulus", hover=_INTERVAL, lines=False, title=title
        )
    else:
        hover = [text_tooltip("stimulus", palette.title), metric.tooltip(), score.tooltip(), *_INTERVAL]
        is_crowded = len(data) > _MOST_BARS
        marks = alt.Chart().mark_circle(size=20 if is_crowded else 70, opacity=0.4 if is_crowded else 1)
        chart = alt.layer(marks.encode(metric.x(), score.y(), tooltip=hover), data=data, title=title)
    chart.layer = [*layers, *chart.layer]
    return Chart(f"opinion against {agreement.metric}", chart, caption)


def _line(values: np.ndarray, scores: np.ndarray, metric: Axis, score: Axis, **style: Any) -> Any:
    data = pd.DataFrame({metric.field: values, score.field: scores})
    return alt.Chart(data).mark_line(strokeWidth=1.5, **style).encode(metric.x(), score.y())


def _guide_label(metric: Axis, score: Axis) -> Any:
    data = pd.DataFrame([PSNR_GUIDE[0]], columns=[metric.field, score.field])
    label = alt.Chart(data).mark_text(text="rough PSNR guide", align="left", dx=14, dy=2, color=MUTED)
    return label.encode(metric.x(), score.y())
