"""The tables of the store, and opening it."""

import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from gpuqa.core import LOCAL_OUT, GpuqaError, error_code, lacks_locks

STORE_NAME = "results.sqlite"
FORMAT_VERSION = 3
KEY = ["input", "setting", "rate"]
KEY_TYPES = {"input": int, "setting": int, "rate": float}

_APPLICATION_ID = int.from_bytes(b"GPQA")
_ROWS_AT_ONCE = 50_000
_SECONDS_TO_WAIT_FOR_A_READER = 600
_SECONDS_FOR_EACH_TRY = 1

# A point's key is (input, setting, rate). `input`, `setting`, `metric` and `machine` are ids of `parts`. A
# part's description holds all that determines it, so a million points share a few thousand descriptions.
_TABLES = """
CREATE TABLE parts (id INTEGER PRIMARY KEY, description TEXT NOT NULL UNIQUE);
CREATE TABLE frame_counts (source TEXT PRIMARY KEY, frames INTEGER NOT NULL);
CREATE TABLE encodes (
    input INTEGER, setting INTEGER, rate REAL, stream_bytes INTEGER,
    bitrate_kbps REAL, frames INTEGER, encode_seconds REAL, timed INTEGER, machine INTEGER, note TEXT,
    frame_types BLOB, i_frames INTEGER, p_frames INTEGER, b_frames INTEGER,
    longest_gop INTEGER, longest_b_run INTEGER,
    PRIMARY KEY (input, setting, rate)) WITHOUT ROWID;
CREATE TABLE scores (
    metric INTEGER, input INTEGER, setting INTEGER, rate REAL, stream_bytes INTEGER,
    summary BLOB, per_frame BLOB,
    PRIMARY KEY (metric, input, setting, rate)) WITHOUT ROWID;
CREATE TABLE stills (
    input INTEGER, setting INTEGER, rate REAL, stream_bytes INTEGER,
    frame INTEGER, metric_column TEXT, value REAL, x INTEGER, y INTEGER, reference_png BLOB, decoded_png BLOB,
    PRIMARY KEY (input, setting, rate));

CREATE TABLE run (info TEXT NOT NULL);
CREATE TABLE plan_metrics (id INTEGER PRIMARY KEY, metric INTEGER);
CREATE TABLE plan_codecs (id INTEGER PRIMARY KEY, codec TEXT, preset TEXT, by_quality INTEGER);
CREATE TABLE plan_clips (
    id INTEGER PRIMARY KEY, use_case TEXT, sequence TEXT, analyzer TEXT, level INTEGER, axis REAL);
CREATE TABLE plan (
    id INTEGER PRIMARY KEY, codec INTEGER, clip INTEGER, input INTEGER, setting INTEGER, rate REAL);
CREATE TABLE failures (
    input INTEGER, setting INTEGER, rate REAL, error TEXT, PRIMARY KEY (input, setting, rate));
"""
# What makes each version from the one before. Only a run applies these: readers leave a store as it is.
_MIGRATIONS = {
    2: """
CREATE TABLE streams (
    input INTEGER, setting INTEGER, rate REAL, stream_bytes INTEGER, path TEXT, sha256 TEXT, stamp TEXT,
    PRIMARY KEY (input, setting, rate));
ALTER TABLE plan_clips ADD size TEXT;
ALTER TABLE plan ADD rate_kind INTEGER;
UPDATE plan SET rate_kind = (SELECT by_quality FROM plan_codecs WHERE plan_codecs.id = plan.codec);
""",
    # `outdated` lists the plan's points whose stored results wait for their replacement, and are not shown.
    3: """
ALTER TABLE encodes ADD pipeline INTEGER DEFAULT 1;
ALTER TABLE encodes ADD note_codes TEXT;
ALTER TABLE scores ADD pipeline INTEGER DEFAULT 1;
ALTER TABLE scores ADD pooled BLOB;
CREATE TABLE outdated (input INTEGER, setting INTEGER, rate REAL, PRIMARY KEY (input, setting, rate));
""",
}


class _Connection(sqlite3.Connection):
    """Waits for a lock in short tries, because SQLite's own wait cannot be ended by Ctrl-C.

    What writes starts with BEGIN EXCLUSIVE, so that only its first statement can find the store busy.
    """

    def execute(self, *arguments: Any) -> sqlite3.Cursor:
        return _patiently(super().execute, *arguments)

    def executescript(self, script: str) -> sqlite3.Cursor:
        return _patiently(super().executescript, script)


def _patiently(call: Callable[..., sqlite3.Cursor], *arguments: Any) -> sqlite3.Cursor:
    deadline = time.monotonic() + _SECONDS_TO_WAIT_FOR_A_READER
    while True:
        try:
            return call(*arguments)
        except sqlite3.OperationalError as error:
            if error_code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    with connection:
        connection.execute("BEGIN EXCLUSIVE")
        yield


@contextmanager
def open_store(directory: Path, *, create: bool = False) -> Iterator[sqlite3.Connection]:
    """A connection whose errors, while it is open, become one-line messages."""
    path = directory / STORE_NAME
    if not create and not has_store(directory):
        raise GpuqaError(f"{directory}: holds no {STORE_NAME}; give a folder that `gpuqa run --out` wrote")
    # Readers ask to write too, since only a writer can roll back what a killed run left half done. SQLite
    # falls back to reading where the file is protected.
    try:
        with closing(
            sqlite3.connect(path.absolute(), timeout=_SECONDS_FOR_EACH_TRY, factory=_Connection)
        ) as connection:
            _prepare(connection, path, create)
            yield connection
    except sqlite3.Error as error:
        cause = LOCAL_OUT if lacks_locks(error) else f"{error}; {_remedy(error)}"
        raise GpuqaError(f"{path}: {cause}") from error


def _remedy(error: sqlite3.Error) -> str:
    if error_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return "move it away, or use another folder"
    if error_code(error) == sqlite3.SQLITE_BUSY:
        return "close any program that has it open, or give an --out on a local disk"
    return "check the free space, then run again"


def has_store(directory: Path) -> bool:
    path = directory / STORE_NAME
    return path.is_file() and path.stat().st_size > 0


def _prepare(connection: sqlite3.Connection, path: Path, create: bool) -> None:
    def value_of(query: str) -> int:
        return connection.execute(query).fetchone()[0]

    if create and not value_of("SELECT count(*) FROM sqlite_master"):
        marks = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = 1;"
        connection.executescript(f"BEGIN EXCLUSIVE; {_TABLES} {marks} COMMIT;")
    if value_of("PRAGMA application_id") != _APPLICATION_ID:
        raise GpuqaError(f"{path}: is not a gpuqa store; move it away, or use another folder")
    if (version := format_version(connection)) > FORMAT_VERSION:
        raise GpuqaError(f"{path}: has format {version}, newer than {FORMAT_VERSION}; upgrade gpuqa")
    for step in range(version + 1, FORMAT_VERSION + 1) if create else ():
        script = f"BEGIN EXCLUSIVE; {_MIGRATIONS[step]} PRAGMA user_version = {step}; COMMIT;"
        connection.executescript(script)


def format_version(connection: sqlite3.Connection) -> int:
    return connection.execute("PRAGMA user_version").fetchone()[0]


def of_first_pipeline(connection: sqlite3.Connection, table: str) -> str:
    """A condition for the rows of `encodes` or `scores` that are from before `PIPELINE_VERSION` 2."""
    return f"{table}.pipeline = 1" if format_version(connection) > 2 else "TRUE"


def read_table(connection: sqlite3.Connection, query: str, parameters: Sequence[object] = ()) -> pd.DataFrame:
    """The result of a query, fetched in parts: a million rows as Python tuples would take gigabytes."""
    cursor = connection.execute(query, parameters)
    names = [column[0] for column in cursor.description]
    chunks = iter(lambda: cursor.fetchmany(_ROWS_AT_ONCE), [])
    tables = [pd.DataFrame.from_records(chunk, columns=names) for chunk in chunks]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=names, dtype=float)
