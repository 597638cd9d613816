"""Gathering a panel's votes from its files, with blind names turned back into real ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from gpuqa.analysis.opinion.choices import read_choices
from gpuqa.analysis.opinion.columns import KNOWN, RATING, ROLES, VIEWER
from gpuqa.analysis.opinion.key import FORMAT_VERSION, KEY_NAME, RATINGS, StudyKey, keys_near, read_key
from gpuqa.analysis.opinion.layouts import protocol_of, read_ratings
from gpuqa.analysis.opinion.limits import check_size
from gpuqa.analysis.opinion.scale import DEFAULT_SCALES, Scale
from gpuqa.analysis.opinion.viewers import tell_namesakes_apart, without_copied_files, without_copied_sessions
from gpuqa.analysis.tables.by_hand import FILE_COLUMN, apply_options, file_labels
from gpuqa.analysis.tables.documents import check_version
from gpuqa.analysis.tables.names import unify_spellings
from gpuqa.analysis.tables.reader import TableOptions, read_table
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError, StrPath

_NAME_COLUMNS = ("stimulus", "left", "right")
_PLAYBACK_LIMITS = {
    "dropped_percent": (5, "the browser dropped over 5% of the frames"),
    "lag_frames": (2, "the two clips were over 2 frames out of sync"),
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
    where: Mapping[str, str] | None = None,
    options: TableOptions | None = None,
) -> Panel:
    """Read viewers' files, folders of them, or a lab's own tables. A study's key is found if it is near."""
    files, options, notes = _list_files(paths), options or TableOptions(), list[str]()
    tables = [read_table(path, KNOWN, options, bare=True) for path in files]
    for table in tables:
        if (column := table.find(["format_version"])) is not None:
            check_version(table.path, np.nanmax(table.numbers(column), initial=0), FORMAT_VERSION)
    by_file = [role for role, names in options.columns.items() if FILE_COLUMN in names]
    tables = tables if by_file else without_copied_files(tables, notes)
    tables = apply_options(tables, _about_columns(options), ROLES, where or {})
    protocol = protocol_of(tables[0])
    panel = Panel(
        protocol, Scale(*scale) if scale else DEFAULT_SCALES.get(protocol), files=files, notes=notes
    )
    panel.keys = {Path(path): read_key(Path(path)) for path in keys}
    labels = dict(zip(files, file_labels(files), strict=True))
    parts, total = [], 0
    for table in tables:
        parts.append(_read_votes(table, panel, options.rows, dict.fromkeys(by_file, labels[table.path])))
        check_size(table.path, "votes", total := total + len(parts[-1]))
        table.rows, table.lines = [], []  # The cells take more memory than the votes.
    votes, has_viewers = pd.concat(parts, ignore_index=True), all("viewer" in part for part in parts)
    parts.clear()
    _check_names(files[0], votes)
    if "weight" in votes:
        votes["weight"] = votes["weight"].fillna(1)
    if not has_viewers:
        panel.votes = _check_means(votes)
        return panel
    if FILE_COLUMN in options.ignore:
        votes["file"] = str(files[0])
    votes = _unblind(without_copied_sessions(votes, notes), panel)
    for names in (
        ["viewer"],
        ["group"] * ("group" in votes),
        [name for name in _NAME_COLUMNS if name in votes],
    ):
        unify_spellings(votes, names)
    if "session" not in options.ignore:
        votes["viewer"] = tell_namesakes_apart(votes, notes)
    panel.votes = votes.drop(columns=["study", "session", "trial", "file", "turn"])
    return panel


def _check_names(path: Path, votes: pd.DataFrame) -> None:
    for what, columns in (("stimuli", _NAME_COLUMNS), ("viewers", ["viewer"])):
        for name in votes.columns.intersection(columns):
            keys = [name, "group"] if what == "stimuli" and "group" in votes else [name]
            check_size(path, what, len(votes[keys].drop_duplicates()))


def _about_columns(options: TableOptions) -> TableOptions:
    """The options without what they say of files and sessions, which need be no columns."""
    columns = {
        role: [name for name in names if name != FILE_COLUMN] for role, names in options.columns.items()
    }
    ignore = [name for name in options.ignore if name not in (FILE_COLUMN, "session")]
    return replace(options, columns={role: names for role, names in columns.items() if names}, ignore=ignore)


def _check_means(means: pd.DataFrame) -> pd.DataFrame:
    if "viewer" in means:
        file = means["file"][means["viewer"].isna()].iloc[0]
        raise GpuqaError(f"{file}: names no viewers, and other files do; analyse them separately")
    unify_spellings(means, ["stimulus"])
    for row in means[means.duplicated("stimulus")].itertuples():
        raise GpuqaError(
            f"{row.file}: {row.stimulus!r} has a second mean score; name the columns that tell the two "
            f"apart with --column stimulus=NAME,NAME, where {FILE_COLUMN} means the file name"
        )
    return means


def _list_files(paths: Sequence[StrPath]) -> list[Path]:
    files: dict[Path, Path] = {}
    for path in map(Path, paths):
        found = [path]
        if path.is_dir():
            found = sorted(file for file in path.glob("[!.]*") if file.suffix.lower() == ".csv")
            found += sorted(path.glob("[!.~]*.xlsx"))  # Excel's lock files start with a tilde.
        if not found and (path / KEY_NAME).is_file() and (path / RATINGS).is_dir():
            found = _list_files([path / RATINGS])
        if not found:
            raise GpuqaError(f"{path}: holds no CSV file; put the viewers' files there")
        files.update({file.resolve(): file for file in found})
    if not files:
        raise GpuqaError("no ratings are given; name a CSV file, or a folder of them")
    return list(files.values())


def _read_votes(table: UserTable, panel: Panel, rows: str | None, by_file: Mapping[str, str]) -> pd.DataFrame:
    """`by_file` has the file's name for each role in which it takes part."""
    if "viewer" in by_file and table.role("rating", RATING) and not table.role("viewer", VIEWER):
        table.add("viewer", [by_file["viewer"]] * len(table.rows))
        by_file = {role: label for role, label in by_file.items() if role != "viewer"}
    if (protocol := protocol_of(table)) != panel.protocol:
        raise GpuqaError(
            f"{table.path}: is from a {protocol} test, but {panel.files[0]} is from a {panel.protocol} "
            "test; analyse them separately"
        )
    if protocol == "pairs":
        votes = read_choices(table)
    else:
        votes = read_ratings(table, protocol, panel.scale or DEFAULT_SCALES[protocol], rows)
    for role, label in by_file.items():
        if (name := "group" if role == "stimulus" and protocol == "pairs" else role) in votes:
            votes[name] = (f"{label} " + votes[name]).str.strip()
    votes = votes.assign(study="", session="", trial="", file=str(table.path), turn=votes.get("turn", 0))
    if all(table.find([name]) is not None for name in ("format_version", "study", "session", "trial")):
        for name in ("study", "session", "trial"):
            votes[name] = table.labels(table.require([name]))
        _check_blind_names(table, votes, panel)
        _check_playback(table, votes, panel)
    panel.notes += table.notes
    return votes


def _find_key(table: UserTable, study: str, panel: Panel) -> StudyKey:
    for path in [*panel.keys, *keys_near(table.path)]:
        key = panel.keys.get(path) or read_key(path)
        if key.study == study:
            return panel.keys.setdefault(path, key)
    raise GpuqaError(
        f"{table.path}: has anonymised clip names, and the key of its study {study} was not found; give "
        f"that study's {KEY_NAME} with --key"
    )


def _check_blind_names(table: UserTable, votes: pd.DataFrame, panel: Panel) -> None:
    for study, rows in votes.groupby("study"):
        blind = [stimulus.blind for stimulus in _find_key(table, study, panel).stimuli]
        for name in (name for name in _NAME_COLUMNS if name in votes):
            for row in rows.index[~rows[name].isin(blind)]:
                problem = f"{votes[name][row]!r} is not in the study's key; restore the file as it was saved"
                raise table.error(row, table.require([name]), problem)


def _check_playback(table: UserTable, votes: pd.DataFrame, panel: Panel) -> None:
    for name, (limit, fault) in _PLAYBACK_LIMITS.items():
        if (column := table.find([name])) is not None:
            for viewer, trials in votes[table.numbers(column) > limit].groupby("viewer")["trial"]:
                panel.warnings.append(
                    f"for {viewer}, {fault} in {trials.nunique()} of the trials; those votes count, so "
                    f"delete their rows from {table.path.name} if playback swayed them"
                )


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
    if not keys:
        return votes
    names = _real_names(list(keys.values()), panel)
    places = {blind: place for place, blind in enumerate(names)}
    columns = [name for name in _NAME_COLUMNS if name in votes]
    votes = votes.sort_values(columns[0], key=lambda blind: blind.map(places), kind="stable")
    return votes.replace(dict.fromkeys(columns, names))
