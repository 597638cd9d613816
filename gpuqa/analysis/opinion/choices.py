"""Tables of choices between two clips."""

import re

import pandas as pd

from gpuqa.analysis.opinion.columns import ABOUT_THE_CONTENT, CHOSEN, LEFT, LEFT_CHOSEN, RIGHT, VIEWER
from gpuqa.analysis.opinion.conditions import with_all_conditions
from gpuqa.analysis.tables import Table, column_key
from gpuqa.analysis.tables.names import bare_key, cell_key

_TIES = dict.fromkeys(("tie", "same", "equal"), 0.5)
_SIDE_WINS = {**dict.fromkeys(LEFT, 1.0), **dict.fromkeys(RIGHT, 0.0), **_TIES}
_LEFT_WINS = {"1": 1.0, "true": 1.0, "yes": 1.0, "0": 0.0, "false": 0.0, "no": 0.0, "0.5": 0.5, **_TIES}
_SIDE_MARKS = ((r"(?<=_)a$", "b"), (r"(?<=\D)1$", "2"), (r"^left(?=_)|(?<=_)left$", "right"))


def holds_choices(table: Table) -> bool:
    has_sides = table.find((*LEFT, *RIGHT, "loser")) is not None or "left" in table.roles or _twins(table)
    return "chosen" in table.roles or (table.find(CHOSEN) is not None and bool(has_sides))


def _twins(table: Table) -> list[tuple[int, int]]:
    """Columns that come once for each side, such as `condition_A` and `condition_B`."""
    columns = {column_key(table.names[column]): column for column in table.free()}
    return [
        (column, columns[other])
        for key, column in columns.items()
        for mark, other_mark in _SIDE_MARKS
        if (other := re.sub(mark, other_mark, key)) != key and other in columns
    ]


def read_choices(table: Table) -> pd.DataFrame:
    """Columns `viewer`, `left`, `right`, `left_wins` (1, 0, or a half for a tie), `placed` and `group`.

    Each `group`, such as a scene, has clips of its own, and so a scale of its own.
    """
    chosen, viewer = table.one("chosen", CHOSEN), table.role("viewer", VIEWER)
    if chosen is None or not viewer:
        raise table.lacks("viewer" if chosen is not None else "chosen")
    left, right, twins = table.role("left", LEFT), table.role("right", RIGHT), _twins(table)
    placed = bool(left) or table.find(["loser"]) is None  # Winners and losers do not say who stood where.
    if not placed:
        left, right = [chosen], [table.require(["loser"])]
    for one, other in twins:
        names = table.joined(left) + table.joined(right)
        if not left or len(set(zip(names, table.keys(one) + table.keys(other), strict=True))) > len(
            set(names)
        ):
            left, right = [*left, one], [*right, other]
    if not (left and right):
        raise table.lacks("right" if left else "left")
    votes = pd.DataFrame(
        {"viewer": table.joined(viewer), "left": table.joined(left), "right": table.joined(right)}
    )
    votes["left_wins"] = _left_wins(table, chosen, votes)
    sides, taken = [*left, *right], [chosen, *(column for twin in twins for column in twin)]
    contents = table.roles.get("stimulus") or [
        column
        for column in table.free([*sides, *taken])
        if ABOUT_THE_CONTENT.fullmatch(column_key(table.names[column])) and len(set(table.keys(column))) > 1
    ]
    groups = with_all_conditions(table, [*sides, *contents], viewer, taken, len(sides))[len(sides) :]
    return votes.assign(placed=placed, group=table.joined(groups))


def _left_wins(table: Table, chosen: int, votes: pd.DataFrame) -> list[float]:
    picks = table.labels(chosen)
    shown = {cell_key(name) for name in {*votes["left"], *votes["right"]}}
    says_whether = bare_key(table.names[chosen]) in map(bare_key, LEFT_CHOSEN)
    words = _LEFT_WINS if says_whether else _SIDE_WINS
    if not says_whether and set(table.keys(chosen)) == {cell_key("1"), cell_key("2")}:
        words = {"1": 1.0, "2": 0.0}
    # A clip may be called "A".
    meanings = {
        cell_key(word): share for word, share in words.items() if says_whether or cell_key(word) not in shown
    }
    keys = {name: cell_key(name) for name in {*picks, *votes["left"], *votes["right"]}}
    wins = []
    for row, (first, second, pick) in enumerate(zip(votes["left"], votes["right"], picks, strict=True)):
        shares = meanings if says_whether else {**meanings, keys[first]: 1.0, keys[second]: 0.0}
        if keys[pick] not in shares:
            problem = (
                f"was not shown; give {first!r}, {second!r} or tie, or name a column of 1 and 0 left_wins"
            )
            raise table.error(
                row, chosen, f"{pick!r} {'is not a valid choice; give 1 or 0' if says_whether else problem}"
            )
        wins.append(shares[keys[pick]])
    return wins
