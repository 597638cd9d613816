"""The shapes that a table of ratings comes in: long, wide, or already averaged."""

import numpy as np
import pandas as pd

from gpuqa.analysis.opinion.anonymous import counted_grades, counted_ratings, grade_columns
from gpuqa.analysis.opinion.choices import holds_choices
from gpuqa.analysis.opinion.columns import RATING, REPEAT, STIMULUS, TIME, VIEWER, stimulus_columns
from gpuqa.analysis.opinion.conditions import with_all_conditions, with_conditions
from gpuqa.analysis.opinion.counts import as_single_votes, claim_counts
from gpuqa.analysis.opinion.crowd_toolkit import read_export
from gpuqa.analysis.opinion.orientation import NUMBERED_VIEWER
from gpuqa.analysis.opinion.scale import Scale, is_off, on_scale
from gpuqa.analysis.opinion.wide import rating_columns, read_wide
from gpuqa.analysis.tables.by_hand import FILE_COLUMN, column_option
from gpuqa.analysis.tables.names import column_key, label_key
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError

_SAMPLES_OF_A_SERIES = 4
_BESIDE_A_MEAN = {
    "half": ("ci", "ci95", "95_ci"),
    "std": ("std", "sd", "std_dev"),
    "viewers": ("n", "count", "votes"),
}


def protocol_of(table: UserTable) -> str:
    """`pairs`, `sscqe`, or `dsis` for any table with one rating of each clip."""
    if holds_choices(table):
        return "pairs"
    time = table.one("time", TIME)
    if time is None or not table.role("rating", RATING):
        return "dsis"
    if "time" in table.roles or column_key(table.names[time]) == TIME[0]:
        return "sscqe"
    if not table.holds_numbers(time):
        return "dsis"
    # "time" may be how long an answer took: only many samples of one viewing make a series.
    named = [*table.role("viewer", VIEWER), *with_conditions(table, stimulus_columns(table))]
    return "sscqe" if len(table.rows) >= _SAMPLES_OF_A_SERIES * len(set(table.joined(named))) else "dsis"


def read_ratings(table: UserTable, protocol: str, scale: Scale, rows: str | None = None) -> pd.DataFrame:
    """Columns `viewer`, `stimulus`, `rating` (NaN where none was given), and for `sscqe` also `time_s`.

    A wide table adds `turn`, which counts the rows of one name. A long one may add `repeat`, which names
    the showing, and either may add `weight`. A table that names no viewers gives means, and has no `viewer`.
    """
    if (export := read_export(table, scale)) is not None:
        return export
    rating, viewer = table.role("rating", RATING), table.role("viewer", VIEWER)
    if viewer and table.find(["format_version"]) is None:  # In a study, people name themselves.
        table.drop_summaries(viewer[0])
    may_be_means = "mos" in table.roles or not (viewer or rating or rows)
    if may_be_means and (mean := _mean_column(table, scale)) is not None:
        return _means(table, mean, scale)
    if may_be_means and (grades := grade_columns(table, scale)):
        return counted_grades(table, grades)
    if len(rating) != 1:
        return read_wide(table, scale, rows, rating)
    claim_counts(table, viewer, rating)
    if not viewer and (means := counted_ratings(table, rating[0], scale)) is not None:
        return means
    if not viewer:
        raise GpuqaError(
            f"{table.path}: no column identifies the viewer; give --column viewer=NAME, --column "
            f"viewer={FILE_COLUMN} if each file is one viewer's, or "
            f"{column_option('mos', table.headers(rating))} if these are means"
        )
    if not (named := stimulus_columns(table)):
        raise table.lacks("stimulus")
    time = table.role("time", TIME)
    named = with_all_conditions(table, named, viewer, [*rating, *time])
    votes = pd.DataFrame({"viewer": table.joined(viewer), "stimulus": table.joined(named)})
    votes["rating"] = on_scale(table, rating[0], scale)
    if protocol == "sscqe":
        votes["time_s"] = table.numbers(time[0])
        for row in np.flatnonzero(~(votes["time_s"] >= 0)):
            raise table.error(row, time[0], "is not a time; give seconds from the start of the clip")
    elif repeats := [
        heading for heading in table.free() if REPEAT.fullmatch(column_key(table.names[heading]))
    ]:
        votes["repeat"] = table.keys(min(repeats, key=lambda heading: _distinct_above_one(table, heading)))
    return as_single_votes(table, votes)


def _distinct_above_one(table: UserTable, column: int) -> float:
    return count if (count := len(set(table.cells(column)))) > 1 else np.inf


def _mean_column(table: UserTable, scale: Scale) -> int | None:
    """The column of mean opinion scores, in a table that does not hold the votes too."""
    means = table.role("mos", ("mos", "dmos", "cmos", "mean_opinion_score"))
    means = means or [column for column in table.free() if column_key(table.names[column]).endswith("_mos")]
    if "mos" in table.roles or len(means) != 1:
        return table.one("mos", ())
    spreads = [column for column in table.free() if column_key(table.names[column]).endswith("_ci")]
    votes = rating_columns(table, [*means, *spreads, *stimulus_columns(table)], of_viewers=True)
    if any(NUMBERED_VIEWER.fullmatch(label_key(table.names[column])) for column in votes):
        return None
    if not votes:
        return means[0]
    ratings = pd.DataFrame({column: table.numbers(column) for column in votes})
    if (ratings.mean(axis=1) - table.numbers(means[0])).abs().max() < 0.051:  # A mean may be rounded.
        return None
    if sum(is_off(table, column, scale).mean() > 0.5 for column in votes) > len(votes) / 3:
        return means[0]  # They are metrics.
    name = table.names[means[0]]
    raise GpuqaError(
        f"{table.path}: {name!r} is not the mean of columns such as {table.names[votes[0]]!r}; give "
        f"{column_option('mos', [name])} to use it, or --rows stimuli if those columns are viewers"
    )


def _means(table: UserTable, column: int, scale: Scale) -> pd.DataFrame:
    named = table.role("stimulus", (*STIMULUS, "name", "condition_name")) or stimulus_columns(table)
    if not named:
        raise table.lacks("stimulus")
    means = pd.DataFrame({"score": on_scale(table, column, scale)})
    prefix = column_key(table.names[column]).removesuffix("mos")
    for name, keys in _BESIDE_A_MEAN.items():
        beside = table.find([f"{start}{key}" for start in (prefix, f"{prefix}mos_") for key in keys])
        means[name] = np.nan if beside is None else table.numbers(beside)
    numbers = [heading for heading in table.free() if table.holds_numbers(heading)]
    means["stimulus"] = table.joined(with_all_conditions(table, with_conditions(table, named), [], numbers))
    table.note(f"column {table.names[column]!r} holds mean opinion scores, which are taken as they are")
    return means
