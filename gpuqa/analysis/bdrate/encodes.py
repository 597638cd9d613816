"""The rows of one or more tables of encodes, gathered under the same names."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from gpuqa.analysis.bdrate.columns import (
    ROLES,
    add_series,
    bitrate_column,
    codec_columns,
    read_bitrates,
    sequence_columns,
)
from gpuqa.analysis.bdrate.compare_json import read_encode_table
from gpuqa.analysis.bdrate.joining import join_tables
from gpuqa.analysis.global_scores import capped_column, global_column
from gpuqa.analysis.tables.by_hand import FILE_COLUMN, apply_options, file_labels
from gpuqa.analysis.tables.metric_columns import is_known_metric, metric_columns, metric_name
from gpuqa.analysis.tables.names import bare_key, unify_spellings
from gpuqa.analysis.tables.reader import TableOptions
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError
from gpuqa.scoring import is_old_slip


class Encodes(NamedTuple):
    """`keys` has codec, sequence and bitrate, and each row's place, is_typed and failure.

    `others` has each column that might tell curves apart, and `extras` those on frames at the cap.
    """

    keys: pd.DataFrame
    qualities: pd.DataFrame
    others: pd.DataFrame
    extras: pd.DataFrame
    roles: dict[str, list[str]]
    unit: str


def read_encodes(
    files: list[Path], metrics: Sequence[str], where: Mapping[str, str], options: TableOptions
) -> tuple[Encodes, list[UserTable]]:
    tables = _read_tables(files, options, where)
    for name in metrics:  # Each need be in only one of the files.
        if all(bare_key(name) not in map(bare_key, table.names) for table in tables):
            tables[0].must_have(name)
    return _stack(tables, [_encodes_of(table, metrics) for table in tables]), tables


def _read_tables(files: list[Path], options: TableOptions, where: Mapping[str, str]) -> list[UserTable]:
    if not files:
        raise GpuqaError("no points are given; name a table")
    tables = [read_encode_table(file, options) for file in files]
    tables = join_tables(tables, options.columns.get("codec", ()))
    for table, label in zip(tables, file_labels([table.path for table in tables]), strict=True):
        if tables[1:] and table.named(FILE_COLUMN) is None:
            table.add(FILE_COLUMN, [label] * len(table.rows))
    add_series(tables)
    return apply_options(tables, options, ROLES, where)


def _encodes_of(table: UserTable, metrics: Sequence[str]) -> Encodes:
    # To ignore the bitrate is only to allow that it repeats.
    ignored, table.ignored = table.ignored, set()
    bitrate = bitrate_column(table)
    table.ignored = ignored
    sequence = sequence_columns(table, codec := codec_columns(table))
    for column in sequence[:1]:
        table.drop_summaries(column)
    keys = pd.DataFrame({"codec": table.joined(codec), "sequence": table.joined(sequence)})
    keys["bitrate"], unit = read_bitrates(table, bitrate)
    keys["place"] = [f"{table.line_name} {line} of {table.path}" for line in table.lines]
    keys["is_typed"] = not ("scored_as" in table.names or {"analyzer", "dropped"} <= set(table.names))
    keys["failure"] = _failures(table, keys["place"])
    extras = _extra_columns(table)
    taken, qualities = {*codec, *sequence, bitrate}, {}
    wanted = [name for name in metrics if bare_key(name) in map(bare_key, table.names)]
    settled = taken if wanted else taken | extras
    for column in metric_columns(table, settled, wanted) if wanted or not metrics else ():
        name, values = table.names[column], pd.Series(table.numbers(column))
        if wanted or is_known_metric(name) or bare_key(name) in ("quality", "mos"):
            taken.add(column)
        elif _is_a_setting(values, keys):
            continue
        qualities[metric_name(name)] = values
    others = {
        name or f"column {column + 1}": table.cells(column)
        for column, name in enumerate(table.names)
        if column not in taken | extras and not is_known_metric(name)
    }
    roles = {"codec": codec, "sequence": sequence, "bitrate": [bitrate]}
    names = {role: table.headers(named) for role, named in roles.items()}
    cells = pd.DataFrame(others, keys.index, dtype=object)
    numbers = pd.DataFrame({table.names[column]: table.numbers(column) for column in extras}, keys.index)
    return Encodes(keys, pd.DataFrame(qualities, keys.index), cells, numbers, names, unit)


def _extra_columns(table: UserTable) -> set[int]:
    columns = {name: column for column, name in enumerate(table.names)}
    return {
        columns[extra]
        for name in columns
        if capped_column(name) in columns
        for extra in (capped_column(name), global_column(name))
        if extra in columns
    }


def _failures(table: UserTable, places: pd.Series) -> list[str]:
    """Why each row's scores must not be used; empty for most."""
    columns = [column for column, name in enumerate(table.names) if name in ("note", "notes")]
    notes = table.cells(columns[0]) if columns else [""] * len(places)
    problem = "was scored out of step with its source; score it again with gpuqa compare"
    return [f"{at} {problem}" if is_old_slip(note) else "" for at, note in zip(places, notes, strict=True)]


def _is_a_setting(values: pd.Series, keys: pd.DataFrame) -> bool:
    """Whether a column of numbers stays the same along every curve."""
    curves = values.groupby([keys["sequence"], keys["codec"]])
    return curves.count().max() > 1 and curves.nunique().max() == 1


def _stack(tables: Sequence[UserTable], parts: Sequence[Encodes]) -> Encodes:
    first, path = parts[0], tables[0].path
    for table, part in zip(tables, parts, strict=True):
        if part.unit != first.unit:
            raise GpuqaError(
                f"{table.path}: {part.roles['bitrate'][0]!r} may not be in the unit of "
                f"{first.roles['bitrate'][0]!r} in {path}; state both in the headers, as in bitrate_kbps"
            )
    keys, qualities, others, extras = (
        pd.concat([part[index] for part in parts], ignore_index=True) for index in range(4)
    )
    if qualities.empty:
        raise GpuqaError(f"{path}: has no column of quality values; name one with --metrics")
    for name in ("codec", "sequence"):
        unify_spellings(keys, [name])
    if "scored_as" in others:  # Runs of `compare` on other frames, or at another size.
        for sequence, ways in others["scored_as"].dropna().groupby(keys["sequence"]).unique().items():
            if len(ways) > 1:
                raise GpuqaError(
                    f"{path}: the encodes of {sequence!r} were scored on {ways[0]} and on {ways[1]}; score "
                    "them all the same way"
                )
    return Encodes(keys, qualities, others.fillna(""), extras, first.roles, first.unit)
