"""The cells of one sheet of an Excel or OpenDocument workbook."""

import io
from pathlib import Path
from typing import Any

from gpuqa.analysis.tables.names import label_key
from gpuqa.analysis.tables.numbers import cell_text, readings
from gpuqa.analysis.tables.sheet_extents import check_area, check_unpacked_size, check_xlsx_sheet
from gpuqa.core import GpuqaError, unknown_name

WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_sheet(path: Path, data: bytes, wanted: str | None, decimal: str | None) -> dict[int, list[str]]:
    """The filled rows of the sheet `wanted`, or of the only one with a table, by their numbers from 1."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    def rows_of(name: str) -> dict[int, list[str]]:
        check_xlsx_sheet(path, data, name)
        return _rows(path, book, name, decimal)

    check_unpacked_size(path, data)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        for listed in sheets:
            if wanted is not None and label_key(listed.name) == label_key(wanted):
                return rows_of(listed.name)
        shown = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        tables: dict[str, dict[int, list[str]]] = {}
        for name in shown:
            if _has_table(rows := rows_of(name)):
                tables[name] = {} if tables else rows  # Of a second table, only the name is needed.
    except CalamineError as error:
        raise GpuqaError(
            f"{path}: is not a workbook that can be read ({' '.join(str(error).split())}); "
            "save it again without a password, or as CSV"
        ) from error
    if wanted is not None and sheets[1:]:
        raise GpuqaError(f"{path}: {unknown_name('sheet', wanted, [sheet.name for sheet in sheets])}")
    if len(tables) > 1:
        names = ", ".join(map(repr, tables))
        raise GpuqaError(f"{path}: has tables on the sheets {names}; pick one with --sheet NAME")
    return next(iter(tables.values()), {})


def _rows(path: Path, book: Any, name: str, decimal: str | None) -> dict[int, list[str]]:
    from python_calamine import MergedCellsNotSupported

    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
    except MergedCellsNotSupported:  # In OpenDocument files.
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    last_row, last_column = sheet.end or (0, 0)
    check_area(path, name, last_row + 1, last_column + 1)
    rows = {}
    for line, row in enumerate(sheet.to_python(skip_empty_area=False), 1):
        if row.count("") < len(row):
            row[:] = [value if isinstance(value, str) else cell_text(value, decimal) for value in row]
            rows[line] = row
    # A cell that is merged downwards names all its rows.
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        for line in range(top + 2, min(bottom, last_row) + 2):
            if line in rows and top + 1 in rows:
                rows[line][column : column + 1] = rows[top + 1][column : column + 1]
    return rows


def _has_table(rows: dict[int, list[str]]) -> bool:
    """Not a cover sheet or a page of remarks."""
    filled = [row for row in rows.values() if sum(map(bool, row)) > 1]
    return len(filled) > 2 or (len(filled) == 2 and all(map(readings, filter(None, filled[1][1:]))))
