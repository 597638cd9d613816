"""The rating scale."""

from typing import NamedTuple

import numpy as np

from gpuqa.analysis.tables.table import UserTable


class Scale(NamedTuple):
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}"


DEFAULT_SCALES = {"dsis": Scale(1, 5), "sscqe": Scale(0, 100)}


def is_off(table: UserTable, column: int, scale: Scale) -> np.ndarray:
    ratings = table.numbers(column)
    return (ratings < scale.low) | (ratings > scale.high)


def on_scale(table: UserTable, column: int, scale: Scale) -> np.ndarray:
    for row in np.flatnonzero(is_off(table, column, scale)):
        raise table.error(
            row,
            column,
            f"the rating {table.rows[row][column]} is outside the scale of {scale}; correct it, give the "
            "scale with --scale LOW:HIGH, or leave the column out with --ignore",
        )
    return table.numbers(column)
