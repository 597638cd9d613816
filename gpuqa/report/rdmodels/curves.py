"""The curves of `cbr`, `lagrange` and the closed loop, and bits against rho."""

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from gpuqa.rdmodels import MACROBLOCK_SAMPLES, QUALITY_COLUMNS, MacroblockTable
from gpuqa.report.blocks import Block, Chart, Choice, Row
from gpuqa.report.charts import BITRATE, Axis, line_chart, metric_axis, rule, text_tooltip
from gpuqa.report.theme import MUTED, WIDTH, Palette

BEST_POSSIBLE = "best possible"

_HALF_WIDTH = 330
_POINTS_DRAWN = 1500


def _lines(data: pd.DataFrame, x: Axis, y: Axis, palette: Palette, title: str, *hover: Axis) -> Any:
    shown = data[["name", "model", *dict.fromkeys(axis.field for axis in (x, y, *hover))]]
    tooltips = [text_tooltip("name", "Model/updater"), *(axis.tooltip() for axis in hover)]
    chart = line_chart(shown, x, y, palette, series="model", title=title, hover=tooltips)
    return chart.properties(width=_HALF_WIDTH)


def cbr_charts(cbr: pd.DataFrame, palette: Palette, label: str) -> list[Block]:
    target = Axis("target_bits", "Target", "bits per macroblock", format=",d", log=True)
    error = Axis(
        "bits_error", "Error", "bits per macroblock", "lower", ",.1f", log=_positive(cbr["bits_error"])
    )
    budget = Axis("budget_error", "Frame size error against budget", better="lower", format=".1%", zero=True)
    steps = Axis("quantiser_error", "Quantiser steps from the best", format=".2f")
    against_best = _lines(cbr, target, error, palette, f"Error against the best quantiser: {label}", steps)
    against_budget = _lines(cbr, target, budget, palette, f"Error against the budget: {label}")
    return [Row([Chart(f"cbr error {label}", against_best), Chart(f"cbr budget {label}", against_budget)])]


def lagrange_charts(lagrange: pd.DataFrame, palette: Palette, label: str) -> list[Block]:
    best = lagrange.drop_duplicates("lambda")
    best = best.assign(
        name=BEST_POSSIBLE, model=BEST_POSSIBLE, bits=best["best_bits"], distortion=best["best_distortion"]
    )
    curves = pd.concat([best, lagrange])
    bits = Axis("bits", "Rate", "bits per macroblock", format=",.1f", zero=True)
    distortion = Axis(
        "distortion", "Mean squared error", "", "lower", ",.2f", log=_positive(curves["distortion"])
    )
    weight = Axis("lambda", "Lambda", "squared error per bit", format=".3~r", log=True)
    excess = Axis("excess", "RD cost above the best possible", better="lower", format=".1%", zero=True)
    least = lagrange["best_cost"]
    costs = lagrange.assign(excess=(lagrange["cost"] - least) / least.where(least > 0, 1))
    charts = {
        f"lagrange {label}": _lines(curves, bits, distortion, palette, f"D(R): {label}", weight),
        f"lagrange cost {label}": _lines(costs, weight, excess, palette, f"D + lambda R: {label}"),
    }
    return [Chart(name, chart.properties(width=WIDTH)) for name, chart in charts.items()]


def _positive(values: pd.Series) -> bool:
    return bool((values > 0).all())


def rho_chart(table: MacroblockTable, fits: pd.DataFrame, title: str) -> Any:
    chosen = np.random.default_rng(0).choice(
        table.bits.size, min(_POINTS_DRAWN, table.bits.size), replace=False
    )
    points = pd.DataFrame(
        {
            "rho": table.rho.ravel()[chosen].round(4),
            "bits": table.bits.ravel()[chosen],
            "quantiser": chosen % table.bits.shape[1] + 1,
        }
    )
    rho = Axis("rho", "rho, the share of zero coefficients", format=".3f")
    bits = Axis("bits", "Rate", "bits per macroblock", format=",.0f", zero=True)
    names = [
        f"{fit.model}: {fit.theta:.2f} n"
        + (f" {'-' if fit.offset < 0 else '+'} {abs(fit.offset):.1f}" if fit.model != "rho" else "")
        for fit in fits.itertuples()
    ]
    lines = pd.DataFrame(
        {"fit": name, "rho": end, "bits": fit.theta * MACROBLOCK_SAMPLES * (1 - end) + fit.offset}
        for name, fit in zip(names, fits.itertuples(), strict=True)
        for end in (points["rho"].min(), 1.0)
    )
    palette = Palette(names, "For n nonzero coefficients")
    cloud = alt.Chart(points).mark_circle(size=14, color=MUTED, opacity=0.4)
    cloud = cloud.encode(
        rho.x(), bits.y(), tooltip=[rho.tooltip(), bits.tooltip(), text_tooltip("quantiser", "Quantiser")]
    )
    legend = {"orient": "top-right", "symbolType": "stroke", "symbolSize": 400, "fillColor": "white"}
    scale = {"domain": names, "range": [[1, 0], [6, 6]]}
    dashes = alt.StrokeDash("fit:N", scale=scale, title=palette.title, legend=legend)
    fitted = alt.Chart(lines).mark_line(strokeWidth=2, clip=True)
    fitted = fitted.encode(
        rho.x(), bits.y(scale={"domainMin": 0}), palette.color("fit", legend=legend), dashes
    )
    return alt.layer(cloud, fitted, title=title).properties(width=_HALF_WIDTH + 110)


def closed_loop_charts(points: pd.DataFrame, palette: Palette, name: str, label: str) -> list[Block]:
    target = Axis("target_kbps", "Target", "kbit/s", format=",.6~r", log=True)
    error = Axis("bitrate_error", "Bitrate error against target", better="zero", format="+.2%")
    frames = Axis("frame_error", "Frame size error against budget", better="lower", format=".1%", zero=True)
    curves: dict[str, list[Block]] = {}
    for column in (column for column in QUALITY_COLUMNS if column in points):
        chart = _lines(
            points, BITRATE, metric_axis(column, column), palette, f"Encoded streams: {label}", target
        )
        curves[column] = [Chart(f"{name} {column} {label}", chart.properties(width=WIDTH))]
    accuracy = _lines(points, target, error, palette, f"Whole stream: {label}") + rule(y=0)
    steadiness = _lines(points, target, frames, palette, f"Frame by frame: {label}")
    return [
        Choice("Metric", curves),
        Row(
            [
                Chart(f"{name} bitrate {label}", accuracy),
                Chart(f"{name} frames {label}", steadiness),
            ]
        ),
    ]
