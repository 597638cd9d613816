"""What a BD-rate needs from the JSON of `compare`, besides each column's mean."""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from gpuqa.analysis.bdrate.columns import KNOWN
from gpuqa.analysis.global_scores import capped_column, global_column
from gpuqa.analysis.tables.decoding import decode, read_bytes
from gpuqa.analysis.tables.documents import COMPARISON_FACTS
from gpuqa.analysis.tables.reader import TableOptions, read_table
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError
from gpuqa.metrics import BUILT_IN, CAPPED_FRAMES, global_score, lifting_frames
from gpuqa.scoring import is_old_slip

_BUILT_IN = {column.name: column for metric in BUILT_IN for column in metric.possible_columns()}


def read_encode_table(file: Path, options: TableOptions) -> UserTable:
    """As `read_table`. The JSON of `compare` also gets the columns on capped frames that points.csv has."""
    if not file.is_fifo():
        return _read(file, options)
    with tempfile.TemporaryDirectory() as folder:  # A pipe cannot be read twice.
        (copy := Path(folder, file.name)).write_bytes(read_bytes(file))
        table = _read(copy, options)
    table.path = file
    return table


def _read(file: Path, options: TableOptions) -> UserTable:
    table = read_table(file, KNOWN, options)
    if table.line_name != "record" or tuple(table.names[: len(COMPARISON_FACTS)]) != COMPARISON_FACTS:
        return table
    try:
        document = json.loads(decode(file, read_bytes(file), options.encoding)[0])
        if "format_version" in document:
            _add_details(table, [document["results"][line - 1] for line in table.lines])
    except (LookupError, TypeError, ValueError) as error:
        raise GpuqaError(f"{file}: has malformed scores; give what gpuqa compare --json wrote") from error
    return table


def _add_details(table: UserTable, results: list[dict[str, Any]]) -> None:
    for name in table.names[len(COMPARISON_FACTS) :]:
        capped, scores = zip(*(_capped_and_global(result, name) for result in results), strict=True)
        if np.isfinite(scores).any() and table.named(global_column(name)) is None:
            table.add_numbers(capped_column(name), capped)
            table.add_numbers(global_column(name), scores)
    notes = [next(filter(is_old_slip, result.get("notes", ())), "") for result in results]
    if any(notes):
        table.add("notes", notes)


def _capped_and_global(result: dict[str, Any], name: str) -> tuple[int, float]:
    """Files from before `capped_frames` have only the per-frame scores to tell from."""
    summary, column = result["summary"].get(name, {}), _BUILT_IN.get(name)
    capped, score = summary.get(CAPPED_FRAMES, 0), summary.get("global")
    if column and column.unit == "dB" and column.has_global and name in result.get("per_frame", ()):
        stem = name.rpartition("_")[0] or name
        frames = {key: np.array(values, float) for key, values in result["per_frame"].items() if stem in key}
        capped = capped or lifting_frames(frames, column)
        score = global_score(frames, name) if score is None else score
    return capped, np.nan if score is None else float(score)
