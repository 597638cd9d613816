"""Tables that describe the same encodes, such as one with the bitrates and one with the scores."""

import math
from collections.abc import Sequence

from gpuqa.analysis.bdrate.columns import CODEC
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError


def join_tables(tables: Sequence[UserTable], codec_names: Sequence[str]) -> list[UserTable]:
    """The tables that name codecs, with the columns of those that do not. If none does, all as they are."""
    names_codecs = [any(table.named(name) is not None for name in codec_names or CODEC) for table in tables]
    if not any(names_codecs):
        return list(tables)
    main = [table for table, names in zip(tables, names_codecs, strict=True) if names]
    for extra in (table for table, names in zip(tables, names_codecs, strict=True) if not names):
        if not sum(_join(table, extra) for table in main):
            raise GpuqaError(
                f"{extra.path}: has no codec column, and none of its rows is in {main[0].path}; "
                "add one, or give both tables a column that names each encode"
            )
    return main


def _join(table: UserTable, extra: UserTable) -> int:
    """Match rows by all the columns that both tables have, and return how many have a match."""
    shared = {
        column: own
        for column, name in enumerate(extra.names)
        if name and (own := table.named(name)) is not None
    }
    places: dict[tuple[str, ...], int] = {}
    for row, key in enumerate(zip(*map(extra.keys, shared), strict=True)):
        if places.setdefault(key, row) != row:
            problem = (
                f"duplicates an earlier row in every column shared with {table.path}; name each encode in "
                "both"
            )
            raise extra.error(row, next(iter(shared)), problem)
    keys = list(zip(*map(table.keys, shared.values()), strict=True))
    if len(set(keys)) < len(keys) and any(key in places for key in keys):
        raise GpuqaError(
            f"{extra.path}: its rows each match several of {table.path}; name each encode in both"
        )
    matches = [places.get(key) for key in keys]
    for column in extra.free(shared) if any(row is not None for row in matches) else ():
        name, cells = extra.names[column], extra.cells(column)
        if extra.holds_numbers(column):
            values = extra.numbers(column)
            table.add_numbers(name, (math.nan if row is None else values[row] for row in matches))
        else:
            table.add(name, ["" if row is None else cells[row] for row in matches])
    table.notes += extra.notes
    return sum(row is not None for row in matches)
