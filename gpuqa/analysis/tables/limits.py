"""The largest tables that are read. Any table within these limits fits in 4 GB of memory."""

from pathlib import Path
from typing import NamedTuple

from gpuqa.core import GpuqaError

MOST_BYTES = 256 << 20
MOST_UNPACKED_BYTES = 512 << 20  # Of a workbook.
MOST_COLUMNS = 100_000


class Limits(NamedTuple):
    rows: int
    cells: int

    def check(self, path: Path, rows: int = 0, cells: int = 0, columns: int = 0) -> None:
        for count, most, what in (
            (rows, self.rows, "rows"),
            (columns, MOST_COLUMNS, "columns"),
            (max(cells, rows * columns), self.cells, "cells"),
        ):
            if count > most:
                raise GpuqaError(
                    f"{path}: has more than the {most:,} {what} that a table of its kind may have; "
                    "leave out the rows and columns that you do not need"
                )


TEXT = Limits(rows=5_000_000, cells=25_000_000)
# Workbooks and JSON are parsed whole before their cells are converted, so they take more memory.
PARSED = Limits(rows=1_500_000, cells=12_000_000)
