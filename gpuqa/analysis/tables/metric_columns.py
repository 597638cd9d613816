"""Which columns of a table are quality metrics."""

import re
from collections.abc import Collection, Mapping, Sequence

from gpuqa.analysis.curves import ceiling_of
from gpuqa.analysis.tables.names import bare_key, column_key, label_key
from gpuqa.analysis.tables.numbers import is_missing
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError, unknown_name

# Settings that move a point along its curve. Lambda is a keyword in Python, so scripts misspell it.
RATE_SETTING = re.compile(
    r"q|qp|crf|cq|cqp|constant_quality|q_?(scale|index|idx|step)|quanti[sz]er"
    r"|(.*_)?(lambda|lmbda|lamda|lambd|lmb|lmbd|lmda|lam|\u03bb)s?(_.*|\d+)?"
)
_NOT_A_METRIC = re.compile(
    rf"|unnamed_\d+|no|index|row|{RATE_SETTING.pattern}|axis|preset|pass(es)?|gop|keyint|threads"
    r"|longest_.*|mean_diff_[yuv]|(enc|dec)_?(t|time|instr|cycles)|n|sd|var|(.*_)?(ci_?(95)?|std|id|level|period)"
    r"|(.*_)?(bit_?rate|[km]?bps|bpp|seconds|time|duration|frames?|frame_?rate|fps|speed|(file)?size|bytes"
    r"|variance|width|height|resolution|(bit)?depth)(_.*)?"
)


def is_known_metric(header: str) -> bool:
    return ceiling_of(column_key(header)) is not None


def metric_name(header: str) -> str:
    """gpuqa's name for a known metric, such as `psnr_y` for "PSNR-Y (dB)"; else the header as typed."""
    key = column_key(header)
    known = key == "quality" or is_known_metric(key)
    return key if known and ("(" not in header or "psnr" in key) else header


def metric_columns(table: UserTable, taken: Collection[int | None], wanted: Sequence[str] = ()) -> list[int]:
    """The columns named in `wanted`, or else all but those `taken` that hold a metric."""
    free = table.free(taken)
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


def _named(table: UserTable, free: Sequence[int], name: str) -> int:
    for key in (label_key, bare_key):
        for column in free:
            if key(table.names[column]) == key(name):
                return column
    raise GpuqaError(f"{table.path}: {unknown_name('column', name, [table.names[index] for index in free])}")


def _is_a_setting(table: UserTable, column: int, keys: Mapping[int, str]) -> bool:
    """Whole numbers beside a known metric are what the encoder was told, as in JPEG's quality 75."""
    measured = any(map(is_known_metric, keys.values()))
    return measured and (not table.holds_numbers(column) or not (table.numbers(column) % 1 > 0).any())


def _likely(table: UserTable, free: Sequence[int]) -> list[int]:
    """Known metrics always count. Other numbers do unless they look like settings, or `quality` is there."""
    keys = {column: column_key(table.names[column]) for column in free}
    quality = table.find(["quality"])
    if quality is not None and quality in keys and _is_a_setting(table, quality, keys):
        table.note(f"column {table.names[quality]!r} is read as a setting; name it in --metrics to use it")
        del keys[quality]
    columns = []
    for column, key in keys.items():
        if key == "quality" or is_known_metric(key):
            if not all(map(is_missing, table.cells(column))):
                columns.append(column)
        elif not _NOT_A_METRIC.fullmatch(key) and table.holds_numbers(column):
            if "quality" in keys.values():
                table.note(f"column {table.names[column]!r} is left out; name it in --metrics to use it")
            else:
                columns.append(column)
    return columns
