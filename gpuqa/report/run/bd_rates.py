"""BD-rates by sequence, by class and overall."""

from collections.abc import Iterator, Sequence

import pandas as pd

from gpuqa.analysis import Caveat
from gpuqa.experiment.results import NOTED, when
from gpuqa.report.blocks import Block, Cell, Section, Table, Text
from gpuqa.report.run.view import MOST_ROWS, Cells, View, panels, titled
from gpuqa.report.wording import number

_DOUBTFUL = "?"
_MOST_COLUMNS = 8
_MOST_IN_THE_TERMINAL = 4


def _rows(view: View, *, leading: bool) -> pd.DataFrame:
    rows = view.results.bd_rates
    return view.shown(rows, leading=leading) if len(rows) else rows


def bd_rates_section(view: View) -> Section:
    rows = _rows(view, leading=False)
    if rows.empty:
        return Section("BD-rate", [])
    rows = rows.assign(entry=[titled(row.codec, row.group) for row in rows.itertuples()])
    rows["entry"] = pd.Categorical(rows["entry"], rows["entry"].unique())
    hint = Text(
        f"The bitrate difference from {view.reference} at equal "
        f"quality{when(len(view.results.hulls), ', between the convex hulls')}; negative is better. "
        "Curves are interpolated by PCHIP, and means are arithmetic, as standards bodies quote them."
    )
    return Section("BD-rate", [hint, *panels(rows, {"Codec": "entry"}, lambda own, _: _tables(view, own))])


def bd_rate_tables(view: View) -> list[Table]:
    """For the terminal: each metric's leading column, unless the ranking has already said it all."""
    rows = _rows(view, leading=True)
    if rows.empty or (rows["sequence"].nunique() == 1 and len(view.results.metrics) == 1):
        return []
    if not view.is_by_bd_rate:  # The ranking has the mean BD-rate, and the summary tables follow it.
        return []
    entries = list(rows.groupby(["codec", "group"], observed=True))[:_MOST_IN_THE_TERMINAL]
    return [_table(view, own, view.results.metrics) for _, own in entries]


def _tables(view: View, rows: pd.DataFrame) -> list[Block]:
    """Luma first, and in parts that fit the page."""
    present = [name for name in view.info.columns if (rows["metric"] == name).any()]
    columns = sorted(
        present, key=lambda name: len(present) > _MOST_COLUMNS and name not in view.results.metrics
    )
    parts = (columns[at : at + _MOST_COLUMNS] for at in range(0, len(columns), _MOST_COLUMNS))
    return [_table(view, rows, part) for part in parts]


def _table(view: View, rows: pd.DataFrame, columns: Sequence[str]) -> Table:
    rows = rows[rows["metric"].isin(columns)]
    cells: Cells = [
        [
            heading,
            Cell(name + when(any(own["note"]), f" {NOTED}"), strong=is_mean),
            *_numbers(own, columns, is_mean),
        ]
        for heading, name, own, is_mean in _lines(rows)
    ]
    texts = [cell.text for line in cells for cell in line[1:] if isinstance(cell, Cell)]
    caption = (
        titled(f"BD-rate of {rows['codec'].iloc[0]} against {view.reference}", rows["group"].iloc[0]) + "."
    )
    meanings = {
        _DOUBTFUL: "comes from curves that overlap little in quality",
        NOTED: "comes from points that have notes",
    }
    caption += "".join(
        f" {mark} {text}." for mark, text in meanings.items() if any(mark in text[-2:] for text in texts)
    )
    caption += when(not rows["complete"].all(), " A codec that lacks a sequence has no mean.")
    caption += view.global_note(*columns)
    table = Table(["Class", "Sequence", *columns], cells, 2, caption)
    if any(line[0] for line in cells):
        return table
    return Table(table.header[1:], [line[1:] for line in cells], 1, caption)


def _lines(rows: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame, bool]]:
    single, means = rows[rows["scope"] == "sequence"], rows[rows["scope"] == "class"]
    count = single["sequence"].nunique()
    for name, members in single.groupby("class", sort=False):
        for sequence, own in members.groupby("sequence", observed=True) if count <= MOST_ROWS else ():
            yield name, sequence, own, False
        if name and (members["sequence"].nunique() > 1 or count > MOST_ROWS):
            yield name, "Mean", means[means["class"] == name], True
    if count > 1:
        yield "", "Overall mean", rows[rows["scope"] == "all"], True


def _numbers(rows: pd.DataFrame, columns: Sequence[str], strong: bool) -> Iterator[Cell]:
    for row in rows.set_index("metric").loc[list(columns)].itertuples():
        is_doubtful = pd.notna(row.bd_rate_percent) and row.caveats & Caveat.LITTLE_OVERLAP
        yield Cell(number(row.bd_rate_percent / 100, "+.2%") + when(is_doubtful, _DOUBTFUL), strong=strong)
