"""The luma histograms of a pair of frames."""

import altair as alt
import pandas as pd

from gpuqa.report.blocks import Chart
from gpuqa.report.charts import Axis, text_tooltip
from gpuqa.report.pictures.frame import FramePictures
from gpuqa.report.theme import Palette

_PALETTE = Palette(["reference", "distorted"], "Frame")


def histogram_chart(pictures: FramePictures) -> Chart:
    bin_width = 1 << pictures.format.bits - 8
    data = pd.DataFrame(
        (side, index * bin_width, count)
        for side, counts in zip(_PALETTE.names, pictures.histograms().tolist(), strict=True)
        for index, count in enumerate(counts)
    ).set_axis(["side", "level", "count"], axis=1)
    level = Axis("level", "Luma level", f"bins of {bin_width}" if bin_width > 1 else "", format="d")
    count = Axis("count", "Samples", format=",d", zero=True)
    base = alt.Chart().encode(level.x(scale={"nice": False}), count.y(), _PALETTE.color("side"))
    hover = base.mark_circle(size=50, opacity=0).encode(
        color=alt.value("black"), tooltip=[text_tooltip("side", "Frame"), level.tooltip(), count.tooltip()]
    )
    lines = base.mark_line(interpolate="step", strokeWidth=1.3, opacity=0.85)
    title = f"Luma histograms of frame {pictures.number}"
    return Chart(
        f"histograms {pictures.number}",
        alt.layer(lines, hover, data=data, title=title).properties(height=220),
    )
