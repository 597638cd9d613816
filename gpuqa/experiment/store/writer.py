"""Writing the store. Only the coordinator does, and only while it holds the folder's lock."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gpuqa.core import PIPELINE_VERSION, as_text
from gpuqa.experiment.planning.plan import RunPlan
from gpuqa.experiment.store.database import KEY, open_store, transaction
from gpuqa.experiment.store.kept_streams import Key, put_in_place
from gpuqa.experiment.store.ledger import Ledger
from gpuqa.jobs import Failure, lock_folder
from gpuqa.points import Measurement, Structure

_PLAN_TABLES = "run", "plan", "plan_metrics", "plan_codecs", "plan_clips", "failures", "outdated"
_AT_KEY = "(input, setting, rate) = (?, ?, ?)"

# A careful time outlives a later encode of the same stream, as when a metric is added.
_KEEPS_TIME = "timed AND NOT excluded.timed AND stream_bytes = excluded.stream_bytes"
_ENCODE_COLUMNS = (
    *("stream_bytes", "bitrate_kbps", "frames", "encode_seconds", "timed", "machine", "note"),
    *Structure._fields,
    *("pipeline", "note_codes"),
)
_SAVE_ENCODE = (
    f"INSERT INTO encodes VALUES (?, ?, ?{', ?' * len(_ENCODE_COLUMNS)}) ON CONFLICT (input, setting, rate) "
    f"DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in _ENCODE_COLUMNS)} "
    f"WHERE NOT ({_KEEPS_TIME})"
)
# What scoring finds of a stream, even where its time stands. A newer pipeline may count its bytes otherwise.
_SAVE_SCORING = (
    "UPDATE encodes SET (stream_bytes, bitrate_kbps, frames, note, note_codes, pipeline) = (?, ?, ?, ?, ?, "
    f"?) WHERE {_AT_KEY}"
)


@contextmanager
def open_writer(directory: Path, plan: RunPlan) -> Iterator["Writer"]:
    with lock_folder(directory), open_store(directory, create=True) as connection:
        yield Writer(connection, plan, directory)


class Writer:
    """Each call is one transaction."""

    def __init__(self, connection: sqlite3.Connection, plan: RunPlan, directory: Path) -> None:
        self._connection, self._plan, self._directory = connection, plan, directory
        self.ledger = Ledger(connection, plan, directory)
        self._inputs, self._settings, self._rates = (
            column.to_numpy() for _, column in self.ledger.keys.items()
        )
        self._machines: list[tuple[dict[str, Any], int]] = []
        self._outdated = set(self.ledger.outdated[KEY].itertuples(index=False, name=None))
        query = "SELECT DISTINCT metric FROM scores"
        self._stored_metrics = connection.execute(query).fetchall() if self._outdated else []

    def save_plan(self, frame_counts: Mapping[str, int]) -> None:
        """Make this plan the folder's current one. Points of earlier plans stay, for when they are wanted."""
        plan, ledger = self._plan, self.ledger
        codecs = ((codec.name, codec.preset, None) for codec in plan.codecs)  # `by_quality` is format 1's.
        clips = (
            (clip.use_case, clip.sequence, clip.analyzer, clip.clip.level, clip.axis, clip.clip.encoded_size)
            for clip in plan.clips
        )
        with transaction(self._connection):
            for table in _PLAN_TABLES:
                self._connection.execute(f"DELETE FROM {table}")
            self._insert("outdated", 3, self._outdated)
            self._insert("parts", 2, ((part, text) for text, part in ledger.part_ids.items()))
            self._insert("frame_counts", 2, frame_counts.items())
            self._insert("run", 1, [(json.dumps(plan.info, default=vars),)])
            self._insert("plan_metrics", 2, enumerate(ledger.metric_ids))
            self._insert("plan_codecs", 4, ((index, *row) for index, row in enumerate(codecs)))
            self._insert("plan_clips", 7, ((index, *row) for index, row in enumerate(clips)))
            rows = plan.points[["codec", "clip"]].join(ledger.keys).assign(kind=plan.rate_kinds(plan.points))
            self._insert("plan", 7, rows.itertuples(name=None))

    def save_points(self, outcomes: Iterable[tuple[int, bool, Measurement | Failure]]) -> None:
        """Each is a row of the plan, whether it was timed with care, and what came of it."""
        encodes, scorings, streams, scores, stills, failures = [], [], [], [], [], []
        with transaction(self._connection):
            for row, timed, result in outcomes:
                key = self._inputs.item(row), self._settings.item(row), self._rates.item(row)
                if isinstance(result, Failure):
                    failures.append((*key, as_text(result.message)))
                    continue
                stream = (*key, result.stream_bytes)
                if key in self._outdated:
                    self._drop_outdated(key)
                found = result.stream_bytes, result.bitrate_kbps, result.frames, *_noted(result)
                scorings.append((*found, PIPELINE_VERSION, *key))
                if result.from_kept_stream:
                    query = f"UPDATE streams SET stream_bytes = ? WHERE {_AT_KEY}"
                    self._connection.execute(query, (result.stream_bytes, *key))
                else:
                    encodes.append((*stream, *self._facts(result, timed)))
                if result.stream:
                    streams.append((*stream, *put_in_place(result.stream, self._directory, self._plan, row)))
                for metric, arrays in zip(self.ledger.metric_ids, result.scores, strict=True):
                    summary, by_frame, pooled = (
                        None if array is None else array.tobytes() for array in arrays
                    )
                    scores.append((metric, *stream, summary, by_frame, PIPELINE_VERSION, pooled))
                if result.still:
                    stills.append((*stream, *result.still))
            self._connection.executemany(_SAVE_ENCODE, encodes)
            self._connection.executemany(_SAVE_SCORING, scorings)
            self._insert("streams", 7, streams)
            self._insert("scores", 9, scores)
            self._insert("stills", 11, stills)
            self._insert("failures", 4, failures)

    def _drop_outdated(self, key: Key) -> None:
        """With its scores under other metrics, which would otherwise pass for as good as the new ones."""
        query = f"DELETE FROM scores WHERE metric = ? AND {_AT_KEY} AND pipeline < {PIPELINE_VERSION}"
        self._connection.executemany(query, ((*metric, *key) for metric in self._stored_metrics))
        for table in ("outdated", "stills"):
            self._connection.execute(f"DELETE FROM {table} WHERE {_AT_KEY}", key)

    def _facts(self, result: Measurement, timed: bool) -> tuple[object, ...]:
        machine, (note, codes) = self._machine_id(result.machine), _noted(result)
        return (
            result.bitrate_kbps,
            result.frames,
            result.encode_seconds,
            timed,
            machine,
            note,
            *result.structure,
            PIPELINE_VERSION,
            codes,
        )

    def _machine_id(self, machine: dict[str, Any]) -> int:
        for known, part in self._machines:
            if known == machine:
                return part
        description = json.dumps(machine, sort_keys=True)
        part = self.ledger.ids_of([description]).item()
        self._insert("parts", 2, [(part, description)])
        self._machines.append((machine, part))
        return part

    def _insert(self, table: str, width: int, rows: Iterable[Sequence[object]]) -> None:
        self._connection.executemany(
            f"INSERT OR REPLACE INTO {table} VALUES ({', '.join('?' * width)})", rows
        )


def _noted(result: Measurement) -> tuple[str | None, str | None]:
    """Its notes as one text, and their codes."""
    return as_text("; ".join(result.notes)) or None, " ".join(note.code for note in result.notes) or None
