"""Ratings with a column for each stimulus, or for each viewer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpuqa.analysis.opinion.columns import (
    ABOUT_THE_STIMULUS,
    ABOUT_THE_VIEWER,
    COUNT,
    INCIDENTAL,
    MAYBE_COUNT,
    NEVER_A_CLIP,
    REPEAT,
    STIMULUS,
    VIEWER,
    WEIGHT,
    stimulus_columns,
)
from gpuqa.analysis.opinion.conditions import with_all_conditions, with_conditions
from gpuqa.analysis.opinion.counts import role_amounts
from gpuqa.analysis.opinion.limits import check_size
from gpuqa.analysis.opinion.orientation import NUMBERED_VIEWER, check_header, rows_are_viewers
from gpuqa.analysis.opinion.scale import Scale, on_scale
from gpuqa.analysis.tables.by_hand import column_option, shell_word
from gpuqa.analysis.tables.metric_columns import is_known_metric
from gpuqa.analysis.tables.names import column_key, label_key, summaries
from gpuqa.analysis.tables.numbers import counts_up
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError


def read_wide(table: UserTable, scale: Scale, rows: str | None, columns: list[int]) -> pd.DataFrame:
    """A column for each stimulus, or for each viewer if the rows are stimuli."""
    viewer, named = _row_names(table, rows, columns)
    columns = columns or rating_columns(table, [*viewer, *named], of_viewers=not viewer)
    if "rating" not in table.roles:
        columns = _without_counts(table, columns)
    named = with_conditions(table, named, [*viewer, *columns])
    if columns[1:] and "rating" not in table.roles:
        texts = [column for column in table.free([*viewer, *named]) if not table.holds_numbers(column)]
        names, first = _row_keys(table, [*viewer, *named, *texts]), columns[0]
        if 2 * len(set(names)) <= len(names):
            columns = [
                column
                for column in columns
                if not _is_a_setting(table, column, names, is_first=column == first)
            ]
    named = with_all_conditions(table, named, viewer, [*columns, *_summary_columns(table)])
    _check_rating_columns(table, columns)
    for column in table.free([*viewer, *named, *columns]):
        table.note(f"column {table.names[column] or column + 1!r} is left out, as it holds no ratings")
    if rows is None:
        _refuse_win_matrix(table, viewer or named, columns)
    return _one_row_for_each_vote(table, scale, viewer, named, columns)


def _one_row_for_each_vote(
    table: UserTable, scale: Scale, viewer: list[int], named: list[int], columns: list[int]
) -> pd.DataFrame:
    turns = _turns(table, [*viewer, *named]).to_numpy() if viewer else np.zeros(len(table.rows))
    counts = role_amounts(table, "count", whole=True) * ~np.isnan(turns)
    check_size(table.path, "votes", counts.sum())
    every_row = np.repeat(np.arange(len(counts)), counts.astype(int))
    stimuli, viewers, weights = table.joined(named), table.joined(viewer), role_amounts(table, "weight")
    votes: dict[str, list[Any]] = {"viewer": [], "stimulus": []}
    rows, ratings = [], []
    for column in columns:
        name, own = table.names[column], on_scale(table, column, scale)[every_row]
        kept = ~np.isnan(own) | (column == columns[0])  # The first row and column give every name its place.
        kept[:1] = True
        check_size(table.path, "votes", len(votes["viewer"]) + kept.sum())
        rows.append(filled := every_row[kept])
        ratings.append(own[kept])
        votes["viewer"] += [viewers[row] for row in filled] if viewer else [name] * len(filled)
        names = [stimuli[row] for row in filled]
        if viewer and (columns[1:] or not named):
            full = {label: f"{label} {name}".strip() for label in set(names)}
            names = [full[name] for name in names]
        votes["stimulus"] += names
    places = np.concatenate(rows)
    found = pd.DataFrame(votes).assign(rating=np.concatenate(ratings), turn=turns[places])
    return found.assign(weight=weights[places]) if "weight" in table.roles else found


def _without_counts(table: UserTable, columns: list[int]) -> list[int]:
    """The `columns` less any that weighs each row, or that says how many ratings the row holds."""
    keys = {column: column_key(table.names[column]) for column in columns}
    kept = [column for column in columns if keys[column] not in (*COUNT, *MAYBE_COUNT, *WEIGHT)]
    if not kept:
        return columns
    for column in sorted(set(columns) - set(kept)):
        name, values = table.names[column], table.numbers(column)
        if keys[column] in WEIGHT and "weight" not in table.roles:
            table.roles["weight"] = [column]
            table.note(
                f"column {name!r} is read as each row's weight; --ignore {shell_word(name)} leaves it out"
            )
        elif (values == sum(~np.isnan(table.numbers(vote)) for vote in kept)).all():
            table.ignored.add(column)
        elif keys[column] in MAYBE_COUNT and not counts_up(table.cells(column)):
            kept.append(column)  # It may be a viewer's initial, or a clip's name.
        elif keys[column] in MAYBE_COUNT:
            table.ignored.add(column)
        else:
            raise GpuqaError(
                f"{table.path}: column {name!r} may hold no ratings; give {column_option('count', [name])} "
                f"if it counts each row, --ignore {shell_word(name)}, or --column rating=NAME,NAME"
            )
    return sorted(kept)


def _refuse_win_matrix(table: UserTable, label: list[int], columns: list[int]) -> None:
    names = set(map(label_key, table.headers(columns)))
    if len(names) > 2 and not table.holds_numbers(label[0]) and set(table.keys(label[0])) == names:
        raise GpuqaError(
            f"{table.path}: its rows and columns have the same names, as in a matrix of wins; give the "
            "columns winner, loser and count, or --rows viewers or --rows stimuli if these are ratings"
        )


def _row_names(table: UserTable, rows: str | None, columns: list[int]) -> tuple[list[int], list[int]]:
    """The columns that name each row's viewer, and those that name its stimulus."""
    viewer, named = table.role("viewer", VIEWER), stimulus_columns(table)
    is_sure = bool(table.role("stimulus", STIMULUS))
    names_the_rows = bool(named) and (named[0] == 0 or not table.holds_numbers(named[0]))
    if not is_sure and (viewer or rows == "viewers" or not names_the_rows):  # A clip may be called "source".
        named = [column for column in named if not table.holds_numbers(column)]
    if rows == "stimuli":
        viewer, named = [], named or viewer
    if viewer or (named and rows != "viewers"):
        if rows is None and not table.roles:
            others = rating_columns(table, [*viewer, *named], of_viewers=not viewer)
            check_header(table, (viewer or named)[0], others, names_viewers=bool(viewer))
        return viewer, named
    texts = (column for column in table.free(named) if not table.holds_numbers(column))
    label = next(
        (column for column in texts if not INCIDENTAL.fullmatch(column_key(table.names[column]) or "-")), 0
    )
    name, cells = table.names[label], table.cells(label)
    key = column_key(name)
    if table.holds_numbers(label) and not (counts_up(cells) or INCIDENTAL.fullmatch(key) or key == "id"):
        table.add("", [str(row + 1) for row in range(len(cells))])
        label = len(table.names) - 1
    if rows is None:
        ratings = columns or rating_columns(table, [label], of_viewers=False)
        _check_rating_columns(table, ratings)
        rows = "viewers" if rows_are_viewers(table, label, ratings) else "stimuli"
    return ([label], [column for column in named if column != label]) if rows == "viewers" else ([], [label])


def _summary_columns(table: UserTable) -> list[int]:
    totals = summaries(table.names)
    return [column for column, name in enumerate(table.names) if name in totals]


def rating_columns(table: UserTable, taken: Sequence[int], *, of_viewers: bool) -> list[int]:
    facts = [ABOUT_THE_VIEWER, ABOUT_THE_STIMULUS, INCIDENTAL, REPEAT] if of_viewers else [NEVER_A_CLIP]
    columns = []
    for column in table.free([*taken, *_summary_columns(table)]):
        name, key = table.names[column], column_key(table.names[column])
        is_fact = is_known_metric(key) or any(pattern.fullmatch(key) for pattern in facts)
        if table.holds_numbers(column) and (not is_fact or (column and not name)):
            columns.append(column)
    return columns


def _check_rating_columns(table: UserTable, columns: Sequence[int]) -> None:
    if not columns:
        raise GpuqaError(
            f"{table.path}: has no column of ratings; give them as numbers, "
            "or name it with --column rating=NAME, or with --column mos=NAME if it holds means"
        )
    names: dict[str, int] = {}
    for column in columns:
        if not (name := table.names[column]):
            raise GpuqaError(f"{table.path}: column {column + 1} has ratings but no name; name it")
        if names.setdefault(label_key(name), column) != column:
            raise GpuqaError(f"{table.path}: two columns are named {name!r}; rename one")
    odd = [table.names[column] for key, column in names.items() if not NUMBERED_VIEWER.fullmatch(key)]
    if odd and 2 * len(odd) < len(names) and "rating" not in table.roles:
        raise GpuqaError(
            f"{table.path}: column {odd[0]!r} is not named like the viewers beside it; leave it out with "
            f"--ignore {shell_word(odd[0])}, or list all the viewers' columns with --column rating=NAME,NAME"
        )


def _is_a_setting(table: UserTable, column: int, names: list[str], *, is_first: bool) -> bool:
    """Whether a column tells apart the rows of every name, and too neatly to hold ratings."""
    if NUMBERED_VIEWER.fullmatch(label_key(table.names[column])):
        return False
    values = pd.Series(table.keys(column)).groupby(np.array(names)).agg(lambda cells: tuple(sorted(cells)))
    if is_first and all(len(set(own) - {""}) == len(own) for own in values):
        return True
    return len(values) > 1 and values.nunique() == 1 and len(set(values.iloc[0]) - {""}) > 1


def _row_keys(table: UserTable, named: Sequence[int]) -> list[str]:
    """Equal for rows that have one name, and that no column marks as repeats."""
    repeats = [column for column in table.free() if REPEAT.fullmatch(column_key(table.names[column]))]
    return ["\n".join(row) for row in zip(*map(table.keys, [*named, *repeats, *table.ignored]), strict=True)]


def _turns(table: UserTable, named: Sequence[int]) -> pd.Series:
    """How many earlier rows have each row's key, or NaN for a copy of one."""
    turns = pd.Series(names := _row_keys(table, named)).groupby(np.array(names)).cumcount()
    copies = np.zeros(len(names), bool)
    if turns.any():
        first: dict[tuple[str, ...], int] = {}
        copies[:] = [first.setdefault(tuple(cells), row) != row for row, cells in enumerate(table.rows)]
    for row in np.flatnonzero(copies):
        table.note(f"line {table.lines[row]} repeats an earlier one, and counts once")
    return turns.mask(copies)
