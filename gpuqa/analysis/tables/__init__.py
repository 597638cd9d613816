"""The one reader for tables that people type or save from a spreadsheet."""

from gpuqa.analysis.tables.names import column_key, label_key
from gpuqa.analysis.tables.reader import TableOptions, read_table
from gpuqa.analysis.tables.table import Table

__all__ = ["Table", "TableOptions", "column_key", "label_key", "read_table"]
