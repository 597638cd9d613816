"""Putting a run's streams in the place of an earlier run's, and of nothing else."""

import csv
import re
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from gpuqa.core import INTERNAL, UNMARKED, StrPath, atomic_path, check_outputs, counted, file_digest
from gpuqa.rdmodels.streams import STREAM_FOLDERS

_STREAM_COLUMNS = ["name", "model", "updater", "stream", "target_kbps"]
_SUMMARY_COLUMNS = ["name", "bitrate_error", "frame_error"]
_TIME_SLACK_SECONDS = 2  # Copying a folder gives its files new times, in any order.


def check_streams(folder: Path, paths: Iterable[Path], inputs: Sequence[StrPath]) -> None:
    """Refuse to write these streams over anything but an earlier run's."""
    written = set().union(*(_earlier_files(folder, loop) for loop in STREAM_FOLDERS))
    check_outputs(((path, INTERNAL if path in written else UNMARKED) for path in paths), inputs)


def replace_streams(folder: Path, staging: Path, inputs: Sequence[StrPath]) -> list[str]:
    """Remove the earlier streams with their tables, and move in those from `staging`. Gives notes."""
    new = {folder / path.relative_to(staging): path for path in staging.glob("*/*.m2v")}
    check_streams(folder, new, inputs)
    for loop, name in STREAM_FOLDERS.items():
        for path in _earlier_files(folder, loop):
            if not any(Path(video).exists() and path.samefile(video) for video in inputs):
                path.unlink()
        with suppress(OSError):  # Only if it is empty.
            (folder / name).rmdir()
    for final, staged in new.items():
        with atomic_path(final) as temporary:
            shutil.move(staged, temporary)
    others = {name: set((folder / name).glob("*.m2v")) - new.keys() for name in STREAM_FOLDERS.values()}
    return [
        f"{folder / name}: also holds {counted(len(paths), 'stream')} that this run did not make, "
        f"such as {min(paths).name}"
        for name, paths in others.items()
        if paths
    ]


def _earlier_files(folder: Path, loop: str) -> set[Path]:
    """A loop's tables, and the streams that they list, unless someone has changed those since."""
    table, summary = folder / f"{loop}.csv", folder / f"{loop}_summary.csv"
    rows = _rows(table, _STREAM_COLUMNS)
    files = {
        path for path, written in ((table, rows), (summary, _rows(summary, _SUMMARY_COLUMNS))) if written
    }
    for row in rows:
        path = folder / row["stream"]
        if re.fullmatch(rf"{STREAM_FOLDERS[loop]}/[\w.+-]+\.m2v", row["stream"]) and path.is_file():
            if "sha256" in row:
                unchanged = file_digest(path) == row["sha256"]
            else:  # gpuqa 0.1.0 kept no digests, but wrote the table last.
                unchanged = path.stat().st_mtime <= table.stat().st_mtime + _TIME_SLACK_SECONDS
            files |= {path} if unchanged else set()
    return files


def _rows(path: Path, first_columns: list[str]) -> list[dict[str, str]]:
    """None, unless the table is one of ours."""
    with suppress(OSError, ValueError, csv.Error), path.open(encoding="utf-8", newline="") as file:
        reader = csv.DictReader(file, restval="")
        if (reader.fieldnames or [])[: len(first_columns)] == first_columns:
            return list(reader)
    return []
