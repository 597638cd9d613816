"""Metric values of the stimuli, from a table or from the JSON of `gpuqa compare`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PureWindowsPath

import pandas as pd

from gpuqa.analysis.opinion.columns import STIMULUS, STIMULUS_PARTS, stimulus_columns
from gpuqa.analysis.opinion.conditions import with_conditions
from gpuqa.analysis.tables import Table, TableOptions, column_key, label_key, read_table
from gpuqa.analysis.tables.documents import COMPARISON_FACTS
from gpuqa.analysis.tables.metric_columns import metric_columns, metric_name
from gpuqa.analysis.tables.names import without_suffix
from gpuqa.core.errors import GpuqaError, unknown_name
from gpuqa.core.outputs import StrPath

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
                f"such as {names[0]!r}; use the same names in both, "
                "or name their columns with --column stimulus=NAME"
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


@lru_cache(maxsize=1 << 16)
def _parts(name: str) -> tuple[str, ...]:
    """A name as the parts of a path, written with either kind of slash."""
    return tuple(part for part in PureWindowsPath(label_key(name)).parts if part != "..") or (name,)


def _parts_of_stem(parts: tuple[str, ...]) -> tuple[str, ...]:
    return (*parts[:-1], without_suffix(parts[-1]))


def _ends_alike(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    return all(one == other for one, other in zip(reversed(first), reversed(second), strict=False))


def read_objective(
    paths: Sequence[StrPath], *, metrics: Sequence[str] = (), options: TableOptions | None = None
) -> Objective:
    """Read the `metrics` (by default all) from tables, or their means from `compare`'s JSON files."""
    files, notes, offered = list(map(Path, paths)), list[str](), list[str]()
    parts = [_from_table(path, metrics, options or TableOptions(), notes, offered) for path in files]
    for name in metrics:  # Each need be in only one of the files.
        if column_key(name) not in map(column_key, offered):
            raise GpuqaError(f"{files[0]}: {unknown_name('column', name, dict.fromkeys(offered))}")
    values = pd.concat(parts).groupby(level=0, sort=False)
    clashes = values.nunique().max(axis=1) > 1
    if clashes.any():
        name = clashes.idxmax()
        raise GpuqaError(
            f"{files[0]}: {name!r} has several values of one metric; keep one row for it, "
            "or name the columns that tell the rows apart with --column stimulus=NAME,NAME"
        )
    return Objective(files, values.first(), notes)


def _from_table(
    path: Path, metrics: Sequence[str], options: TableOptions, notes: list[str], offered: list[str]
) -> pd.DataFrame:
    table = read_table(path, {*STIMULUS, *STIMULUS_PARTS, *_NAME}, options)
    wanted = [name for name in metrics if column_key(name) in map(column_key, table.names)]
    offered += table.names
    if tuple(table.names[: len(COMPARISON_FACTS)]) == COMPARISON_FACTS:
        namings = [table.cells(0)]
        every = table.names[len(COMPARISON_FACTS) :]
        columns = metric_columns(table, [0], wanted or every) if wanted or not metrics else []
    else:
        named, *others = _naming_columns(table, options.columns.get("stimulus", ()))
        namings = [table.joined(named), *(names for one in others if _are_unique(names := table.joined(one)))]
        opinions = [] if wanted else table.role("mos", ["mos"])  # They would agree with themselves.
        columns = metric_columns(table, [*named, *opinions], wanted) if wanted or not metrics else []
    values = {metric_name(table.names[column]): table.numbers(column) for column in columns}
    notes += table.notes
    return pd.concat(pd.DataFrame(values, index=names) for names in namings)


def _naming_columns(table: Table, by_hand: Sequence[str]) -> list[list[int]]:
    """The ways in which a table names its rows: the ratings may use a file name, or a source and a codec."""
    if by_hand and all(table.named(name) is not None for name in by_hand):
        return [with_conditions(table, list(map(table.must_have, by_hand)))]
    whole = [column for key in (*STIMULUS, *_NAME) if (column := table.find([key])) is not None]
    table.ignored = set(whole)
    parts = stimulus_columns(table)
    if parts and _are_unique(table.joined(parts[:1])) and table.holds_numbers(parts[-1]):
        parts = parts[:1]  # A bitrate beside names that differ anyway is a fact, not part of the name.
    ways = [with_conditions(table, named) for named in (*([column] for column in whole), parts) if named]
    table.ignored = set()
    if not ways:
        raise table.lacks("stimulus")
    return [ways[0], *(way for way in ways[1:] if all(table.cells(way[0])))]


def _are_unique(names: Sequence[str]) -> bool:
    return len(set(names)) == len(names)
