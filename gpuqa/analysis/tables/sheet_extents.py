"""Refusing a sheet that is too large to load.

The library gives memory to every cell up to the last row and column in use, so one stray cell in the far
corner would take hundreds of gigabytes and end the process. An .xlsx sheet is therefore measured first.
"""

import io
import posixpath
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, reduce
from pathlib import Path
from string import ascii_uppercase, digits
from xml.parsers import expat

from gpuqa.analysis.tables.limits import MOST_UNPACKED_BYTES, PARSED
from gpuqa.core import GpuqaError

# A stray cell is refused if it stretches a sheet past this many cells, with under this share of them filled.
_MOST_SPARSE_CELLS, _LEAST_FILLED = 4_000_000, 0.01
_FAR = 16  # A cell that multiplies the area by this much lies apart from the table.
_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, LookupError, ValueError, RuntimeError)


def cell_name(row: int, column: int) -> str:
    """As in "B3", from numbers that start at 1."""
    letters = ""
    while column:
        column, last = divmod(column - 1, 26)
        letters = ascii_uppercase[last] + letters
    return f"{letters}{row}"


def check_unpacked_size(path: Path, data: bytes) -> None:
    with suppress(*_DAMAGE), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise GpuqaError(f"{path}: unpacks to over {MOST_UNPACKED_BYTES >> 20} MB; save the table as CSV")


def check_area(path: Path, sheet: str, rows: int, columns: int) -> None:
    if rows * columns > PARSED.cells:
        raise GpuqaError(
            f"{path}: the sheet {sheet!r} reaches cell {cell_name(rows, columns)}, which is over "
            f"{PARSED.cells:,} cells; delete the rows and columns beyond the table, or save it as CSV"
        )


def check_xlsx_sheet(path: Path, data: bytes, sheet: str) -> None:
    extent = _Extent()
    # A file that is damaged, or is not .xlsx, is left to the library to report or read.
    with suppress(*_DAMAGE), zipfile.ZipFile(io.BytesIO(data)) as archive:
        _scan(archive, _part_of(archive, sheet), extent.visit)
    area = extent.rows * extent.columns
    is_sparse = area > _MOST_SPARSE_CELLS and extent.filled < _LEAST_FILLED * area
    if extent.stray and (is_sparse or area > PARSED.cells):
        raise GpuqaError(
            f"{path}: cell {cell_name(*extent.stray)} of the sheet {sheet!r} lies far from the table, and "
            "holds something, if only a space; delete it"
        )
    check_area(path, sheet, extent.rows, extent.columns)


class _Extent:
    """The last row and column that hold a value, and the cell that stretched them most."""

    def __init__(self) -> None:
        self.rows = self.columns = self.filled = self._row = self._column = 0
        self.stray: tuple[int, int] | None = None
        self._stretch: float = _FAR

    def visit(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "c" and (place := attributes.get("r")):
            letters = place.rstrip(digits)
            self._row, self._column = int(place[len(letters) :]), _column_number(letters)
        elif tag == "c":
            self._column += 1
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag in ("v", "is"):
            self.filled += 1
            if self._row > self.rows or self._column > self.columns:
                self._grow()

    def _grow(self) -> None:
        rows, columns = max(self.rows, self._row), max(self.columns, self._column)
        if (stretch := rows * columns / (max(self.rows, 8) * max(self.columns, 8))) > self._stretch:
            self._stretch, self.stray = stretch, (self._row, self._column)
        self.rows, self.columns = rows, columns


@cache
def _column_number(letters: str) -> int:
    return reduce(lambda number, letter: 26 * number + ascii_uppercase.index(letter) + 1, letters.upper(), 0)


def _scan(archive: zipfile.ZipFile, part: str, visit: Callable[[str, dict[str, str]], None]) -> None:
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda tag, attributes: visit(tag.rpartition(":")[2], attributes)
    with archive.open(part) as file:
        parser.ParseFile(file)


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str:
    def elements(part: str, wanted: str) -> list[dict[str, str]]:
        found: list[dict[str, str]] = []
        _scan(archive, part, lambda tag, attributes: found.append(attributes) if tag == wanted else None)
        return [{key.rpartition(":")[2]: value for key, value in element.items()} for element in found]

    links = {entry["name"]: entry["id"] for entry in elements("xl/workbook.xml", "sheet")}
    targets = {link["Id"]: link["Target"] for link in elements("xl/_rels/workbook.xml.rels", "Relationship")}
    return posixpath.normpath(posixpath.join("/xl", targets[links[sheet]])).lstrip("/")
