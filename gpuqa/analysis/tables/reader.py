"""Finding the table in a file: its separator, its header, and the rows that are data."""

import csv
import io
import re
from bisect import bisect
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, dropwhile, islice
from pathlib import Path
from typing import Any, NamedTuple

import clevercsv

from gpuqa.analysis.tables.decoding import count_lines, decode, read_bytes
from gpuqa.analysis.tables.documents import json_rows
from gpuqa.analysis.tables.limits import TEXT
from gpuqa.analysis.tables.names import bare_key, clean_cell, summaries
from gpuqa.analysis.tables.numbers import MARKS, counts_up, is_missing, readings
from gpuqa.analysis.tables.sheet_extents import cell_name
from gpuqa.analysis.tables.table import UserTable
from gpuqa.analysis.tables.workbooks import WORKBOOK_STARTS, read_sheet
from gpuqa.core import GpuqaError, StrPath

_DELIMITERS = ["\t", ";", "|", ","]
_SAMPLE_CHARACTERS = 20_000
_ROWS_SEARCHED = 50
_ALSO_LABELS = {"source", "src", "user"}  # Beside numbers, these may name a row of data, not a column.
_DECORATION = re.compile(r"```\w*|[-:=]*|\x1a")
_UNIT = re.compile(r"[(\[].*[)\]]|-*|db|%|[km]?(bps|b/s|bit/s)|s|ms|fps|\d ?(-|to|\.\.) ?\d+", re.IGNORECASE)


@dataclass(frozen=True)
class TableOptions:
    """What a file may leave open. Each field is the option of its name; `columns` maps roles to headers."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    rows: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, *MARKS):
            raise GpuqaError(f"the decimal mark cannot be {self.decimal!r}; give . or ,")
        if self.rows not in (None, "viewers", "stimuli"):
            raise GpuqaError(f"--rows {self.rows}: is not a valid choice; give viewers or stimuli")


class _Record(NamedTuple):
    line: int
    cells: list[str]  # Up to the last filled one.


def read_table(
    path: StrPath, known: Collection[str], options: TableOptions | None = None, *, bare: bool = False
) -> UserTable:
    """Read CSV, a workbook or JSON. The header is the early row with most of the `known` column keys.

    With `bare`, a matrix that has no header is read too.
    """
    path, options = Path(path), options or TableOptions()
    table, rows = _open(path, options)
    repeats: list[int] = []
    later = _records(rows, repeats)
    records = list(islice(later, _ROWS_SEARCHED))
    if not records:
        raise GpuqaError(f"{path}: is empty; export the table again")
    by_hand = (name for names in options.columns.values() for name in names)
    start = _header_index(path, records, set(map(bare_key, (*known, *by_hand))))
    if start is None and bare:
        return _number_the_matrix(table, [*records, *later], repeats)
    if start is None:
        raise GpuqaError(f"{path}: has no column names; add a header row")
    _check_above_header(table, records, start)
    _fill(table, records[start], chain(records[start + 1 :], later))
    _drop_rows_that_are_not_data(table)
    _drop_empty_unnamed_columns(table)
    if not table.rows:
        raise GpuqaError(f"{path}: has a header but no rows; export the table again")
    return table


def _fill(table: UserTable, header: _Record, body: Iterable[_Record]) -> None:
    table.names, width = header.cells, len(header.cells)
    TEXT.check(table.path, columns=width)
    for line, cells in body:
        if len(cells) > width:
            remedy = f", and quote values that contain {table.delimiter!r}"
            if not table.delimiter:
                remedy = f", or delete cell {cell_name(line, len(cells))}"
            raise GpuqaError(
                f"{table.path}: line {line} has {len(cells)} cells, but the header on line {header.line} "
                f"has {width}; name every column{remedy}"
            )
        if cells != table.names:  # Joined files repeat the header.
            table.rows.append(cells + [""] * (width - len(cells)))
            table.lines.append(line)
            if len(table.rows) * width > TEXT.cells:
                TEXT.check(table.path, rows=len(table.rows), columns=width)


def _open(path: Path, options: TableOptions) -> tuple[UserTable, Iterable[tuple[int, list[str]]]]:
    """An empty table that knows how the file writes numbers, and the file's rows with their lines."""
    data = read_bytes(path)
    if data.startswith(WORKBOOK_STARTS):
        rows = read_sheet(path, data, options.sheet, options.decimal)
        return UserTable(path, [], [], [], "", options.decimal), rows.items()
    text, notes = decode(path, data, options.encoding)
    if path.suffix.lower() == ".json" or re.match(r'\s*(\[\s*)?\{\s*"', text):
        return UserTable(path, [], [], [], notes=notes, line_name="record"), enumerate(json_rows(path, text))
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text)
    TEXT.check(path, rows=count_lines(text) - 1, cells=text.count(delimiter))
    table = UserTable(path, [], [], [], delimiter, options.decimal, notes)
    return table, _csv_rows(path, _reader(text, delimiter), delimiter)


def _number_the_matrix(table: UserTable, records: list[_Record], repeats: list[int]) -> UserTable:
    """Number the rows and columns of bare values. The rows start again after each line in `repeats`."""
    records = list(dropwhile(lambda record: len(record.cells) < 2, records))  # A title.
    labelled = 2 * sum(not (readings(cells[0]) or is_missing(cells[0])) for _, cells in records) > len(
        records
    )
    width = max(len(cells) for _, cells in records)
    TEXT.check(table.path, rows=len(records), columns=width)
    table.headed, table.names = False, ["", *map(str, range(1, width + 1 - labelled))]
    if not labelled and any(map(counts_up, (records[0].cells, [cells[0] for _, cells in records]))):
        raise GpuqaError(
            f"{table.path}: its first row or column counts upwards, so it looks like labels, not data; add "
            "a header row"
        )
    counts = Counter[int]()
    for line, cells in records:
        counts[block := bisect(repeats, line)] += 1
        table.rows.append([str(counts[block])] * (not labelled) + cells + [""] * (width - len(cells)))
        table.lines.append(line)
    if len(set(counts.values())) > 1:
        raise GpuqaError(
            f"{table.path}: the blocks around line {repeats[0]} differ in length; add a header row"
        )
    if len(counts) > 1:
        table.note(f"the rows after line {repeats[0]} are read as a repetition of those before it")
    return table


def _reader(text: str, delimiter: str) -> Any:
    # StringIO would keep four bytes for each character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), encoding="utf-8", newline=None)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(text: str) -> str:
    dialect = clevercsv.Detector().detect(text[:_SAMPLE_CHARACTERS].replace("\0", ""), _DELIMITERS)
    return (dialect and dialect.delimiter) or ","


def _records(rows: Iterable[tuple[int, list[str]]], repeats: list[int]) -> Iterator[_Record]:
    """The rows that hold anything. `repeats` gets the lines at which a repetition starts."""
    clean = lru_cache(maxsize=1 << 17)(clean_cell)  # Equal cells then share one string.
    for line, row in rows:
        if row == ["", ""]:  # SUREAL's files for ITU-R BT.500 put a lone comma before each.
            repeats.append(line)
        cells = list(map(clean, row))
        while cells and not cells[-1]:
            cells.pop()
        if not all(map(_DECORATION.fullmatch, cells)):
            yield _Record(line, cells)


def _csv_rows(path: Path, reader: Any, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    line = 1
    try:
        for row in reader:
            spans_lines = reader.line_num > line
            if spans_lines and any(cell.count("\n") > 1 and cell.count(delimiter) > 1 for cell in row):
                raise csv.Error("an unclosed quote")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise GpuqaError(f"{path}: line {line} is not CSV ({error}); close its quotes") from error


def _header_index(path: Path, records: list[_Record], known: Collection[str]) -> int | None:
    widths = [len(record.cells) for record in records]
    usual = sorted(widths)[len(widths) // 2]
    if max(widths) < 2:
        raise GpuqaError(f"{path}: has only one column; separate the cells by commas, semicolons or tabs")

    def likeness(index: int) -> tuple[int, bool, int]:
        cells = records[index].cells
        keys = {bare_key(cell) for cell in cells}.intersection(known if len(cells) > 1 else ())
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
    # Numbers after an empty corner are names, unless they repeat as ratings do.
    has_corner = not cells[0] and len(set(cells)) == len(cells)
    if not named and not has_corner and words <= len(cells) / 2 and any(map(readings, cells)):
        return None
    return best


def _could_head(record: _Record, cells: list[str]) -> bool:
    return len(record.cells) >= len(cells) and all(record.cells[1:])


def _check_above_header(table: UserTable, records: list[_Record], header: int) -> None:
    """Titles need no note, and details such as a frame size get one. A second table is refused."""
    shapes = [[bool(readings(cell)) for cell in record.cells] for record in records[: header + 2]]
    for index, shape in enumerate(shapes[:header]):
        if len(shape) > 2 and 2 * sum(shape) >= len(shape):
            fault = f"line {records[index].line} has numbers, but is above the header on line "
            fault += str(records[header].line)
            has_own_header = index > 0 and shapes[index - 1] == [False] * len(shape)
            if shapes[header + 1 :] == [shape] and has_own_header:
                raise GpuqaError(f"{table.path}: {fault}; put each table in a file of its own")
            table.note(f"{fault}; everything above the header is ignored")
            return


def _drop_rows_that_are_not_data(table: UserTable) -> None:
    """Leave out a row of units under the header, and rows of totals or averages."""
    labels = [next(filter(None, row)) for row in table.rows]
    totals = summaries(label for label, count in Counter(labels).items() if count == 1)
    dropped = {row: "a summary of other rows" for row, label in enumerate(labels) if label in totals}
    if table.rows and all(_UNIT.fullmatch(cell) for cell in table.rows[0]):
        dropped[0] = "a row of units"
        table.units = dict(zip(table.names, table.rows[0], strict=False))
    for row, kind in dropped.items():
        table.note(f"line {table.lines[row]} is left out as {kind}")
    if dropped:
        table.keep([row for row in range(len(labels)) if row not in dropped])


def _drop_empty_unnamed_columns(table: UserTable) -> None:
    kept = [column for column, name in enumerate(table.names) if name or any(table.cells(column))]
    if len(kept) < len(table.names):
        table.names = [table.names[column] for column in kept]
        for row in table.rows:
            row[:] = [row[column] for column in kept]
