"""Columns that say how many votes a row stands for, or how much they weigh."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from gpuqa.analysis.opinion.columns import COUNT, MAYBE_COUNT, WEIGHT
from gpuqa.analysis.opinion.limits import check_size
from gpuqa.analysis.tables.by_hand import column_option, shell_word
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError

_LARGEST = 1e12


def claim_counts(table: UserTable, viewer: Sequence[int], taken: Collection[int]) -> None:
    """Give the roles `count` and `weight` to the columns whose headers say so, unless they are `taken`."""
    for role, keys in (("count", COUNT), ("weight", WEIGHT), ("count", MAYBE_COUNT)):
        column = None if role in table.roles else table.find(keys)
        if column is None or column in taken or not table.holds_numbers(column):
            continue
        if keys is MAYBE_COUNT and _numbers_the_rows(table, column, viewer):
            table.ignored.add(column)
            continue
        table.roles[role] = [column]
        name = table.names[column]
        table.note(f"column {name!r} is read as each row's {role}; --ignore {shell_word(name)} leaves it out")


def _numbers_the_rows(table: UserTable, column: int, viewer: Sequence[int]) -> bool:
    """Whether the column counts upwards, through the table or through each viewer's rows."""
    values = pd.Series(table.numbers(column))
    steps = values.groupby(pd.Series(table.joined(viewer))).diff().dropna()
    return any(len(own) > 1 and (own == 1).all() for own in (steps, values.diff().dropna()))


def amounts(table: UserTable, column: int, *, whole: bool = False) -> np.ndarray:
    values = table.numbers(column)
    is_valid = (values >= 0) & (values <= _LARGEST) & ((values % 1 == 0) | (not whole))
    for row in np.flatnonzero(~is_valid):
        kind = "a whole number" if whole else "a number"
        problem = (
            f"{table.rows[row][column]!r} is not a count or a weight; give {kind} from 0 to {_LARGEST:g}"
        )
        raise table.error(row, column, f"{problem}, or leave the column out with --ignore")
    return values


def role_amounts(table: UserTable, role: str, *, whole: bool = False) -> np.ndarray:
    """Each row's `count` or `weight`, which is 1 where the table has none."""
    column = table.one(role, ())
    return np.ones(len(table.rows)) if column is None else amounts(table, column, whole=whole)


def as_single_votes(table: UserTable, votes: pd.DataFrame) -> pd.DataFrame:
    """The table's ratings with their weights, each as many times as it is counted."""
    if "weight" in table.roles:
        votes = votes.assign(weight=role_amounts(table, "weight"))
    return (
        repeated(table, votes, role_amounts(table, "count", whole=True)) if "count" in table.roles else votes
    )


def repeated(table: UserTable, votes: pd.DataFrame, counts: np.ndarray) -> pd.DataFrame:
    check_size(table.path, "votes", counts.sum())
    return votes.take(np.repeat(np.arange(len(votes)), counts.astype(int))).reset_index(drop=True)


def may_be_a_count(table: UserTable, column: int) -> GpuqaError:
    name = table.names[column]
    return GpuqaError(
        f"{table.path}: column {name!r} may say how many votes each row stands for; give "
        f"{column_option('count', [name])} if it does, or else --ignore {shell_word(name)}"
    )
