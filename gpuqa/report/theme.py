"""The look that all charts share."""

from collections.abc import Iterable, Sequence
from itertools import cycle, islice
from typing import Any

import altair as alt

from gpuqa.report.blocks import Cell

WIDTH, HEIGHT = 680, 320
INK, MUTED, GRID = "#1c2330", "#566072", "#e6e9ee"

# Okabe and Ito's colours less yellow, then five of Paul Tol's: both sets are made for colour-blind readers.
COLORS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"),
    *("#882255", "#999933", "#332288", "#aaaaaa", "#117733"),
)
SHAPES = ("circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "triangle-right")
DASHES = ([1, 0], [7, 3], [2, 2], [8, 3, 2, 3], [12, 4])
_SERIES_FOR_EACH_DASH = 4

THEME: dict[str, Any] = {
    "aria": False,  # Descriptions paste titles into expressions; pages give each chart a label instead.
    "background": "white",
    "font": "Helvetica, Arial, 'Liberation Sans', sans-serif",
    "padding": 8,
    "view": {"stroke": None, "continuousWidth": WIDTH, "continuousHeight": HEIGHT},
    "title": {"anchor": "start", "color": INK, "fontSize": 14, "subtitleColor": MUTED, "limit": 900},
    "axis": {
        "domainColor": MUTED,
        "tickColor": MUTED,
        "gridColor": GRID,
        "labelColor": MUTED,
        "labelFontSize": 11,
        "labelLimit": 280,
        "labelOverlap": True,
        "labelSeparation": 6,
        "titleColor": INK,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "titlePadding": 8,
    },
    "axisDiscrete": {"labelColor": INK, "labelFontSize": 12, "labelOverlap": False},
    "legend": {
        "labelColor": INK,
        "labelFontSize": 12,
        "labelLimit": 260,
        "symbolLimit": 60,
        "symbolOpacity": 1,
        "titleColor": MUTED,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
    },
    "header": {"labelColor": INK, "labelFontSize": 12, "titleFontWeight": "normal"},
    "mark": {"color": COLORS[0]},
    "range": {"category": list(COLORS), "heatmap": {"scheme": "viridis"}, "ramp": {"scheme": "viridis"}},
}


class Palette:
    """One colour, point shape and dash for each series. Make one for a page, and use it in every chart.

    The encodings take the names that a chart `shows`, so that its legend lists no others.
    """

    def __init__(self, names: Iterable[str], title: str = "Codec") -> None:
        self.names = list(dict.fromkeys(names))
        self.title = title

    def hex(self, name: str) -> str:
        return COLORS[self.names.index(name) % len(COLORS)]

    def cell(self, name: str) -> Cell:
        """The name for a table, beside its colour."""
        return Cell(name, swatch=self.hex(name))

    def color(self, field: str, shows: Iterable[str] | None = None, **options: Any) -> Any:
        return self._encoding(alt.Color, field, COLORS, shows, options)

    def shape(self, field: str, shows: Iterable[str] | None = None, **options: Any) -> Any:
        return self._encoding(alt.Shape, field, SHAPES, shows, options)

    def dash(self, field: str, shows: Iterable[str] | None = None, **options: Any) -> Any:
        dashes = [dash for dash in DASHES for _ in range(_SERIES_FOR_EACH_DASH)]
        return self._encoding(alt.StrokeDash, field, dashes, shows, options)

    def _encoding(
        self,
        channel: Any,
        field: str,
        styles: Sequence[Any],
        shows: Iterable[str] | None,
        options: dict[str, Any],
    ) -> Any:
        shown = set(self.names if shows is None else shows)
        style_by_name = dict(zip(self.names, islice(cycle(styles), len(self.names)), strict=True))
        domain = [name for name in self.names if name in shown]
        scale = {"domain": domain, "range": [style_by_name[name] for name in domain]}
        return channel(field=field, type="nominal", scale=scale, **{"title": self.title, **options})
