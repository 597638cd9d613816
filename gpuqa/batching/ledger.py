"""The pairs that a folder already holds, so that a batch goes on where it stopped."""

import hashlib
import json
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gpuqa.batching.pairs import FilePair
from gpuqa.batching.results import PairResult
from gpuqa.core.databases import LOCAL_OUT, error_code, lacks_locks
from gpuqa.core.errors import GpuqaError
from gpuqa.core.version import PIPELINE_VERSION

LEDGER_NAME, FRAMES_FOLDER = "batch.sqlite", "frames"
FORMAT_VERSION = 2

# What makes each version from the one before.
_MIGRATIONS = {
    1: "CREATE TABLE IF NOT EXISTS pairs (frames_file TEXT PRIMARY KEY, inputs TEXT, result TEXT);",
    2: "ALTER TABLE pairs ADD pipeline INTEGER DEFAULT 1;",
}


class StoredPair(NamedTuple):
    key: str
    pipeline: int
    result: PairResult


def frames_file(pair: FilePair) -> str:
    """Also the pair's key. It is the same from any working folder."""
    digest = hashlib.sha256(b"\0".join(os.fsencode(os.path.abspath(each)) for each in pair))  # noqa: PTH100
    stem = re.sub(r"[^\w.-]", "_", Path(pair.distorted).stem, flags=re.ASCII).lstrip(".-")
    return f"{FRAMES_FOLDER}/{stem[:100]}-{digest.hexdigest()[:12]}.csv"


class Ledger:
    def __init__(self, connection: sqlite3.Connection, folder: Path) -> None:
        self._connection, self._folder = connection, folder

    def find(self, pair: FilePair) -> StoredPair | None:
        """Its latest result, under any options, if the per-frame scores are still there."""
        name = frames_file(pair)
        query = "SELECT inputs, pipeline, result FROM pairs WHERE frames_file = ?"
        row = self._connection.execute(query, (name,)).fetchone()
        if not (row and (self._folder / name).is_file()):
            return None
        return StoredPair(row[0], row[1], replace(PairResult(**json.loads(row[2])), **pair._asdict()))

    def forget(self, pair: FilePair) -> None:
        """Just before its per-frame scores are replaced, so that a kill cannot leave them mismatched."""
        with self._connection:
            self._connection.execute("DELETE FROM pairs WHERE frames_file = ?", (frames_file(pair),))

    def add(self, result: PairResult, key: str) -> None:
        row = result.frames_file, key, json.dumps(vars(result)), PIPELINE_VERSION
        with self._connection:
            self._connection.execute("INSERT OR REPLACE INTO pairs VALUES (?, ?, ?, ?)", row)


@contextmanager
def open_ledger(folder: Path) -> Iterator[Ledger]:
    """It stays locked for the block, against a second batch in the same folder."""
    path = folder / LEDGER_NAME
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with closing(sqlite3.connect(path, timeout=0)) as connection:
            connection.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL"
            )
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version > FORMAT_VERSION:
                raise GpuqaError(f"{path}: is from a newer gpuqa; upgrade, or choose another --out")
            steps = "".join(_MIGRATIONS[step] for step in range(version + 1, FORMAT_VERSION + 1))
            connection.executescript(f"BEGIN; {steps} PRAGMA user_version = {FORMAT_VERSION}; COMMIT")
            yield Ledger(connection, folder)
    except sqlite3.Error as error:
        raise _refusal(error, path) from None


def _refusal(error: sqlite3.Error, path: Path) -> GpuqaError:
    folder = path.parent
    if lacks_locks(error):
        return GpuqaError(f"{folder}: {LOCAL_OUT}")
    if error_code(error) == sqlite3.SQLITE_BUSY:
        return GpuqaError(
            f"{folder}: another batch is writing there, or its file system has no locks; wait, or give "
            "another --out, on a local disk"
        )
    is_damaged = error_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    remedy = "delete it to score anew" if is_damaged else "check the free space and its permissions"
    return GpuqaError(f"{path}: cannot be used ({error}); {remedy}")
