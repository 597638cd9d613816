"""Tables of choices between two clips."""

import re

import numpy as np
import pandas as pd

from gpuqa.analysis.opinion.columns import (
    ABOUT_THE_CONTENT,
    CHOSEN,
    INCIDENTAL,
    LEFT,
    LEFT_CHOSEN,
    LOSER,
    REPEAT,
    RIGHT,
    VIEWER,
)
from gpuqa.analysis.opinion.conditions import with_all_conditions
from gpuqa.analysis.opinion.counts import amounts, claim_counts, may_be_a_count, role_amounts
from gpuqa.analysis.tables.names import bare_key, cell_key, column_key
from gpuqa.analysis.tables.table import UserTable

_TIES = dict.fromkeys(("tie", "same", "equal"), 0.5)
_SIDE_WINS = {**dict.fromkeys(LEFT, 1.0), **dict.fromkeys(RIGHT, 0.0), **_TIES}
_LEFT_WINS = {"1": 1.0, "true": 1.0, "yes": 1.0, "0": 0.0, "false": 0.0, "no": 0.0, "0.5": 0.5, **_TIES}
_TALLIED = ("wins", "votes", "count", "n")
_SIDE_MARKS = ((r"(?<=_)a$", "b"), (r"(?<=\D)1$", "2"), (r"^left(?=_)|(?<=_)left$", "right"))


def holds_choices(table: UserTable) -> bool:
    has_sides = table.find((*LEFT, *RIGHT, *LOSER)) is not None or "left" in table.roles or _twins(table)
    return "chosen" in table.roles or bool(has_sides and (table.find(CHOSEN) is not None or _tallies(table)))


def _tallies(table: UserTable) -> dict[int, float]:
    """Columns that count each side's wins, and perhaps the ties, with the left side's share of each."""
    if "chosen" in table.roles:
        return {}
    left, right = (
        table.find(
            [*(key for side in sides for word in _TALLIED for key in (side + word, word + side)), last]
        )
        for sides, last in ((LEFT, "wins_1"), (RIGHT, "wins_2"))
    )
    if left is None or right is None:
        return {}
    ties = table.find(("ties", "tie", "draws", "n_ties"))
    return {left: 1.0, right: 0.0} | ({} if ties is None else {ties: 0.5})


def _twins(table: UserTable) -> list[tuple[int, int]]:
    """Columns that come once for each side, such as `condition_A` and `condition_B`."""
    columns = {column_key(table.names[column]): column for column in table.free()}
    return [
        (column, columns[other])
        for key, column in columns.items()
        for mark, other_mark in _SIDE_MARKS
        if (other := re.sub(mark, other_mark, key)) != key and other in columns
    ]


def read_choices(table: UserTable) -> pd.DataFrame:
    """Columns `viewer`, `left`, `right`, `left_wins` (1, 0, or 0.5 for a tie), `count`, `placed`, `group`.

    Each `group`, such as a scene, has clips of its own, and so a scale of its own. The `viewer` is empty in
    a table that counts the choices of a whole panel.
    """
    viewer, tallies = table.role("viewer", VIEWER), _tallies(table)
    chosen = next(iter(tallies)) if tallies else table.one("chosen", CHOSEN)
    if chosen is None:
        raise table.lacks("chosen")
    table.ignored.update(tallies)
    if not tallies:  # Beside the tallies, a count is their total.
        claim_counts(table, viewer, [chosen])
    if not (viewer or tallies or table.roles.keys() & {"count", "weight"}):
        raise table.lacks("viewer")
    left, right, twins = table.role("left", LEFT), table.role("right", RIGHT), _twins(table)
    placed = bool(left) or table.find(LOSER) is None  # Winners and losers do not say who stood where.
    if not placed:
        left, right = [chosen], [table.require(LOSER)]
    for first, other in twins:
        names = table.joined(left) + table.joined(right)
        if not left or len(set(zip(names, table.keys(first) + table.keys(other), strict=True))) > len(
            set(names)
        ):
            left, right = [*left, first], [*right, other]
    if not (left and right):
        raise table.lacks("right" if left else "left")
    votes = pd.DataFrame(
        {"viewer": table.joined(viewer), "left": table.joined(left), "right": table.joined(right)}
    )
    votes["left_wins"] = np.nan if tallies else _left_wins(table, chosen, votes)
    sides, taken = [*left, *right], [chosen, *(column for twin in twins for column in twin)]
    contents = table.roles.get("stimulus") or [
        column
        for column in table.free([*sides, *taken])
        if ABOUT_THE_CONTENT.fullmatch(column_key(table.names[column])) and len(set(table.keys(column))) > 1
    ]
    groups = with_all_conditions(table, [*sides, *contents], viewer, taken, len(sides))[len(sides) :]
    votes = votes.assign(count=role_amounts(table, "count") * _weights(table), group=table.joined(groups))
    if tallies:
        parts = [
            votes.assign(left_wins=share, count=votes["count"] * amounts(table, column))
            for column, share in tallies.items()
        ]
        return pd.concat(parts, ignore_index=True).assign(placed=False)
    if not table.roles.keys() & {"count", "weight"}:
        _refuse_unnamed_counts(table, votes, [*sides, *taken, *viewer, *groups])
    return votes.assign(placed=placed)


def _weights(table: UserTable) -> np.ndarray:
    """Whole weights are counts. Others have no unit, and are scaled to Kish's effective sample size."""
    weights = role_amounts(table, "weight")
    return weights * weights.sum() / (weights**2).sum() if (weights % 1).any() else weights


def _refuse_unnamed_counts(table: UserTable, votes: pd.DataFrame, taken: list[int]) -> None:
    """A table that lists most pairs once with each winner is a tally, whatever its counts are called."""
    keys = {column: column_key(table.names[column]) for column in table.free(taken)}
    numeric = [
        column
        for column, key in keys.items()
        if not (INCIDENTAL.fullmatch(key) or REPEAT.fullmatch(key)) and table.holds_numbers(column)
    ]
    if not numeric:
        return
    won = votes["left_wins"] == 1
    rows = votes[["viewer", "group"]].assign(
        winner=votes["left"].where(won, votes["right"]), loser=votes["right"].where(won, votes["left"])
    )[votes["left_wins"] != 0.5]
    reverse = rows.rename(columns={"winner": "loser", "loser": "winner"})
    if not rows.duplicated().any() and len(rows.merge(reverse)) > 0.75 * len(rows):
        raise may_be_a_count(table, numeric[0])


def _left_wins(table: UserTable, chosen: int, votes: pd.DataFrame) -> list[float]:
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
