"""The finished segments that `--resume` keeps."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpuqa.core import Message
from gpuqa.jobs import open_results
from gpuqa.metrics import Column, Scores
from gpuqa.scoring.request import Outcome, Scored
from gpuqa.scoring.segments.task import ScoredSegment
from gpuqa.video import Slip

STORE_NAME = "segments.sqlite"

_MIGRATIONS = (
    "CREATE TABLE segments (key TEXT, start INTEGER, stop INTEGER, result TEXT, PRIMARY KEY (key, start));",
)


class SegmentStore:
    """`key` stands for the inputs and all the options. Other keys' segments are left alone."""

    def __init__(self, connection: sqlite3.Connection, key: str, columns: Sequence[Column]) -> None:
        self._connection, self._key, self._columns = connection, key, columns

    def finished(self) -> list[ScoredSegment]:
        query = "SELECT start, stop, result FROM segments WHERE key = ? ORDER BY start"
        rows = self._connection.execute(query, (self._key,))
        return [self._segment(range(start, stop), json.loads(text)) for start, stop, text in rows]

    def add(self, segment: ScoredSegment) -> None:
        outcome = segment.outcome
        result = {
            "videos": [*map(_plain, outcome.videos)],
            "device": outcome.device,
            "backends": outcome.backends,
            "first_frames": segment.first_frames,
            "slips": segment.slips,
            "joins": segment.joins,
        }
        row = (
            self._key,
            segment.frames.start,
            segment.frames.stop,
            json.dumps(result, default=np.ndarray.tolist),
        )
        with self._connection:
            self._connection.execute("INSERT INTO segments VALUES (?, ?, ?, ?)", row)

    def _segment(self, frames: range, result: dict[str, Any]) -> ScoredSegment:
        outcome = Outcome([*map(self._scored, result["videos"])], result["device"], result["backends"])
        slips = [slip and Slip(*slip) for slip in result["slips"]]
        return ScoredSegment(frames, outcome, result["first_frames"], slips, result["joins"])

    def _scored(self, video: dict[str, Any]) -> Scored:
        scores = Scores(
            [column for column in self._columns if column.name in video["per_frame"]],
            {name: np.array(values, np.float64) for name, values in video["per_frame"].items()},
            np.array(video["frames"], np.int64),
            {name: [*map(np.array, sums)] for name, sums in video["sums"].items()},
            video["pooled"],
        )
        notes = [Message.of(text, code) for code, text in video["notes"]]
        return Scored(scores, notes, video["frame_types"], video["decoded_on"])


def _plain(video: Scored) -> dict[str, Any]:
    scores, notes = video.scores, [(note.code, note) for note in video.notes]
    return {
        "per_frame": scores,
        "frames": scores.frames,
        "sums": scores.sums,
        "pooled": scores.pooled,
        "notes": notes,
        "frame_types": video.frame_types,
        "decoded_on": video.decoded_on,
    }


@contextmanager
def open_store(folder: Path, key: str, columns: Sequence[Column]) -> Iterator[SegmentStore]:
    with open_results(folder / STORE_NAME, _MIGRATIONS) as connection:
        yield SegmentStore(connection, key, columns)
