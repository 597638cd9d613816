"""What a report shows of a run, which must stay small however large the run is."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import altair as alt
import pandas as pd

from gpuqa.analysis import FINAL, HEADLINE, METHOD_NAMES
from gpuqa.core import listed
from gpuqa.experiment.results import RunResults, group_name
from gpuqa.points import RateKind
from gpuqa.report.blocks import Block, Cell, Choice, Table, Text
from gpuqa.report.charts import Axis
from gpuqa.report.theme import Palette
from gpuqa.report.wording import number

HALF_WIDTH = 360  # Of a chart that stands beside another, less its labels and legend.
MOST_CODECS = 30
MOST_PANELS = 48
MOST_ROWS = 200
RATE_HEADINGS = "Target kbit/s", "Quality setting", "QP", "Real kbit/s"

Cells = list[list[str | Cell]]


class View:
    """The codecs shown, with their colours: those named, and a grid's best and worst combinations."""

    def __init__(self, results: RunResults) -> None:
        self.results, self.info = results, results.info
        self.reference, self.metric = results.info.reference, results.metrics[0]
        self.is_by_bd_rate = results.method == HEADLINE
        self.method_name = METHOD_NAMES[results.method]
        self.codecs = self._best_codecs()
        self.combinations = self._ranked_combinations()
        self.labels = {name: name for name in self.codecs}
        if len(self.combinations) > 1:
            best, worst = self.combinations.index[[0, -1]]
            self.labels |= {best: "best of the grid", worst: "worst of the grid"}
        self.palette = Palette(self.labels.values())
        self.points = self.shown(results.curve_points)

    def _best_codecs(self) -> list[str]:
        summary = self.results.summary
        ranked = summary[(summary["scope"] == "all") & (summary["metric"] == self.metric)].sort_values("rank")
        kept = set(
            islice(dict.fromkeys([self.reference, *ranked["codec"], *self.results.codecs]), MOST_CODECS)
        )
        return [name for name in dict.fromkeys([self.reference, *self.results.codecs]) if name in kept]

    def _ranked_combinations(self) -> pd.Series:
        """The final score of each combination that has no gap, best first."""
        scores = self.results.final_scores
        scores = scores[(scores["analyzer"] == FINAL) & (scores["metric"] == self.metric)]
        groups = scores[~scores["codec"].isin(self.results.codecs)].groupby("codec", observed=True)
        return groups["q"].mean()[groups["complete"].all()].sort_values(kind="stable")

    def shown(self, table: pd.DataFrame, *, leading: bool = True) -> pd.DataFrame:
        """The rows of the codecs shown, labelled by `group` (use case, preset) and `scene` (sequence)."""
        rows = table[table["codec"].isin(list(self.labels))]
        if leading and "metric" in rows:
            rows = rows[rows["metric"].isin(self.results.metrics)]
        codecs = pd.Categorical(rows["codec"].astype(object).map(self.labels), self.palette.names)
        rows = rows.assign(codec=codecs, group=labels(rows, "use_case", "preset"))
        return rows.assign(scene=labels(rows, "sequence", "preset")) if "sequence" in rows else rows

    def quality(self, column: str, rows: pd.DataFrame | None = None) -> Axis:
        """The axis of a column's scores; given one sequence's `rows`, of what its curves use."""
        is_global = rows is not None and rows["sequence"].iloc[0] in self.results.by_global.get(column, ())
        label = f"{column}, global" if is_global else column
        return Axis("quality", label, self.info.units.get(column, ""), self.info.columns[column])

    def global_note(self, *columns: str) -> str:
        """For the caption of a table that rests on these columns."""
        own = {
            column: self.results.by_global[column] for column in columns if column in self.results.by_global
        }
        sequences = listed((name for names in own.values() for name in names), most=3)
        return (
            f" On {sequences}, the curves of {listed(own, most=3)} use global, not the mean." if own else ""
        )


def labels(rows: pd.DataFrame, first: str, second: str) -> pd.Categorical:
    """Two text columns as one, "a/b", in the order of the rows."""
    pairs = zip(*(rows[name].astype(object).fillna("") for name in (first, second)), strict=True)
    names = [group_name(*pair) for pair in pairs]
    return pd.Categorical(names, list(dict.fromkeys(names)))


def panels(
    rows: pd.DataFrame,
    menus: Mapping[str, str],
    draw: Callable[..., list[Block]],
    most: int = MOST_PANELS,
) -> list[Block]:
    """Nested drop-down lists, one for each label and column in `menus`, over `draw(rows, *values)`."""
    groups = rows.groupby(list(menus.values()), observed=True)
    tree: dict[str, Any] = {}
    for values, members in islice(groups, most):
        branch = tree
        for value in values[:-1]:
            branch = branch.setdefault(str(value), {})
        branch[str(values[-1])] = draw(members, *values)
    blocks = _nested(tree, list(menus)) if tree else []
    if groups.ngroups > most:
        blocks.append(
            Text(f"These are the first {most} of {groups.ngroups:,} views; the CSV files hold all.")
        )
    return blocks


def _nested(tree: Any, menu_labels: list[str]) -> list[Block]:
    if not menu_labels:
        return tree
    return [Choice(menu_labels[0], {name: _nested(branch, menu_labels[1:]) for name, branch in tree.items()})]


def chart_data(rows: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Only what a chart needs, since all of it is embedded: these columns, with numbers cut to six digits."""
    data = rows[list(columns)].reset_index(drop=True)
    for name in columns:
        if data[name].dtype.kind == "f":
            data[name] = [float(f"{value:.6g}") for value in data[name]]
        elif isinstance(data[name].dtype, pd.CategoricalDtype):
            data[name] = data[name].astype(object)
    return data


def spanning(y: Axis, low: float, high: float) -> Any:
    """An unseen layer that makes an axis cover this range, so that a trifle does not fill a chart."""
    return alt.Chart({"values": [{y.field: low}, {y.field: high}]}).mark_point(opacity=0).encode(y=y.y())


def long_table(
    header: list[str], rows: pd.DataFrame, cells: Callable[[Any], list], *, text_columns: int, file: str
) -> Table:
    """A table of `cells(row)` that stops at `MOST_ROWS`, and then points to the `file` that has the rest."""
    caption = f"The first {MOST_ROWS} of {len(rows):,} rows; {file} has all." if len(rows) > MOST_ROWS else ""
    return Table(header, [cells(row) for row in rows.head(MOST_ROWS).itertuples()], text_columns, caption)


def without_empty_columns(table: Table) -> Table:
    """The table without the columns of numbers that hold none, such as intervals from one sequence."""
    columns = [
        index
        for index in range(len(table.header))
        if index < table.text_columns or any(row[index] not in ("", "n/a") for row in table.rows)
    ]
    rows = [[row[index] for index in columns] for row in table.rows]
    return replace(table, header=[table.header[index] for index in columns], rows=rows)


def rate_cells(point: Any) -> list[str]:
    """Under `RATE_HEADINGS`."""
    asked = (number(getattr(point, kind.column, None), ",.7g") for kind in RateKind)
    return [*asked, number(point.bitrate_kbps, ",.1f")]


def titled(title: str, *details: object) -> str:
    """ "Title: a, b", without the details that are empty."""
    return ": ".join(filter(None, [title, ", ".join(filter(None, map(str, details)))]))
