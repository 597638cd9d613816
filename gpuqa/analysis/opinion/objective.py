"""Metric values of the stimuli, from a table or from the JSON of `gpuqa compare`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import pandas as pd

from gpuqa.analysis.bdrate.compare_json import read_encode_table
from gpuqa.analysis.global_scores import capped_column, global_column
from gpuqa.analysis.opinion.columns import STIMULUS, STIMULUS_PARTS, stimulus_columns
from gpuqa.analysis.opinion.conditions import with_conditions
from gpuqa.analysis.tables.documents import COMPARISON_FACTS
from gpuqa.analysis.tables.metric_columns import metric_columns, metric_name
from gpuqa.analysis.tables.names import column_key, label_key, without_suffix
from gpuqa.analysis.tables.reader import TableOptions, read_table
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError, StrPath, listed, unknown_name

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
        found = {stimulus: self._match(stimulus, paths.get(stimulus, stimulus)) for stimulus in stimuli}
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

    @cached_property
    def _indexes(self) -> tuple["_PathIndex", "_PathIndex"]:
        paths = {name: _parts(name) for name in self.values.index}
        return _PathIndex(paths), _PathIndex({name: _parts_of_stem(parts) for name, parts in paths.items()})

    def _match(self, stimulus: str, path: str) -> str | None:
        paths, stems = self._indexes
        for matches in (
            paths.equal(_parts(stimulus), _parts(path)),
            paths.ending_alike(_parts(path)),
            stems.ending_alike(_parts(stimulus)),
            paths.ending_alike(_parts_of_stem(_parts(path))),
        ):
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


class _PathIndex:
    """Finds names by their paths, whole or by their last parts."""

    def __init__(self, paths: Mapping[str, tuple[str, ...]]) -> None:
        self._whole: dict[tuple[str, ...], list[str]] = {}
        self._ends: dict[tuple[str, ...], list[str]] = {}
        for name, parts in paths.items():
            self._whole.setdefault(parts, []).append(name)
            for end in self._shorter(parts):
                self._ends.setdefault(end, []).append(name)

    @staticmethod
    def _shorter(parts: tuple[str, ...]) -> list[tuple[str, ...]]:
        return [parts[start:] for start in range(1, len(parts))]

    def equal(self, *paths: tuple[str, ...]) -> list[str]:
        return [name for parts in dict.fromkeys(paths) for name in self._whole.get(parts, ())]

    def ending_alike(self, parts: tuple[str, ...]) -> list[str]:
        return self.equal(parts, *self._shorter(parts)) + self._ends.get(parts, [])


def read_objective(
    paths: Sequence[StrPath], *, metrics: Sequence[str] = (), options: TableOptions | None = None
) -> Objective:
    """Read the `metrics` (by default all) from tables, or their means from `compare`'s JSON files."""
    files, notes, offered = list(map(Path, paths)), list[str](), list[str]()
    parts = [_from_table(path, metrics, options or TableOptions(), notes, offered) for path in files]
    for name in metrics:  # Each need be in only one of the files.
        if column_key(name) not in map(column_key, offered):
            raise GpuqaError(f"{files[0]}: {unknown_name('column', name, dict.fromkeys(offered))}")
    values = _past_the_cap(parts, notes).groupby(level=0, sort=False)
    clashes = values.nunique().max(axis=1) > 1
    if clashes.any():
        name = clashes.idxmax()
        raise GpuqaError(
            f"{files[0]}: {name!r} has several values of one metric; keep one row for it, "
            "or name the columns that tell the rows apart with --column stimulus=NAME,NAME"
        )
    return Objective(files, values.first(), notes)


class _Values(NamedTuple):
    means: pd.DataFrame
    global_scores: pd.DataFrame  # Of those metrics that have one.
    lifted: set[str]  # The metrics whose mean is lifted by frames at the cap, for some stimulus.


def _past_the_cap(parts: Sequence[_Values], notes: list[str]) -> pd.DataFrame:
    """The means, but `global` for every stimulus where frames at the cap lift the mean of any."""
    values = pd.concat(part.means for part in parts)
    lifted = [name for name in values if any(name in part.lifted for part in parts)]
    for name in lifted:
        values[name] = pd.concat(part.global_scores for part in parts)[name].to_numpy()
    if lifted:
        notes.append(
            f"frames at the cap, such as black ones, lift the mean of {listed(lifted)}, so the correlations "
            "use global, the score of the error averaged over frames"
        )
    return values


def _from_table(
    path: Path, metrics: Sequence[str], options: TableOptions, notes: list[str], offered: list[str]
) -> _Values:
    table = read_table(path, {*STIMULUS, *STIMULUS_PARTS, *_NAME}, options)
    wanted = [name for name in metrics if column_key(name) in map(column_key, table.names)]
    offered += table.names
    if tuple(table.names[: len(COMPARISON_FACTS)]) == COMPARISON_FACTS:
        namings = [table.cells(0)]
        every = table.names[len(COMPARISON_FACTS) :]
        columns = metric_columns(table, [0], wanted or every) if wanted or not metrics else []
        if path.is_file():  # The same columns, and then those on capped frames.
            table = read_encode_table(path, options)
    else:
        named, *others = _naming_columns(table, options.columns.get("stimulus", ()))
        namings = [
            table.joined(named),
            *(names for other in others if _are_unique(names := table.joined(other))),
        ]
        opinions = [] if wanted else table.role("mos", ["mos"])  # They would agree with themselves.
        columns = metric_columns(table, [*named, *opinions], wanted) if wanted or not metrics else []
    values = {metric_name(table.names[column]): table.numbers(column) for column in columns}
    notes += table.notes
    global_scores, lifted = {}, set()
    for name in values:
        capped, score = table.named(capped_column(name)), table.named(global_column(name))
        if score is not None:
            global_scores[name] = table.numbers(score)
            lifted |= {name} if capped is not None and (table.numbers(capped) > 0).any() else set()
    means, scores = (
        pd.concat(pd.DataFrame(own, index=names) for names in namings) for own in (values, global_scores)
    )
    return _Values(means, scores, lifted)


def _naming_columns(table: UserTable, by_hand: Sequence[str]) -> list[list[int]]:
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
