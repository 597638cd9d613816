"""Which columns of a table are quality metrics."""

import re
from collections.abc import Collection, Sequence

from gpuqa.analysis.curves import ceiling_of
from gpuqa.analysis.tables.names import column_key, label_key
from gpuqa.analysis.tables.numbers import is_missing
from gpuqa.analysis.tables.table import Table
from gpuqa.core.errors import GpuqaError, unknown_name

_NOT_A_METRIC = re.compile(
    r"|unnamed_\d+|id|no|index|row|q|qp|crf|cq|cqp|constant_quality|level|axis|preset|pass(es)?"
    r"|width|height|resolution|longest_.*|mean_diff_[yuv]"
    r"|(.*_)?(bit_?rate|[km]?bps|seconds|time|duration|frames?|fps|speed|size|bytes|variance)(_.*)?"
)


def metric_name(header: str) -> str:
    """gpuqa's name for a known metric, such as `psnr_y` for "PSNR-Y (dB)"; else the header as typed."""
    key = column_key(header)
    known = key == "quality" or ceiling_of(key) is not None
    return key if known and ("(" not in header or "psnr" in key) else header


def metric_columns(table: Table, taken: Collection[int | None], wanted: Sequence[str] = ()) -> list[int]:
    """The columns named in `wanted`, or else all but those `taken` that hold a metric."""
    free = [column for column in range(len(table.names)) if column not in taken]
    columns = [_named(table, free, name) for name in wanted] if wanted else _likely(table, free)
    names = [label_key(metric_name(table.names[column])) for column in dict.fromkeys(columns)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise GpuqaError(f"{table.path}: two columns are named {repeated[0]!r}; rename one")
    if not columns:
        raise GpuqaError(
            f"{table.path}: has no column of quality values; add one named quality or after a metric, "
            "or name one with --metrics"
        )
    return list(dict.fromkeys(columns))


def _named(table: Table, free: Sequence[int], name: str) -> int:
    for key in (label_key, column_key):
        for column in free:
            if key(table.names[column]) == key(name):
                return column
    raise GpuqaError(f"{table.path}: {unknown_name('column', name, [table.names[index] for index in free])}")


def _likely(table: Table, free: Sequence[int]) -> list[int]:
    """Known metrics always count. Other numbers do unless they look like settings, or `quality` is there."""
    keys = {column: column_key(table.names[column]) for column in free}
    columns = []
    for column, key in keys.items():
        if key == "quality" or ceiling_of(key) is not None:
            if not all(map(is_missing, table.cells(column))):
                columns.append(column)
        elif not _NOT_A_METRIC.fullmatch(key) and table.holds_numbers(column):
            if "quality" in keys.values():
                table.note(f"column {table.names[column]!r} is left out; name it in --metrics to use it")
            else:
                columns.append(column)
    return columns
