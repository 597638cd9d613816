"""Finding the table in a file: its separator, its header, and the rows that are data."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from gpuqa.analysis.tables.decoding import read_text
from gpuqa.analysis.tables.names import clean_cell, column_key, summaries
from gpuqa.analysis.tables.numbers import MARKS, is_missing, readings
from gpuqa.analysis.tables.table import Table
from gpuqa.core.errors import GpuqaError
from gpuqa.core.outputs import StrPath

_DELIMITERS = ("\t", ";", "|", ",")  # In a tie the comma loses, since it also stands inside numbers.
_ROWS_SEARCHED = 50
_ALSO_LABELS = {"source", "src", "user"}  # Beside numbers, these may name a row of data, not a column.
_DECORATION = re.compile(r"```\w*|[-:=]*|\x1a")
_UNIT = re.compile(r"[(\[].*[)\]]|-*|db|%|[km]?(bps|b/s|bit/s)|s|ms|fps|\d ?(-|to|\.\.) ?\d+", re.IGNORECASE)


@dataclass(frozen=True)
class TableOptions:
    """What a file may leave open: its code page, and whether "1,200" has a decimal comma."""

    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, *MARKS):
            raise GpuqaError(f"the decimal mark cannot be {self.decimal!r}; give . or ,")


class _Record(NamedTuple):
    line: int
    cells: list[str]  # Up to the last filled one.


def read_table(path: StrPath, known: Collection[str], options: TableOptions | None = None) -> Table:
    """Read a CSV file. The header is the early row with most of the `known` column keys."""
    path, options = Path(path), options or TableOptions()
    text, notes = read_text(path, options.encoding)
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda mark: _fit(text, mark))
    records = list(_records(path, text, delimiter))
    if not records:
        raise GpuqaError(f"{path}: is empty; export the table again")
    start = _header_index(path, records[:_ROWS_SEARCHED], known)
    names = records[start].cells
    notes += _skipped_numbers(path, records[:start], records[start])
    body = [record for record in records[start + 1 :] if record.cells != names]  # Joined files repeat it.
    for line, cells in body:
        if len(cells) > len(names):
            raise GpuqaError(
                f"{path}: line {line} has {len(cells)} cells, but the header on line {records[start].line} "
                f"has {len(names)}; name every column, and quote values that contain {delimiter!r}"
            )
    rows = [cells + [""] * (len(names) - len(cells)) for _, cells in body]
    table = Table(path, names, rows, [line for line, _ in body], delimiter, options.decimal, notes)
    _drop_rows_that_are_not_data(table)
    _drop_empty_unnamed_columns(table)
    if not table.rows:
        raise GpuqaError(f"{path}: has a header but no rows; export the table again")
    return table


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def _fit(text: str, delimiter: str) -> tuple[int, int]:
    """How many numbers, and then how many rows of several cells, a separator finds."""
    rows = [row for row in islice(_reader(text[:100_000], delimiter), 4 * _ROWS_SEARCHED) if len(row) > 1]
    return sum(bool(readings(cell.strip())) for row in rows for cell in row), len(rows)


def _records(path: Path, text: str, delimiter: str) -> Iterator[_Record]:
    reader, line = _reader(text, delimiter), 1
    try:
        for row in reader:
            if any(cell.count("\n") > 1 and cell.count(delimiter) > 1 for cell in row):
                raise csv.Error("a quote that swallows the lines after it")
            cells = [clean_cell(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if not all(_DECORATION.fullmatch(cell) for cell in cells):
                yield _Record(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise GpuqaError(f"{path}: line {line} is not CSV ({error}); close its quotes") from error


def _header_index(path: Path, records: list[_Record], known: Collection[str]) -> int:
    widths = [len(record.cells) for record in records]
    usual = sorted(widths)[len(widths) // 2]
    if max(widths) < 2:
        raise GpuqaError(f"{path}: has only one column; separate the cells by commas, semicolons or tabs")

    def likeness(index: int) -> tuple[int, bool, int]:
        cells = records[index].cells
        keys = {column_key(cell) for cell in cells}.intersection(known if len(cells) > 1 else ())
        words = sum(not is_missing(cell) and not readings(cell) for cell in cells)
        if (
            keys <= _ALSO_LABELS
            and words < len(cells)
            and any(_could_head(row, cells) for row in records[:index])
        ):
            keys = set()
        return len(keys), len(cells) >= usual, words + (not cells[0])  # A header's corner may be empty.

    best = max(range(len(records)), key=likeness)
    named, _, words = likeness(best)
    cells = records[best].cells
    if not named and cells[0] and words <= len(cells) / 2 and any(map(readings, cells)):
        raise GpuqaError(f"{path}: no row names the columns; add a header row")
    return best


def _could_head(record: _Record, cells: list[str]) -> bool:
    return len(record.cells) >= len(cells) and all(record.cells[1:])


def _skipped_numbers(path: Path, above: list[_Record], header: _Record) -> list[str]:
    """Titles need no note, but what looks like another table does."""
    for line, cells in above:
        if len(cells) > 2 and 2 * sum(bool(readings(cell)) for cell in cells) >= len(cells):
            place = f"above the header on line {header.line}"
            return [f"{path}: line {line} has numbers, but is {place}; all above the header is left out"]
    return []


def _drop_rows_that_are_not_data(table: Table) -> None:
    """Leave out a row of units under the header, and rows of totals or averages."""
    labels = [next(filter(None, row)) for row in table.rows]
    totals = summaries(label for label, count in Counter(labels).items() if count == 1)
    dropped = {row: "a summary of other rows" for row, label in enumerate(labels) if label in totals}
    if table.rows and all(_UNIT.fullmatch(cell) for cell in table.rows[0]):
        dropped[0] = "a row of units"
    for row, kind in dropped.items():
        table.note(f"line {table.lines[row]} is left out as {kind}")
    table.keep([row for row in range(len(labels)) if row not in dropped])


def _drop_empty_unnamed_columns(table: Table) -> None:
    kept = [column for column, name in enumerate(table.names) if name or any(table.cells(column))]
    if len(kept) < len(table.names):
        table.names = [table.names[column] for column in kept]
        table.rows = [[row[column] for column in kept] for row in table.rows]
