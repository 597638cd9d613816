"""Who is who: two viewers of one name stay two, and one viewer's file saved twice counts once."""

from collections.abc import Sequence
from itertools import count

import pandas as pd

from gpuqa.analysis.tables.by_hand import FILE_COLUMN
from gpuqa.analysis.tables.names import label_key
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError


def without_copied_files(tables: Sequence[UserTable], notes: list[str]) -> list[UserTable]:
    """Leave out a lab's file whose rows are all in another. A study's files are known by their sessions."""
    if not tables[1:]:
        return list(tables)
    rows = [{hash((*table.names, *row)) for row in table.rows} for table in tables]
    kept = []
    for index, table in enumerate(tables):
        fuller = (
            other
            for other, own in enumerate(rows)
            if rows[index] < own or (rows[index] == own and other < index)
        )
        if table.find(["format_version"]) is None and (other := next(fuller, None)) is not None:
            notes.append(f"{table.path}: its rows are all in {tables[other].path}, and count once")
        else:
            kept.append(table)
    return kept


def without_copied_sessions(votes: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    identity = [name for name in ("study", "session", "trial", "time_s") if name in votes]
    if not (in_sessions := votes["session"] != "").any():
        return votes
    copies = votes.duplicated(identity) & in_sessions
    for viewer in votes.loc[copies, "viewer"].unique():
        notes.append(f"the session of {viewer} is given more than once, and counts once")
    return votes[~copies]


def tell_namesakes_apart(votes: pd.DataFrame, notes: list[str]) -> pd.Series:
    """Each vote's viewer. Sessions, files or rows of one name are one viewer only if they do not overlap."""
    viewers, stimulus = votes["viewer"].copy(), "stimulus" if "stimulus" in votes else "left"
    taken = set(map(label_key, viewers.unique()))
    panel_sizes = votes.groupby("file")["viewer"].nunique()
    # A session may lie in two files, if it was saved half way too.
    sittings = votes.assign(sitting=votes["session"].where(votes["session"] != "", votes["file"]))
    starts = sittings[["viewer", "study", "sitting", "turn"]].drop_duplicates()["viewer"]
    sittings = sittings[sittings["viewer"].isin(starts[starts.duplicated() & (starts != "")])]
    sittings = sittings.dropna(subset=["rating"] * ("rating" in votes)).sort_index()
    people: dict[
        str, dict[str, dict[tuple[str, str], str]]
    ] = {}  # By name: what each has seen, in which file.
    for (name, *_), own in sittings.groupby(["viewer", "study", "sitting", "turn"], sort=False):
        file, study = own["file"].iloc[0], own["study"].iloc[0]
        seen = {("stimulus", shown) for shown in own[stimulus]} | ({("study", study)} if study else set())
        namesakes = people.setdefault(name, {name: {}})
        person = next((label for label, earlier in namesakes.items() if not seen & earlier.keys()), None)
        if person is None:
            other = next(place for what, place in namesakes[name].items() if what in seen)
            if not study and other != file and max(panel_sizes[file], panel_sizes[other]) > 1:
                raise GpuqaError(
                    f"{file}: {name!r} rates a stimulus here and in {other}; give "
                    f"--column viewer={FILE_COLUMN} if each file has its own viewers, "
                    f"--column stimulus={FILE_COLUMN} if it has its own stimuli, "
                    f"or --ignore {FILE_COLUMN} if these are repeats"
                )
            person = next(
                label for number in count(2) if label_key(label := f"{name} ({number})") not in taken
            )
            taken.add(label_key(person))
            notes.append(
                f"{file}: another viewer is called {name} too, so this one is {person}; "
                "if they are one person, give --ignore session"
            )
        namesakes.setdefault(person, {}).update(dict.fromkeys(seen, file))
        viewers[own.index] = person
    return viewers
