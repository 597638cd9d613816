"""The pairs that a folder already holds, so that a batch goes on where it stopped."""

import hashlib
import json
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from gpuqa.batching.pairs import FilePair
from gpuqa.batching.results import PairResult
from gpuqa.core.errors import GpuqaError
from gpuqa.video.reading.opening import files_of

LEDGER_NAME, FRAMES_FOLDER = "batch.sqlite", "frames"
FORMAT_VERSION = 1


def fingerprint(path: str) -> str:
    """Changes when any file of an input is written or replaced. A hash would take longer than PSNR."""
    stamps = []
    with suppress(OSError, GpuqaError, ValueError):
        for status in map(Path.stat, files_of(path)):
            stamps.append((status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino))
    return hashlib.sha256(repr(stamps).encode()).hexdigest()


def frames_file(pair: FilePair) -> str:
    """Also the pair's key. It is the same from any working folder."""
    digest = hashlib.sha256(b"\0".join(os.fsencode(os.path.abspath(each)) for each in pair))  # noqa: PTH100
    stem = re.sub(r"[^\w.-]", "_", Path(pair.distorted).stem, flags=re.ASCII).lstrip(".-")
    return f"{FRAMES_FOLDER}/{stem[:100]}-{digest.hexdigest()[:12]}.csv"


class Ledger:
    def __init__(self, connection: sqlite3.Connection, folder: Path) -> None:
        self._connection, self._folder = connection, folder

    def find(self, pair: FilePair, inputs: str) -> PairResult | None:
        """Its result, if that was made from the same `inputs` and its per-frame scores are still there."""
        name = frames_file(pair)
        query = "SELECT result FROM pairs WHERE frames_file = ? AND inputs = ?"
        row = self._connection.execute(query, (name, inputs)).fetchone()
        if not (row and (self._folder / name).is_file()):
            return None
        return replace(PairResult(**json.loads(row[0])), **pair._asdict())

    def forget(self, pairs: list[FilePair]) -> None:
        """Before they are scored again, so that old scores never stand beside an error."""
        names = [frames_file(pair) for pair in pairs]
        with self._connection:
            self._connection.executemany("DELETE FROM pairs WHERE frames_file = ?", zip(names))
        for name in names:
            (self._folder / name).unlink(missing_ok=True)

    def add(self, result: PairResult, inputs: str) -> None:
        row = result.frames_file, inputs, json.dumps(vars(result))
        with self._connection:
            self._connection.execute("INSERT OR REPLACE INTO pairs VALUES (?, ?, ?)", row)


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
            connection.executescript(
                "CREATE TABLE IF NOT EXISTS pairs (frames_file TEXT PRIMARY KEY, inputs TEXT, result TEXT);"
                f"PRAGMA user_version = {FORMAT_VERSION}"
            )
            yield Ledger(connection, folder)
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise GpuqaError(
                f"{folder}: another batch is writing there; wait, or choose another --out"
            ) from None
        raise GpuqaError(
            f"{path}: cannot be used ({error}); check the disk, or delete it to score anew"
        ) from None
