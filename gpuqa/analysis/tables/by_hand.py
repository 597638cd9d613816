"""Applying what the user says of a command's tables: `--column`, `--ignore` and `--where`."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from gpuqa.analysis.tables.names import cell_key, label_key
from gpuqa.analysis.tables.reader import TableOptions
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError, unknown_name

FILE_COLUMN = "table"  # What the options call the file that a row comes from.


def shell_word(text: str) -> str:
    """`text` as it must be typed after an option."""
    return text if re.fullmatch(r"[\w=,.+-]+", text) else f'"{text}"'


def column_option(role: str, names: Sequence[str]) -> str:
    return "--column " + shell_word(f"{role}={','.join(names)}")


def file_labels(paths: Sequence[Path]) -> list[str]:
    """Short names that tell files apart."""
    stems = [path.stem for path in paths]
    return stems if len(set(map(label_key, stems))) == len(stems) else list(map(str, paths))


def apply_options(
    tables: Sequence[UserTable], options: TableOptions, roles: Collection[str], where: Mapping[str, str]
) -> list[UserTable]:
    """Mark the columns that `options` name, and return the tables that have rows which match `where`."""
    for role, names in options.columns.items():
        if role not in roles:
            raise GpuqaError(f"--column: {unknown_name('role', role, roles)}")
        for table in tables:
            table.roles[role] = list(map(table.must_have, names))
    for name in options.ignore:
        for table in [table for table in tables if table.named(name) is not None] or tables:
            table.ignored.add(table.must_have(name))
    for name, wanted in where.items():
        cells = {cell for table in tables for cell in table.cells(table.must_have(name))}
        if cell_key(wanted) not in map(cell_key, cells):
            raise GpuqaError(f"{tables[0].path}: {unknown_name(name, wanted, cells)}")
        for table in tables:
            keys, key = table.keys(table.must_have(name)), cell_key(wanted)
            table.keep([row for row, own in enumerate(keys) if own == key])
        tables = [table for table in tables if table.rows]
    return list(tables)
