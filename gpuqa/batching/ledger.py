"""The pairs that a folder already holds, so that a batch goes on where it stopped."""

import hashlib
import json
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gpuqa.batching.pairs import FilePair
from gpuqa.batching.results import PairResult
from gpuqa.core import PIPELINE_VERSION
from gpuqa.jobs import open_results

LEDGER_NAME, FRAMES_FOLDER = "batch.sqlite", "frames"

_MIGRATIONS = (
    "CREATE TABLE IF NOT EXISTS pairs (frames_file TEXT PRIMARY KEY, inputs TEXT, result TEXT);",
    "ALTER TABLE pairs ADD pipeline INTEGER DEFAULT 1;",
)


class StoredPair(NamedTuple):
    key: str
    pipeline: int
    result: PairResult


def frames_file(pair: FilePair) -> str:
    """Also the pair's key. It is the same from any working folder."""
    digest = hashlib.sha256(b"\0".join(os.fsencode(os.path.abspath(path)) for path in pair))  # noqa: PTH100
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
    with open_results(folder / LEDGER_NAME, _MIGRATIONS) as connection:
        yield Ledger(connection, folder)
