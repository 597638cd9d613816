"""Ratings that do not say who gave them: counts of each grade, or a list of votes for each clip."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpuqa.analysis.opinion.averaging import means_by
from gpuqa.analysis.opinion.columns import stimulus_columns
from gpuqa.analysis.opinion.conditions import with_all_conditions
from gpuqa.analysis.opinion.counts import amounts, as_single_votes, repeated
from gpuqa.analysis.opinion.limits import check_size
from gpuqa.analysis.opinion.scale import Scale, is_off, on_scale
from gpuqa.analysis.tables.names import column_key, label_key
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError

# The five grades of ITU-R BT.500, from the lowest.
_GRADE_NAMES = (
    ("bad", "poor", "fair", "good", "excellent"),
    ("very_annoying", "annoying", "slightly_annoying", "perceptible_but_not_annoying", "imperceptible"),
)
_COUNT_OF_A_GRADE = re.compile(r"(?:(n|count|num|freq)|c|votes)?[ _]?(-?\d+)")


def counted_ratings(table: UserTable, rating: int, scale: Scale) -> pd.DataFrame | None:
    """Means from rows of a stimulus, a grade and its count. One row for each stimulus is no such table."""
    named = stimulus_columns(table)
    if "count" not in table.roles or not named or (table.numbers(rating) % 1 > 0).any():
        return None
    stimuli = table.joined(with_all_conditions(table, named, [], [rating]))
    if len(set(stimuli)) == len(stimuli):
        return None
    votes = pd.DataFrame({"stimulus": stimuli, "rating": on_scale(table, rating, scale)})
    return _averaged(table, as_single_votes(table, votes))


def grade_columns(table: UserTable, scale: Scale) -> dict[int, int]:
    """The grade that each column counts, if the table has such a column for every grade of the scale."""
    keys = {column_key(table.names[column]): column for column in table.free()}
    for names in _GRADE_NAMES:
        if all(name in keys for name in names):
            return {keys[name]: grade for grade, name in enumerate(names, 1)}
    found = {
        column: match
        for column in table.free()
        if (match := _COUNT_OF_A_GRADE.fullmatch(label_key(table.names[column])))
    }
    grades = {column: int(match[2]) for column, match in found.items()}
    if not table.headed or sorted(grades.values()) != [scale.low + step for step in range(len(grades))]:
        return {}
    if max(grades.values(), default=None) != scale.high:
        return {}
    if all(match[1] for match in found.values()):
        return grades
    # Bare numbers may name viewers, but those stay on the scale, and their ratings have no fixed sum.
    totals = np.nansum([table.numbers(column) for column in grades], axis=0)
    is_tally = len(totals) > 1 and np.ptp(totals) == 0
    return grades if is_tally and any(is_off(table, column, scale).any() for column in grades) else {}


def counted_grades(table: UserTable, grades: dict[int, int]) -> pd.DataFrame:
    """Means from a row for each stimulus, with a count for each grade."""
    stimuli = _row_names(table, list(grades))
    for row in table.rows:
        for column in grades:
            row[column] = row[column] or "0"
    counts = np.column_stack([amounts(table, column, whole=True) for column in grades])
    rows, places = np.nonzero(counts)
    votes = pd.DataFrame(
        {"stimulus": stimuli[rows], "rating": np.array(list(grades.values()), float)[places]}
    )
    first, *_, last = table.headers(grades)
    table.note(f"the columns from {first!r} to {last!r} are read as the number of votes for each grade")
    return _averaged(table, repeated(table, votes, counts[rows, places]))


def listed_votes(table: UserTable, columns: Sequence[int], scale: Scale) -> pd.DataFrame:
    """Means from a row for each stimulus, whose votes fill `columns` in no order."""
    stimuli = _row_names(table, columns)
    ratings = np.column_stack([on_scale(table, column, scale) for column in columns])
    rows, places = np.nonzero(~np.isnan(ratings))
    check_size(table.path, "votes", len(rows))
    return _averaged(table, pd.DataFrame({"stimulus": stimuli[rows], "rating": ratings[rows, places]}))


def _row_names(table: UserTable, taken: Sequence[int]) -> np.ndarray:
    if not (named := stimulus_columns(table)):
        raise table.lacks("stimulus")
    return np.array(table.joined(with_all_conditions(table, named, [], taken)), object)


def _averaged(table: UserTable, votes: pd.DataFrame) -> pd.DataFrame:
    votes = votes.dropna(subset="rating")
    votes = votes[votes["weight"] > 0] if "weight" in votes else votes
    if votes.empty:
        raise GpuqaError(f"{table.path}: holds no votes; export the table again")
    means = means_by(votes, ["stimulus"]).reset_index()
    return means.assign(half=means.pop("high") - means["score"]).drop(columns="low")
