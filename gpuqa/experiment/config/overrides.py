"""Changing an experiment's keys from the command line, so that one file serves for any clips."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpuqa.core import GpuqaError, StrPath, as_text


def replace_clips(keys: dict[str, Any], clips: Sequence[StrPath]) -> None:
    """Each clip takes the keys of the file's first sequence, but for its path and name."""
    written = keys.get("sequences")
    first = written[0] if isinstance(written, list) and written and isinstance(written[0], dict) else {}
    shared = {key: value for key, value in first.items() if key != "name"}
    stems = [as_text(Path(clip).stem) for clip in clips]
    names = (
        stem if stems.count(stem) == 1 else as_text(str(clip))
        for clip, stem in zip(clips, stems, strict=True)
    )
    keys["sequences"] = [
        {**shared, "path": str(Path(clip).absolute()), "name": name}
        for clip, name in zip(clips, names, strict=True)
    ]


def apply_change(keys: dict[str, Any], change: str) -> None:
    """`change` is a line of TOML, as `grid.fraction=60`; text may go without quotes."""
    key, equals, value = change.partition("=")
    for line in (change, f"{key} = '{value.strip()}'") if equals else ():
        try:
            _merge(keys, tomllib.loads(as_text(line)))
        except tomllib.TOMLDecodeError:
            continue
        return
    raise GpuqaError(f"--set {change}: is not KEY=VALUE; write it as grid.fraction=60")


def _merge(table: dict[str, Any], changes: dict[str, Any]) -> None:
    """A change to a list of tables, such as `sequences`, is a change to each."""
    for key, change in changes.items():
        present = table.get(key)
        tables: list[Any] = present if isinstance(present, list) and present else [present]
        if isinstance(change, dict) and all(isinstance(table, dict) for table in tables):
            for entry in tables:
                _merge(entry, change)
        else:
            table[key] = change
