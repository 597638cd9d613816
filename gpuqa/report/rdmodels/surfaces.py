"""The 31 x 31 maps of `constant_q`."""

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from gpuqa.rdmodels import QUANTISERS
from gpuqa.report.charts import Axis, text_tooltip
from gpuqa.report.theme import Palette

UNITS = {"bits": "bits per macroblock", "distortion": "mean squared error"}
_TICKS = {"values": [1, 10, 20, 31], "labelAngle": 0, "labelFontSize": 11}
_CELL = [text_tooltip("q_train", "Trained at quantiser"), text_tooltip("q_test", "Predicted at quantiser")]


def _map(data: Any, side: int) -> Any:
    return (
        alt.Chart(data, width=side, height=side)
        .mark_rect()
        .encode(
            x=alt.X("q_test:O", title="Predicted at quantiser", axis=_TICKS),
            y=alt.Y("q_train:O", title="Trained at quantiser", axis=_TICKS, sort="descending"),
        )
    )


def error_surfaces(constant_q: pd.DataFrame, quantity: str, means: np.ndarray, title: str) -> Any:
    """A surface for each combination, on one scale: the error over the real mean at that quantiser."""
    rows = []
    for name, own in constant_q.groupby("name", sort=False):
        errors = [float(f"{error:.3g}") for error in own[f"{quantity}_error"]]
        rows.append({"name": name, "error": errors})
    share = Axis("share", "Error relative to true mean", format=".1%")
    scale = {"type": "log", "domain": [0.03, 10], "clamp": True, "scheme": "viridis", "reverse": True}
    legend = {"format": ",.0%", "values": [0.03, 0.1, 0.3, 1, 3, 10]}
    size = len(QUANTISERS)
    surface = _map(alt.Undefined, 6 * size).encode(
        color=alt.Color(
            "shade:Q", title=["Error relative to true mean,", "lower is better"], scale=scale, legend=legend
        ),
        tooltip=[*_CELL, Axis("error", "Mean error", UNITS[quantity]).tooltip(), share.tooltip()],
    )
    panels = alt.Facet("name:N", title=None, sort=[row["name"] for row in rows])
    # One array for each surface is a tenth of the size of one record for each cell.
    chart = alt.FacetChart(data={"values": rows}, spec=surface, facet=panels, columns=4, title=title)
    return (
        chart.transform_flatten(["error"])
        .transform_window(cell="row_number()", groupby=["name"])
        .transform_calculate(q_train=f"ceil(datum.cell / {size})", q_test=f"(datum.cell - 1) % {size} + 1")
        .transform_calculate(
            share=f"datum.error / {np.maximum(means, 1e-6).round(6).tolist()}[datum.q_test - 1]"
        )
        .transform_calculate(shade="max(datum.share, 0.001)")  # A log scale has no colour for zero.
    )


def best_model_map(best: pd.DataFrame, quantity: str, palette: Palette, title: str) -> Any:
    cells = best.loc[best["quantity"] == quantity, ["q_train", "q_test", "name", "model", "error"]].round(3)
    error = Axis("error", "Mean error", UNITS[quantity])
    chart = _map(cells, 10 * len(QUANTISERS)).encode(
        color=palette.color("model", set(cells["model"])),
        tooltip=[*_CELL, text_tooltip("name", "Best"), error.tooltip()],
    )
    return chart.properties(title=title)
