"""Reading rate-distortion points from a table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gpuqa.analysis.curves import Curve, ceiling_of
from gpuqa.analysis.tables import Table, TableOptions, column_key, label_key, read_table
from gpuqa.analysis.tables.metric_columns import metric_columns, metric_name
from gpuqa.core.errors import GpuqaError, unknown_name
from gpuqa.core.outputs import StrPath

_CODEC = ("codec", "encoder")
_SEQUENCE = ("sequence", "clip", "video")
# Beside one of these, a plain "bitrate" is the target.
_REAL_BITRATE = tuple(
    name
    for real in ("real", "actual", "measured", "achieved")
    for name in (f"{real}_bitrate_kbps", f"{real}_bitrate", f"{real}_kbps", f"bitrate_{real}")
)
_BITRATE = (
    *("bitrate_kbps", "bitrate_kbit_s", "bitrate_kb_s", "bitrate", "bit_rate", "kbps", "rate_kbps", "rate"),
    *("bitrate_mbps", "mbps", "bitrate_bps"),
)
# Points that differ in one of these belong to different curves, as in an experiment's points.csv.
_SEPARATE_CURVES = ("analyzer", "level", "preset", "use_case")


@dataclass(frozen=True)
class Points:
    """`curves[metric][sequence][codec]`, in the table's order. With no such column, the sequence is ""."""

    path: Path
    where: dict[str, str]
    codecs: list[str]
    curves: dict[str, dict[str, dict[str, Curve]]]
    directions: dict[str, str]
    notes: list[str]


def read_points(
    path: StrPath,
    *,
    metrics: Sequence[str] = (),
    where: Mapping[str, str] | None = None,
    options: TableOptions | None = None,
) -> Points:
    """Read the curves of the columns `metrics` (by default all), from the rows whose cells match `where`."""
    table = read_table(path, {*_CODEC, *_SEQUENCE, *_BITRATE, *_REAL_BITRATE, "quality"}, options)
    codec, bitrate, sequence = table.require(_CODEC), _bitrate_column(table), table.find(_SEQUENCE)
    _filter_rows(table, where or {})
    if sequence is not None:
        table.drop_summaries(sequence)
    keys = pd.DataFrame({"codec": table.labels(codec)})
    keys["sequence"] = "" if sequence is None else table.labels(sequence)
    rows_by_curve = {
        key: rows.to_numpy() for key, rows in keys.groupby(["sequence", "codec"], sort=False).groups.items()
    }
    bitrates = _bitrates(table, bitrate)
    columns = metric_columns(table, {codec, bitrate, sequence}, metrics)
    for column in set(range(len(table.names))) - {codec, bitrate, sequence, *columns}:
        _check_one_curve(table, column, rows_by_curve)

    curves: dict[str, dict[str, dict[str, Curve]]] = {}
    directions = {}
    for column in columns:
        name, qualities = metric_name(table.names[column]), table.numbers(column)
        directions[name] = _direction(table, name, bitrates, qualities, rows_by_curve)
        ceiling = ceiling_of(name)
        if ceiling is not None and (qualities > ceiling).any():
            ceiling = None  # Another scale, such as SSIM in decibels.
        for (clip, encoder), rows in rows_by_curve.items():
            curve = Curve.from_points(
                bitrates[rows], qualities[rows], direction=directions[name], ceiling=ceiling
            )
            curves.setdefault(name, {}).setdefault(clip, {})[encoder] = curve
    return Points(
        table.path, dict(where or {}), list(keys["codec"].unique()), curves, directions, table.notes
    )


def _filter_rows(table: Table, where: Mapping[str, str]) -> None:
    for name, wanted in where.items():
        cells = table.cells(table.require([column_key(name)]))
        rows = [row for row, cell in enumerate(cells) if label_key(cell) == label_key(wanted)]
        if not rows:
            raise GpuqaError(f"{table.path}: {unknown_name(name, wanted, set(cells))}")
        table.keep(rows)


def _bitrate_column(table: Table) -> int:
    real = table.find(_REAL_BITRATE)
    if real is None:
        return table.require(_BITRATE)
    table.note(f"the bitrates are those of {table.names[real]!r}")
    return real


def _bitrates(table: Table, column: int) -> np.ndarray:
    bitrates = table.numbers(column)
    for row in np.flatnonzero(bitrates <= 0):
        raise table.error(row, column, f"{table.rows[row][column]!r} is not a bitrate; give one above zero")
    unit = re.search(r"(?<![a-z])(m?)b(ps|(it)?/s)", label_key(table.names[column]))
    return bitrates if unit is None else bitrates * (1e3 if unit[1] else 1e-3)


def _check_one_curve(table: Table, column: int, rows_by_curve: Mapping[tuple[str, str], np.ndarray]) -> None:
    """Object when another column, such as a preset, shows that one codec's rows hold several curves."""
    name, cells = table.names[column], np.array(table.cells(column), dtype=object)
    separates = column_key(name) in _SEPARATE_CURVES
    fewest = 3 if not separates and table.holds_numbers(column) else 2  # Rounded numbers pair up by chance.
    for (_, codec), rows in rows_by_curve.items():
        values, counts = np.unique(cells[rows], return_counts=True)
        if len(values) < 2 or counts.min() < fewest:
            continue
        mixed = f"the points of {codec!r} differ in {name!r} ({', '.join(map(repr, values[:4]))})"
        remedy = f"pick one with --where {column_key(name)}=VALUE, or give each its own codec name"
        if separates:
            raise GpuqaError(f"{table.path}: {mixed}, so they are several curves; {remedy}")
        table.note(f"{mixed}, yet are read as one curve; if they are not, {remedy}")
        return


def _direction(
    table: Table,
    metric: str,
    bitrates: np.ndarray,
    qualities: np.ndarray,
    rows_by_curve: Mapping[tuple[str, str], np.ndarray],
) -> str:
    """Whether higher or lower is better. For an unknown metric, better is where more bits lead."""
    if ceiling_of(metric) is not None:
        return "higher"
    trend = 0.0
    for rows in rows_by_curve.values():
        trend += np.nansum(np.sign(np.diff(qualities[rows[np.argsort(bitrates[rows])]])))
    if trend >= 0:
        return "higher"
    table.note(f"{metric} falls as the bitrate rises, so lower is taken as better")
    return "lower"
