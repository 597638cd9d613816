"""Writing a run's tables as CSV files."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from gpuqa.core import StrPath, csv_cell, text_output
from gpuqa.experiment.results.run_results import RunResults
from gpuqa.experiment.results.wording import row_note
from gpuqa.experiment.table_files import RUN_TABLE, TABLE_NAMES

_ROWS_AT_ONCE = 20_000
_SERIES = ["codec", "sequence", "analyzer"]
_SCORES = [*_SERIES, "metric", "slope", "bitrate_ratio", "q", "q_absolute"]
_POINTS = [*_SERIES, "level", "target_kbps", "bitrate_kbps", "encode_seconds"]
_LEVELS = [*_SERIES, "metric", "level"]


def write_tables(results: RunResults, directory: StrPath) -> list[Path]:
    """Write points.csv, scores.csv and every other table that has rows. Returns the files."""
    first_columns = {"points": [*_POINTS, *results.info.columns], "scores": _SCORES, "levels": _LEVELS}
    written = []
    for name in TABLE_NAMES:
        table, path = getattr(results, name), Path(directory) / f"{name}.csv"
        if table.empty:
            _remove_if_stale(path)
            continue
        first = first_columns.get(name, [])
        _write(_with_notes(table[[*first, *table.columns.drop(first)]]), path)
        written.append(path)
    return written


def _remove_if_stale(path: Path) -> None:
    """Remove what an earlier plan left, which would pass for this one's; never a user's file of that name."""
    if path.is_file() and RUN_TABLE.recognises(path):
        path.unlink()


def _with_notes(table: pd.DataFrame) -> pd.DataFrame:
    if "caveats" not in table:
        return table
    notes = table["note"].cat
    codes, pairs = pd.factorize(table["caveats"].to_numpy(int) * len(notes.categories) + notes.codes)
    parts = (divmod(pair, len(notes.categories)) for pair in pairs)
    texts = [row_note(caveats, notes.categories[note]) for caveats, note in parts]
    return table.drop(columns="caveats").assign(note=pd.Categorical(texts)[codes])


def _write(table: pd.DataFrame, path: Path) -> None:
    """A column at a time. `DataFrame.to_csv` gives the same bytes, but takes four times as long."""
    columns = [_cells(table[name]) for name in table.columns]
    with text_output(path, RUN_TABLE) as file:
        file.write(",".join(map(_quoted, table.columns)) + "\r\n")
        for chunk in zip(*columns, strict=True):
            file.write("\r\n".join(map(",".join, zip(*chunk, strict=True))) + "\r\n")


def _cells(column: pd.Series) -> Iterator[list[str]]:
    """The column's text, in chunks of rows. Each distinct value is formatted once."""
    starts = range(0, len(column), _ROWS_AT_ONCE)
    if column.dtype.kind == "f":
        for start in starts:
            codes, numbers = pd.factorize(column.to_numpy()[start : start + _ROWS_AT_ONCE])
            yield np.array([*map("%.10g".__mod__, numbers.tolist()), ""], object)[codes].tolist()
    else:
        codes, values = pd.factorize(column)
        codes, texts = codes.astype(np.int32), np.array([*map(_quoted, values), ""], object)
        yield from (texts[codes[start : start + _ROWS_AT_ONCE]].tolist() for start in starts)


def _quoted(value: object) -> str:
    line = io.StringIO()
    csv.writer(line).writerow([csv_cell(value), None])
    return line.getvalue().removesuffix(",\r\n")
