"""The cells of one sheet of an Excel or OpenDocument workbook."""

import io
from pathlib import Path
from typing import Any

from gpuqa.analysis.tables.names import label_key
from gpuqa.analysis.tables.numbers import cell_text, readings
from gpuqa.core.errors import GpuqaError, unknown_name

WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_sheet(path: Path, data: bytes, wanted: str | None, decimal: str | None) -> list[list[str]]:
    """The rows of the sheet `wanted`, or of the only one with a table, from the sheet's first row on."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [one for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
        for one in sheets:
            if wanted is not None and label_key(one.name) == label_key(wanted):
                return _rows(book, one.name, decimal)
        shown = [one.name for one in sheets if one.visible == SheetVisibleEnum.Visible]
        tables = {name: rows for name in shown if _has_table(rows := _rows(book, name, decimal))}
    except CalamineError as error:
        raise GpuqaError(
            f"{path}: is not a workbook that can be read ({' '.join(str(error).split())}); "
            "save it again without a password, or as CSV"
        ) from error
    if wanted is not None and sheets[1:]:
        raise GpuqaError(f"{path}: {unknown_name('sheet', wanted, [one.name for one in sheets])}")
    if len(tables) > 1:
        names = ", ".join(map(repr, tables))
        raise GpuqaError(f"{path}: has tables on the sheets {names}; pick one with --sheet NAME")
    return next(iter(tables.values()), [])


def _rows(book: Any, name: str, decimal: str | None) -> list[list[str]]:
    from python_calamine import MergedCellsNotSupported

    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
    except MergedCellsNotSupported:  # In OpenDocument files.
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    rows = [[cell_text(value, decimal) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    # A cell that is merged downwards names all its rows.
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            row[column : column + 1] = rows[top][column : column + 1]
    return rows


def _has_table(rows: list[list[str]]) -> bool:
    """Not a cover sheet or a page of remarks."""
    filled = [row for row in rows if sum(map(bool, row)) > 1]
    return len(filled) > 2 or (len(filled) == 2 and all(map(readings, filter(None, filled[1][1:]))))
