"""The probes that a folder holds, so that a later search starts from them."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuqa.core import PIPELINE_VERSION
from gpuqa.jobs import open_results
from gpuqa.points import Measurement, PointTask
from gpuqa.scoring import first_pipeline

STORE_NAME = "probes.sqlite"

_MIGRATIONS = (
    "CREATE TABLE probes (key TEXT PRIMARY KEY, pipeline INTEGER, bitrate_kbps REAL, notes TEXT, per_frame "
    "BLOB);CREATE TABLE frame_counts (source TEXT PRIMARY KEY, frames INTEGER NOT NULL);",
)
# gpuqa 0.2.0 kept probes as the points of an experiment.
_OLD_NAME = "results.sqlite"
_OLD_PROBES = """
SELECT clip.description, codec.description, metric_part.description, rate, bitrate_kbps, note, per_frame
FROM encodes JOIN scores USING (input, setting, rate, stream_bytes)
JOIN parts AS clip ON clip.id = input JOIN parts AS codec ON codec.id = setting
JOIN parts AS metric_part ON metric_part.id = metric WHERE per_frame IS NOT NULL
"""


class Encode(NamedTuple):
    per_frame: dict[str, np.ndarray]
    bitrate_kbps: float
    seconds: float
    notes: list[str]


def _key(clip: str, setting: str, metric: str, rate: float) -> str:
    """From the descriptions of all that determines a probe."""
    return hashlib.sha256(json.dumps([clip, setting, metric, float(rate)]).encode()).hexdigest()


def _key_of(task: PointTask) -> str:
    return _key(task.clip.description, task.setting.description, task.scoring.descriptions[0], task.rate)


class ProbeStore:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self.frame_counts: dict[str, int] = dict(connection.execute("SELECT * FROM frame_counts"))
        self._doubts: dict[str, str] = {}  # By key: why a stored probe is not used.
        self._measured_again: list[str] = []

    @property
    def notes(self) -> list[str]:
        causes = self._measured_again
        return [first_pipeline.measured_again(len(causes), "probe", causes)] if causes else []

    def find(self, task: PointTask) -> Encode | None:
        query = "SELECT pipeline, bitrate_kbps, notes, per_frame FROM probes WHERE key = ?"
        if not (row := self._connection.execute(query, (_key_of(task),)).fetchone()):
            return None
        pipeline, bitrate_kbps, notes, per_frame = row[0], row[1], json.loads(row[2]), row[3]
        if pipeline < PIPELINE_VERSION:
            if doubt := _doubt(task, "; ".join(notes)):
                self._doubts[_key_of(task)] = doubt
                return None
            known = [*task.clip.source_notes, *task.scoring.notes]
            notes = [own for note in notes if (own := first_pipeline.own_part(note, known))]
        (columns,) = task.scoring.columns.values()
        table = np.frombuffer(per_frame, "<f4").reshape(len(columns), -1).astype(float)
        return Encode(dict(zip(columns, table, strict=True)), bitrate_kbps, task.clip.seconds, notes)

    def add(self, task: PointTask, measured: Measurement) -> Encode | None:
        key, per_frame = _key_of(task), measured.scores[0].per_frame
        assert per_frame is not None
        row = key, PIPELINE_VERSION, measured.bitrate_kbps, json.dumps(measured.notes), per_frame.tobytes()
        with self._connection:
            self._connection.execute("INSERT OR REPLACE INTO probes VALUES (?, ?, ?, ?, ?)", row)
            self._connection.executemany(
                "INSERT OR REPLACE INTO frame_counts VALUES (?, ?)", self.frame_counts.items()
            )
        self._measured_again += filter(None, [self._doubts.pop(key, "")])
        return self.find(task)


def _doubt(task: PointTask, notes: str) -> str:
    """Why the first pipeline may have got a probe wrong. Empty if it cannot have."""
    clip, encoder = task.clip, task.setting.encoder
    doubts = {
        first_pipeline.INTERLACED: clip.colour.interlaced and first_pipeline.was_resampled(notes),
        first_pipeline.TRANSPARENCY: clip.source and clip.source.is_transparent,
        first_pipeline.COLOUR: task.scoring.reads_colours_anew(clip),
        first_pipeline.BANNER: encoder and encoder.name == "libx265",
    }
    return first_pipeline.cause_in(notes) or next((cause for cause, applies in doubts.items() if applies), "")


@contextmanager
def open_probes(folder: Path) -> Iterator[ProbeStore]:
    """The folder stays locked for the block."""
    with open_results(folder / STORE_NAME, _MIGRATIONS) as connection:
        if (folder / _OLD_NAME).is_file():
            _copy_old_probes(folder / _OLD_NAME, connection)
        yield ProbeStore(connection)


def _copy_old_probes(path: Path, connection: sqlite3.Connection) -> None:
    """The old file stays as it is, and never replaces a newer probe."""
    with closing(sqlite3.connect(path)) as old, connection:
        for *described, bitrate_kbps, note, per_frame in old.execute(_OLD_PROBES):
            row = _key(*described), bitrate_kbps, json.dumps([note] if note else []), per_frame
            connection.execute("INSERT OR IGNORE INTO probes VALUES (?, 1, ?, ?, ?)", row)
        connection.executemany(
            "INSERT OR IGNORE INTO frame_counts VALUES (?, ?)", old.execute("SELECT * FROM frame_counts")
        )
