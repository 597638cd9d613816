"""Points that are measured again because a program or a file behind them changed."""

import json
import sqlite3
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from gpuqa.core import counted, listed
from gpuqa.experiment.store.database import KEY, KEY_TYPES, read_table
from gpuqa.points import canonical_text

_PARTS = ["input", "setting", "metric"]


class _Part(NamedTuple):
    asked: str  # What the experiment says of it.
    versions: dict[str, Any]  # Of the code and the files behind that, by their names in a note.


def changed_notes(
    connection: sqlite3.Connection, part_ids: Mapping[str, int], missing: pd.DataFrame, metric_ids: list[int]
) -> list[str]:
    """`missing` has the keys of the points to measure."""
    parts = {part: _split(text) for text, part in part_ids.items()} if len(missing) else {}
    firsts: dict[str, int] = {}
    kinds = {part: firsts.setdefault(own.asked, part) for part, own in parts.items()}
    if len(firsts) == len(kinds):
        return []

    def with_kinds(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(**{f"{name}_kind": table[name].map(kinds) for name in _PARTS})

    stored = read_table(connection, "SELECT input, setting, rate, metric FROM scores").astype(KEY_TYPES)
    wanted = missing.merge(pd.DataFrame({"metric": metric_ids}), how="cross")
    on, olds = ["rate", *(f"{name}_kind" for name in _PARTS)], [f"{name}_old" for name in _PARTS]
    found = with_kinds(wanted).merge(with_kinds(stored), on=on, suffixes=("", "_old"))
    found["changes"] = (found[_PARTS].to_numpy() != found[olds].to_numpy()).sum(axis=1)
    # Of several stored versions, the most similar and then the latest tells what changed.
    found = found.sort_values(["changes", *olds], ascending=[False, True, True, True])
    found = found.drop_duplicates([*KEY, "metric"], keep="last").query("changes > 0")
    causes = [
        thing
        for name, old_name in zip(_PARTS, olds, strict=True)
        for new, old in found[[name, old_name]].drop_duplicates().to_numpy()
        for thing in parts[new].versions | parts[old].versions
        if parts[new].versions.get(thing) != parts[old].versions.get(thing)
    ]
    points = counted(len(found.drop_duplicates(KEY)), "point")
    note = f"measured again: {points} stored with another or an unknown version of {listed(causes, most=9)}"
    return [note] if causes else []


def _split(description: str) -> _Part:
    facts = json.loads(description)

    def taken(*starts: str) -> dict[str, Any]:
        return {key: facts.pop(key) for key in list(facts) if key.startswith(starts)}

    versions: dict[str, Any] = {"a file that a filter reads": taken("filter file", "filter_files")}
    if "metric" in facts:
        code = facts["options"].pop("plug-in digest", None)
        versions[f"the metric {facts['metric']}"] = taken("version"), code
    elif "modification" in facts:
        versions[f"the modification {facts['modification'][0]}"] = (
            taken("plugin"),
            facts["modification"].pop(1),
        )
    elif "passes" in facts:
        name = f"the encoder {facts['encoder']}" if "encoder" in facts else "an encoder's program"
        versions[name] = taken("version", "stated_version", "revision", "plugin")
        versions["a file that an option names"] = taken("file ")
        versions["a decoder's program"] = facts["decoder"].pop() if "decoder" in facts else None
    return _Part(canonical_text(**facts), versions)
