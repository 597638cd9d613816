"""The shapes that a table of votes comes in: long, wide, or choices between two clips."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpuqa.analysis.curves import ceiling_of
from gpuqa.analysis.tables import Table, column_key, label_key
from gpuqa.analysis.tables.names import summaries
from gpuqa.core.errors import GpuqaError

VIEWER = (
    "viewer",
    "viewers",
    "viewer_id",
    "observer",
    "subject",
    "subject_id",
    "participant",
    "rater",
    "user",
)
STIMULUS = ("stimulus", "stimuli", "pvs")
# With no stimulus column, those of these that are present name the stimulus together.
STIMULUS_PARTS = (
    *("sequence", "content", "source", "src", "clip", "video", "file"),
    *("codec", "encoder", "condition", "hrc", "bitrate_kbps", "bitrate", "qp", "crf"),
)
# Any of these joins the name when one name would otherwise stand for several of its values.
_CONDITIONS = (*STIMULUS_PARTS, "resolution", "height", "fps", "preset")
_RATING = ("rating", "score", "vote", "grade", "opinion")
_TIME = ("time_s", "time", "seconds")
_LEFT, _RIGHT = ("left", "stimulus_a", "a", "first"), ("right", "stimulus_b", "b", "second")
_CHOSEN = ("chosen", "choice", "winner", "preferred")
KNOWN = {*VIEWER, *STIMULUS, *STIMULUS_PARTS, *_RATING, *_CHOSEN, "left", "right", "loser"}

_ABOUT_THE_VIEWER = re.compile(
    r"id|no|nr|index|unnamed_0|age|gender|sex|group|lab|session|date|time(stamp)?|comments?|notes?"
)
_LEFT_WINS = {
    **dict.fromkeys(_LEFT, 1.0),
    **dict.fromkeys(_RIGHT, 0.0),
    "tie": 0.5,
    "same": 0.5,
    "equal": 0.5,
}
_SAMPLES_OF_A_SERIES = 4


class Scale(NamedTuple):
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}"


DEFAULT_SCALES = {"dsis": Scale(1, 5), "sscqe": Scale(0, 100)}


def protocol_of(table: Table) -> str:
    """`pairs`, `sscqe`, or `dsis` for any table with one rating of each clip."""
    if table.find(_CHOSEN) is not None and table.find((*_LEFT, *_RIGHT, "loser")) is not None:
        return "pairs"
    time = table.find(_TIME)
    if time is None or table.find(_RATING) is None:
        return "dsis"
    if column_key(table.names[time]) == _TIME[0]:
        return "sscqe"
    if not table.holds_numbers(time):
        return "dsis"
    # "time" may be how long an answer took: only many samples of one viewing make a series.
    viewings = set(zip(table.labels(table.require(VIEWER)), stimulus_names(table), strict=True))
    return "sscqe" if len(table.rows) >= _SAMPLES_OF_A_SERIES * len(viewings) else "dsis"


def stimulus_columns(table: Table) -> list[int]:
    if (column := table.find(STIMULUS)) is not None:
        return [column]
    return [column for key in STIMULUS_PARTS if (column := table.find([key])) is not None]


def with_conditions(table: Table, named: Sequence[int]) -> list[int]:
    """The columns `named`, and those such as `codec` that tell apart rows which they name alike."""
    columns = list(named)
    for column, name in enumerate(table.names):
        if column not in columns and column_key(name) in _CONDITIONS:
            names, values = stimulus_names(table, columns), map(label_key, table.cells(column))
            if len({pair for pair in zip(names, values, strict=True) if pair[1]}) > len(set(names)):
                columns.append(column)
    return columns


def stimulus_names(table: Table, columns: Sequence[int] = ()) -> list[str]:
    columns = columns or stimulus_columns(table) or [table.require(STIMULUS)]
    return [" ".join(parts) for parts in zip(*map(table.labels, columns), strict=True)]


def read_ratings(table: Table, protocol: str, scale: Scale) -> pd.DataFrame:
    """Columns `viewer`, `stimulus`, `rating` (NaN where none was given), and for `sscqe` also `time_s`."""
    rating, viewer = table.find(_RATING), table.find(VIEWER)
    if viewer is not None and table.find(["format_version"]) is None:  # In a study, people name themselves.
        table.drop_summaries(viewer)
    if rating is None:
        return _wide(table, scale)
    viewers = table.labels(table.require(VIEWER))
    named = with_conditions(table, stimulus_columns(table) or [table.require(STIMULUS)])
    votes = pd.DataFrame({"viewer": viewers, "stimulus": stimulus_names(table, named)})
    votes["rating"] = _on_scale(table, rating, scale)
    if protocol == "sscqe":
        votes["time_s"] = table.numbers(time := table.require(_TIME))
        for row in np.flatnonzero(~(votes["time_s"] >= 0)):
            raise table.error(row, time, "is not a time; give seconds from the start of the clip")
    return votes


def _on_scale(table: Table, column: int, scale: Scale) -> np.ndarray:
    ratings = table.numbers(column)
    for row in np.flatnonzero((ratings < scale.low) | (ratings > scale.high)):
        problem = f"the rating {table.rows[row][column]} is off the scale of {scale}"
        raise table.error(row, column, f"{problem}; correct it, or give the scale with --scale LOW:HIGH")
    return ratings


def _wide(table: Table, scale: Scale) -> pd.DataFrame:
    """A column for each stimulus, or for each viewer if the rows are named as stimuli."""
    viewer, named = table.find(VIEWER), stimulus_columns(table)
    if viewer is None and not (named and (named[0] == 0 or not table.holds_numbers(named[0]))):
        viewer = _unnamed_viewer_column(table, scale)
    if viewer is not None and table.find(STIMULUS) is None:
        named = [
            column for column in named if not table.holds_numbers(column)
        ]  # A clip may be called "source".
    if viewer is None:
        named = with_conditions(table, named)
    columns = _rating_columns(table, [viewer, *named])
    if not columns:
        raise GpuqaError(f"{table.path}: has no column of ratings; give them as numbers from {scale}")
    rows = stimulus_names(table, named) if named else []
    parts = []
    for column in columns:
        name = table.names[column]
        viewers = name if viewer is None else table.labels(viewer)
        stimuli = [f"{row} {name}" for row in rows] if viewer is not None and columns[1:] else rows
        parts.append(
            {"viewer": viewers, "stimulus": stimuli or name, "rating": _on_scale(table, column, scale)}
        )
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def _unnamed_viewer_column(table: Table, scale: Scale) -> int:
    name, cells = table.names[0], table.cells(0)
    counts_rows = len(set(cells)) == len(cells) > scale.high
    counts_rows |= name == "#"
    if name and table.holds_numbers(0) and not (counts_rows or _ABOUT_THE_VIEWER.fullmatch(column_key(name))):
        raise GpuqaError(f"{table.path}: no column says who rated; add a first column named viewer")
    table.note("each row is read as a viewer; if the rows are clips, name the first column stimulus")
    return 0


def _rating_columns(table: Table, taken: Sequence[int | None]) -> list[int]:
    columns: dict[str, int] = {}
    totals = summaries(table.names)
    for column, name in enumerate(table.names):
        if column in taken:
            continue
        key = column_key(name)
        is_fact = name == "#" or _ABOUT_THE_VIEWER.fullmatch(key) or ceiling_of(key) is not None
        if name in totals or is_fact or not table.holds_numbers(column):
            table.note(f"column {name!r} is left out, as it holds no ratings")
        elif not name:
            raise GpuqaError(f"{table.path}: column {column + 1} has ratings but no name; name it")
        elif columns.setdefault(label_key(name), column) != column:
            raise GpuqaError(f"{table.path}: two columns are named {name!r}; rename one")
    return list(columns.values())


def read_choices(table: Table) -> pd.DataFrame:
    """Columns `viewer`, `left`, `right`, `left_wins` (1, 0, or a half for a tie) and `placed`."""
    chosen = table.require(_CHOSEN)
    placed = table.find(_LEFT) is not None  # A table of winners and losers does not say who stood where.
    sides = (table.require(_LEFT), table.require(_RIGHT)) if placed else (chosen, table.require(["loser"]))
    left, right = map(table.labels, sides)
    shown = {label_key(name) for name in {*left, *right}}
    words = {
        word: share for word, share in _LEFT_WINS.items() if word not in shown
    }  # A clip may be called "A".
    wins = []
    for row, (first, second, pick) in enumerate(zip(left, right, table.labels(chosen), strict=True)):
        shares = {**words, label_key(first): 1.0, label_key(second): 0.0}
        if label_key(pick) not in shares:
            raise table.error(row, chosen, f"{pick!r} was not shown; give {first!r}, {second!r} or tie")
        wins.append(shares[label_key(pick)])
    viewers = table.labels(table.require(VIEWER))
    return pd.DataFrame(
        {"viewer": viewers, "left": left, "right": right, "left_wins": wins, "placed": placed}
    )
