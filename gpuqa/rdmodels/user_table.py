"""Macroblock data as a CSV file, with one row for each macroblock and quantiser."""

import numpy as np

from gpuqa.analysis.tables import TableOptions, UserTable, read_table
from gpuqa.core import GpuqaError, StrPath, about, csv_kind, write_csv
from gpuqa.rdmodels.interface import QUANTISERS
from gpuqa.rdmodels.macroblocks import (
    BY_QUANTISER,
    FRAME_TYPES,
    PLACES,
    MacroblockTable,
    allowed_values,
    out_of_range,
)

# Each column's name, then others that are understood.
_SPELLINGS = {
    "frame": ("frame",),
    "frame_type": ("frame_type", "frametype", "type"),
    "row": ("row", "mb_y"),
    "column": ("column", "col", "mb_x"),
    "variance": ("variance",),
    "quantiser": ("quantiser", "quantizer", "q"),
    "bits": ("bits",),
    "distortion": ("distortion", "mse"),
    "rho": ("rho",),
}
MACROBLOCK_CSV = csv_kind("rdmodels", ",".join(_SPELLINGS))


def write_user_table(table: MacroblockTable, path: StrPath) -> None:
    rows = (
        (*block[:-1], *measured)
        for block, *arrays in zip(table.blocks(), table.bits, table.distortion, table.rho, strict=True)
        for measured in zip(QUANTISERS.tolist(), *(array.tolist() for array in arrays), strict=True)
    )
    write_csv(path, list(_SPELLINGS), rows, MACROBLOCK_CSV)


def read_user_table(path: StrPath, options: TableOptions | None = None) -> tuple[MacroblockTable, list[str]]:
    """The table, whose rows may come in any order, and notes on how it was read."""
    sheet = read_table(path, [key for keys in _SPELLINGS.values() for key in keys], options)
    values = {name: _column(sheet, name) for name in _SPELLINGS}
    order = np.lexsort([values[name] for name in ("quantiser", *reversed(PLACES))])
    _check_complete(sheet, order, values)
    order = order.reshape(-1, len(QUANTISERS))
    for name in ("frame_type", "variance"):
        if (differs := values[name][order] != values[name][order[:, :1]]).any():
            problem = "differs between the quantisers of one macroblock; give all its rows the same"
            raise _error(sheet, name, order[differs][0], problem)
    del values["quantiser"]
    with about(path):
        table = MacroblockTable(
            **{name: array[order if name in BY_QUANTISER else order[:, 0]] for name, array in values.items()}
        )
    sizes = table.frame_sizes()
    if sizes.min() != sizes.max():
        sheet.note(
            f"its frames have from {sizes.min()} to {sizes.max()} macroblocks, and only those listed are used"
        )
    if table.bits[:, 0].sum() < table.bits[:, -1].sum():
        raise GpuqaError(
            f"{path}: bits rise with the quantiser; number the quantisers so that 1 is the finest"
        )
    if table.rho[:, 0].sum() > table.rho[:, -1].sum():
        raise GpuqaError(
            f"{path}: rho falls as the quantiser rises; give the share of coefficients that are 0"
        )
    return table, sheet.notes


def _error(sheet: UserTable, name: str, row: int, problem: str) -> GpuqaError:
    column = sheet.require(_SPELLINGS[name])
    return sheet.error(row, column, f"{sheet.rows[row][column]!r} {problem}")


def _column(sheet: UserTable, name: str) -> np.ndarray:
    column = sheet.require(_SPELLINGS[name])
    if name == "frame_type":
        values = np.array([cell.upper() for cell in sheet.labels(column)])
        wrong, allowed = ~np.isin(values, FRAME_TYPES), ", ".join(FRAME_TYPES)
    elif name == "quantiser":
        values = sheet.numbers(column)
        wrong, allowed = ~np.isin(values, QUANTISERS), "a whole number from 1 to 31"
    else:
        values = sheet.numbers(column)
        wrong, allowed = out_of_range(name, values), allowed_values(name)
    if wrong.any():
        raise _error(sheet, name, int(wrong.argmax()), f"is not allowed; give {allowed}")
    return values


def _check_complete(sheet: UserTable, order: np.ndarray, values: dict[str, np.ndarray]) -> None:
    places = np.stack([values[name][order] for name in PLACES], axis=1).astype(int)
    quantisers = values["quantiser"][order]
    starts_block = np.diff(places, axis=0, prepend=-1).any(1)
    if (repeated := ~starts_block & (np.diff(quantisers, prepend=0) == 0)).any():
        raise _error(sheet, "quantiser", order[repeated][0], "appears twice for one macroblock; keep one row")
    starts = np.flatnonzero(starts_block)
    counts = np.diff(starts, append=len(order))
    if (short := counts < len(QUANTISERS)).any():
        start, count = starts[short][0], counts[short][0]
        missing = np.setdiff1d(QUANTISERS, quantisers[start : start + count])[0]
        frame, row, column = places[start]
        raise GpuqaError(
            f"{sheet.path}: frame {frame}, row {row}, column {column} has no quantiser {missing}; give "
            "every macroblock a row for each quantiser from 1 to 31"
        )
