"""Gathering a panel's votes from its files, with blind names turned back into real ones."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from gpuqa.analysis.opinion.documents import check_version
from gpuqa.analysis.opinion.key import FORMAT_VERSION, KEY_NAME, RATINGS, StudyKey, keys_near, read_key
from gpuqa.analysis.opinion.layouts import (
    DEFAULT_SCALES,
    KNOWN,
    Scale,
    protocol_of,
    read_choices,
    read_ratings,
)
from gpuqa.analysis.tables import Table, TableOptions, label_key, read_table
from gpuqa.core.errors import GpuqaError
from gpuqa.core.outputs import StrPath

_NAME_COLUMNS = ("stimulus", "left", "right")
_PLAYBACK_LIMITS = {
    "dropped_percent": (5, "the browser dropped over 5% of the frames"),
    "lag_frames": (2, "the two clips were over 2 frames out of step"),
}


@dataclass
class Panel:
    """`votes` is as `read_ratings` or `read_choices` gives it. `paths` has the clips' files, if known."""

    protocol: str
    scale: Scale | None
    votes: pd.DataFrame = field(default_factory=pd.DataFrame)
    paths: dict[str, str] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    keys: dict[Path, StudyKey] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_panel(
    paths: Sequence[StrPath],
    *,
    keys: Sequence[StrPath] = (),
    scale: tuple[float, float] | None = None,
    options: TableOptions | None = None,
) -> Panel:
    """Read viewers' files, folders of them, or a lab's own tables. A study's key is found if it is near."""
    files = _list_files(paths)
    tables = [read_table(path, KNOWN, options) for path in files]
    for table in tables:
        if (column := table.find(["format_version"])) is not None:
            check_version(table.path, np.nanmax(table.numbers(column), initial=0), FORMAT_VERSION)
    protocol = protocol_of(tables[0])
    panel = Panel(protocol, Scale(*scale) if scale else DEFAULT_SCALES.get(protocol), files=files)
    panel.keys = {Path(path): read_key(Path(path)) for path in keys}
    votes = pd.concat([_read_votes(table, panel) for table in tables], ignore_index=True)
    panel.votes = _unblind(_drop_copies(votes, panel), panel)
    for names in (["viewer"], [name for name in _NAME_COLUMNS if name in votes]):
        _unify_spellings(panel.votes, names)
    return panel


def _list_files(paths: Sequence[StrPath]) -> list[Path]:
    files: dict[Path, Path] = {}
    for path in map(Path, paths):
        found = [path]
        if path.is_dir():
            found = sorted(file for file in path.glob("[!.]*") if file.suffix.lower() == ".csv")
        if not found and (path / KEY_NAME).is_file() and (path / RATINGS).is_dir():
            found = _list_files([path / RATINGS])
        if not found:
            raise GpuqaError(f"{path}: holds no CSV file; put the viewers' files there")
        files.update({file.resolve(): file for file in found})
    if not files:
        raise GpuqaError("no ratings are given; name a CSV file, or a folder of them")
    return list(files.values())


def _read_votes(table: Table, panel: Panel) -> pd.DataFrame:
    if (protocol := protocol_of(table)) != panel.protocol:
        raise GpuqaError(
            f"{table.path}: is from a {protocol} test, but {panel.files[0]} is from a {panel.protocol} test; "
            "analyse them apart"
        )
    if protocol == "pairs":
        votes = read_choices(table)
    else:
        votes = read_ratings(table, protocol, panel.scale or DEFAULT_SCALES[protocol])
    votes = votes.assign(study="", session="", trial="")
    if all(table.find([name]) is not None for name in ("format_version", "study", "session", "trial")):
        for name in ("study", "session", "trial"):
            votes[name] = table.labels(table.require([name]))
        _check_blind_names(table, votes, panel)
        _check_playback(table, votes, panel)
    panel.notes += table.notes
    return votes


def _find_key(table: Table, study: str, panel: Panel) -> StudyKey:
    for path in [*panel.keys, *keys_near(table.path)]:
        key = panel.keys.get(path) or read_key(path)
        if key.study == study:
            return panel.keys.setdefault(path, key)
    raise GpuqaError(
        f"{table.path}: has blind names, and the key of its study {study} is not at hand; "
        f"give that study's {KEY_NAME} with --key"
    )


def _check_blind_names(table: Table, votes: pd.DataFrame, panel: Panel) -> None:
    for study, rows in votes.groupby("study"):
        blind = [stimulus.blind for stimulus in _find_key(table, study, panel).stimuli]
        for name in (name for name in _NAME_COLUMNS if name in votes):
            for row in rows.index[~rows[name].isin(blind)]:
                problem = f"{votes[name][row]!r} is not in the study's key; restore the file as it was saved"
                raise table.error(row, table.require([name]), problem)


def _check_playback(table: Table, votes: pd.DataFrame, panel: Panel) -> None:
    for name, (limit, fault) in _PLAYBACK_LIMITS.items():
        if (column := table.find([name])) is not None:
            for viewer, trials in votes[table.numbers(column) > limit].groupby("viewer")["trial"]:
                panel.warnings.append(f"for {viewer}, {fault} in {trials.nunique()} of the trials")


def _drop_copies(votes: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """A viewer's file saved twice must not count twice."""
    identity = [name for name in ("study", "session", "trial", "time_s") if name in votes]
    copies = votes.duplicated(identity) & (votes["session"] != "")
    for viewer in votes.loc[copies, "viewer"].unique():
        panel.notes.append(f"the session of {viewer} is given more than once, and counts once")
    return votes[~copies]


def _real_names(keys: Sequence[StudyKey], panel: Panel) -> dict[str, str]:
    """By blind name. Across studies, only its path says whether a clip is one that is already known."""
    stimuli = [stimulus for key in keys for stimulus in key.stimuli]
    folders = zip(*(Path(stimulus.path).parent.parts for stimulus in stimuli), strict=False)
    shared = list(takewhile(lambda level: len(set(level)) == 1, folders))
    names = {}
    for stimulus in stimuli:
        name = str(Path(*Path(stimulus.path).parts[len(shared) :])) if keys[1:] else stimulus.name
        names[stimulus.blind], panel.paths[name] = name, stimulus.path
    if len(panel.paths) < len(names):
        panel.notes.append("some files are in more than one study, and their votes are pooled")
    return names


def _unblind(votes: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    studies = set(votes["study"])
    keys = {key.study: key for key in panel.keys.values() if key.study in studies}
    names = _real_names(list(keys.values()), panel)
    places = {blind: place for place, blind in enumerate(names)}
    columns = [name for name in _NAME_COLUMNS if name in votes]
    votes = votes.sort_values(columns[0], key=lambda blind: blind.map(places), kind="stable")
    return votes.replace(dict.fromkeys(columns, names)).drop(columns=["study", "session", "trial"])


def _unify_spellings(votes: pd.DataFrame, columns: Sequence[str]) -> None:
    """Names are read alike across files and across the two sides of a pair, as they are within a column."""
    first: dict[str, str] = {}
    for column in columns:
        spelling = {name: first.setdefault(label_key(name), name) for name in votes[column].unique()}
        votes[column] = votes[column].map(spelling)
