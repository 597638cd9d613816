"""Metric values of the stimuli, from a table or from the JSON of `gpuqa compare`."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import pandas as pd

from gpuqa.analysis.opinion.documents import read_document
from gpuqa.analysis.opinion.layouts import (
    STIMULUS,
    STIMULUS_PARTS,
    stimulus_columns,
    stimulus_names,
    with_conditions,
)
from gpuqa.analysis.tables import TableOptions, column_key, label_key, read_table
from gpuqa.analysis.tables.metric_columns import metric_columns, metric_name
from gpuqa.core.errors import GpuqaError, unknown_name
from gpuqa.core.outputs import StrPath

_COMPARE_FORMAT_VERSION = 1
_SUFFIX = re.compile(r"(?<=.)\.([a-z]\w{1,4}|26[456])$")  # Not the ".5" of "crf 22.5".
_NAME = ("name", "distorted", "path")


@dataclass(frozen=True)
class Objective:
    """`values` has a row for each name or path, and a column for each metric."""

    files: list[Path]
    values: pd.DataFrame
    notes: list[str]

    def of(self, stimuli: Sequence[str], paths: Mapping[str, str]) -> pd.DataFrame:
        """The rows of those `stimuli` that have one, by name or by the clip's path, file name or stem."""
        names = list(self.values.index)
        found = {
            stimulus: self._match(names, stimulus, paths.get(stimulus, stimulus)) for stimulus in stimuli
        }
        rows = {stimulus: name for stimulus, name in found.items() if name is not None}
        if not rows:
            raise GpuqaError(
                f"{self.files[0]}: names none of the rated stimuli, such as {stimuli[0]!r}, only others, "
                f"such as {names[0]!r}; use the same names in both"
            )
        owners: dict[str, str] = {}
        for stimulus, name in rows.items():
            if owners.setdefault(name, paths.get(stimulus, stimulus)) != paths.get(stimulus, stimulus):
                raise GpuqaError(
                    f"{self.files[0]}: {name!r} could be {owners[name]!r} or {stimulus!r}; name it in full"
                )
        return self.values.loc[list(rows.values())].set_axis(list(rows))

    def _match(self, names: list[str], stimulus: str, path: str) -> str | None:
        rules: tuple[Callable[[tuple[str, ...]], bool], ...] = (
            lambda parts: parts in (_parts(stimulus), _parts(path)),
            lambda parts: _ends_alike(parts, _parts(path)),
            lambda parts: _ends_alike(_parts_of_stem(parts), _parts(stimulus)),
            lambda parts: _ends_alike(parts, _parts_of_stem(_parts(path))),
        )
        for rule in rules:
            matches = [name for name in names if rule(_parts(name))]
            if len(matches) > 1:
                raise GpuqaError(
                    f"{self.files[0]}: {matches[0]!r} and {matches[1]!r} could both be the stimulus "
                    f"{stimulus!r}; name the stimulus in full, or keep one"
                )
            if matches:
                return matches[0]
        return None


def _parts(name: str) -> tuple[str, ...]:
    """A name as the parts of a path, written with either kind of slash."""
    return tuple(part for part in PureWindowsPath(label_key(name)).parts if part != "..") or (name,)


def _parts_of_stem(parts: tuple[str, ...]) -> tuple[str, ...]:
    return (*parts[:-1], _SUFFIX.sub("", parts[-1]))


def _ends_alike(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    return all(one == other for one, other in zip(reversed(first), reversed(second), strict=False))


def read_objective(
    paths: Sequence[StrPath], *, metrics: Sequence[str] = (), options: TableOptions | None = None
) -> Objective:
    """Read the `metrics` (by default all) from CSV files, or their means from `compare`'s JSON files."""
    files, notes, offered = list(map(Path, paths)), list[str](), list[str]()
    parts = [
        _from_comparison(path, metrics, offered)
        if path.suffix.lower() == ".json"
        else _from_table(path, metrics, options, notes, offered)
        for path in files
    ]
    for name in metrics:  # Each need be in only one of the files.
        if column_key(name) not in map(column_key, offered):
            raise GpuqaError(f"{files[0]}: {unknown_name('column', name, dict.fromkeys(offered))}")
    values = pd.concat(parts).groupby(level=0, sort=False)
    clashes = values.nunique().max(axis=1) > 1
    if clashes.any():
        name = clashes.idxmax()
        raise GpuqaError(f"{files[0]}: {name!r} has several values of one metric; keep one row for it")
    return Objective(files, values.first(), notes)


def _from_table(
    path: Path, metrics: Sequence[str], options: TableOptions | None, notes: list[str], offered: list[str]
) -> pd.DataFrame:
    table = read_table(path, {*STIMULUS, *STIMULUS_PARTS, *_NAME}, options)
    named = stimulus_columns(table) or [table.require((*STIMULUS, *_NAME))]
    if len(set(shorter := stimulus_names(table, named[:1]))) == len(shorter) and table.holds_numbers(
        named[-1]
    ):
        named = named[:1]  # A bitrate beside names that differ anyway is a fact, not part of the name.
    named = with_conditions(table, named)
    wanted = [name for name in metrics if column_key(name) in map(column_key, table.names)]
    offered += table.names
    columns = {
        metric_name(table.names[column]): table.numbers(column)
        for column in (metric_columns(table, named, wanted) if wanted or not metrics else ())
    }
    values = pd.DataFrame(columns, index=stimulus_names(table, named))
    notes += table.notes
    return values


def _from_comparison(path: Path, metrics: Sequence[str], offered: list[str]) -> pd.DataFrame:
    kind = "the file that gpuqa compare --json wrote"
    document = read_document(path, kind, _COMPARE_FORMAT_VERSION)
    try:
        results = document["results"]
        means = [{name: pooled["mean"] for name, pooled in result["summary"].items()} for result in results]
        values = pd.DataFrame(
            means, index=[str(result["distorted"]["path"]) for result in results], dtype=float
        )
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise GpuqaError(f"{path}: does not hold the results of a comparison; give {kind}") from error
    if values.empty:
        raise GpuqaError(f"{path}: holds no scores; give {kind}")
    offered += list(values.columns)
    wanted = [
        name for key in dict.fromkeys(map(column_key, metrics)) for name in values if column_key(name) == key
    ]
    return values[wanted] if metrics else values
