"""Columns that tell apart rows which have one name, so that different stimuli are never averaged."""

from collections.abc import Collection, Sequence

import pandas as pd

from gpuqa.analysis.opinion.columns import ABOUT_THE_STIMULUS, ABOUT_THE_VIEWER, INCIDENTAL, REMARK, REPEAT
from gpuqa.analysis.tables.by_hand import column_option, shell_word
from gpuqa.analysis.tables.names import column_key
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError

_FEWEST_VIEWERS = 3


def with_conditions(table: UserTable, named: Sequence[int], taken: Collection[int] = ()) -> list[int]:
    """The columns `named`, and those such as `codec` that tell apart rows which they name alike."""
    columns = list(named)
    for column in table.free([*named, *taken]):
        if ABOUT_THE_STIMULUS.fullmatch(column_key(table.names[column])):
            names = table.joined(columns)
            pairs = {pair for pair in zip(names, table.keys(column), strict=True) if pair[1]}
            if len(pairs) > len(set(names)):
                columns.append(column)
    return columns


def with_all_conditions(
    table: UserTable, named: Sequence[int], viewer: Sequence[int], taken: Collection[int], shown: int = 0
) -> list[int]:
    """As `with_conditions`, and any other column that tells rows apart joins the name too, or is refused.

    The first `shown` of `named` are the two sides of a pair.
    """
    columns = with_conditions(table, named, [*viewer, *taken])
    if table.find(["format_version"]) is not None:  # A study's own file.
        return columns
    for column in table.free([*columns, *viewer, *taken]):
        name, key = table.names[column], column_key(table.names[column])
        if (INCIDENTAL.fullmatch(key) and not REMARK.fullmatch(key)) or REPEAT.fullmatch(key):
            continue
        if len(set(table.cells(column))) == 1:
            continue
        rows = pd.DataFrame(
            {"viewer": table.joined(viewer), "stimulus": table.joined(columns), "value": table.keys(column)}
        )
        values, is_text = rows["value"], not table.holds_numbers(column)
        splits = (rows.groupby(["viewer", "stimulus"])["value"].nunique() > 1).groupby("viewer").any()
        # Beside a column or two of numbers, it may as well name the viewer.
        may_join = 2 * values.nunique() <= len(rows) if viewer else len(taken) >= _FEWEST_VIEWERS
        if ABOUT_THE_VIEWER.fullmatch(key):
            if not splits.any() or (key == "id" and values.is_unique):
                continue
        elif is_text and splits.mean() > 0.5 and may_join and all(values):
            table.note(
                f"column {name!r} distinguishes stimuli that have the same name, so it is added to their "
                "names"
            )
            columns.append(column)
            continue
        elif REMARK.fullmatch(key) or not (splits.any() or _groups_the_votes(rows[values != ""], is_text)):
            continue
        raise _unsettled(table, column, columns[shown:], viewer)
    return columns


def _groups_the_votes(rows: pd.DataFrame, is_text: bool) -> bool:
    """Whether a stimulus was rated under a few values, unlike a remark, a viewer's address or a delay."""
    cells = len(rows.drop_duplicates(["stimulus", "value"]))
    if cells == rows["stimulus"].nunique() or rows.groupby("value")["viewer"].nunique().max() == 1:
        return False
    return 2 * (rows["value"].nunique() if is_text else cells) <= len(rows)


def _unsettled(table: UserTable, column: int, named: Sequence[int], viewer: Sequence[int]) -> GpuqaError:
    name, values = table.names[column], list(dict.fromkeys(table.cells(column)))[:4]
    people = f"{column_option('viewer', table.headers([*viewer, column]))} if they are different viewers, "
    if table.holds_numbers(column):
        people += f"{column_option('count', [name])} if it counts votes, "
    return GpuqaError(
        f"{table.path}: votes on one stimulus differ in {name!r} ({', '.join(map(repr, values))}); give "
        f"{column_option('stimulus', table.headers([*named, column]))} if they are different stimuli, "
        f"{people}or --ignore {shell_word(name)} to pool them"
    )
