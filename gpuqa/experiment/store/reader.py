"""Loading a stored run for analysis. Nothing here imports torch."""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from gpuqa.analysis import at_largest_size
from gpuqa.core import GpuqaError, StrPath
from gpuqa.experiment.run_info import ORIGINAL, CodecInfo, RunInfo
from gpuqa.experiment.store.database import format_version, open_store, read_table
from gpuqa.points import RateKind
from gpuqa.scoring import first_pipeline

_FACTS = (
    *("bitrate_kbps", "frames", "encode_seconds"),
    *("i_frames", "p_frames", "b_frames", "longest_gop", "longest_b_run"),
)


class WorstFrame(NamedTuple):
    """PNG crops of a point's worst frame, with its score and the crop's position."""

    row: int
    frame: int
    column: str
    value: float
    left: int
    top: int
    reference_png: bytes
    decoded_png: bytes


@dataclass(frozen=True)
class StoredRun:
    """The latest plan in a folder. A `row` is an index label of `points`."""

    directory: Path
    info: RunInfo
    points: pd.DataFrame
    plan_mark: int = field(default=0, kw_only=True)

    def per_frame(self, row: int) -> dict[str, np.ndarray]:
        """Each metric column's scores by frame. Empty for grid combinations, which keep only summaries."""
        (scores,) = self.per_frame_of([row])
        return scores

    def per_frame_of(self, rows: Iterable[int]) -> Iterator[dict[str, np.ndarray]]:
        """As `per_frame`, for many rows at less cost."""
        with self._open() as connection:
            wanted = "plan.id = ? AND metric = ? AND per_frame IS NOT NULL"
            query = f"SELECT per_frame FROM {_scored(connection)} WHERE {wanted}"
            metrics = list(zip(_metric_ids(connection), self.info.metrics.values(), strict=True))
            for row in rows:
                scores: dict[str, np.ndarray] = {}
                for metric, columns in metrics:
                    for (blob,) in connection.execute(query, (int(row), metric)).fetchall():
                        values = np.frombuffer(blob, "<f4").reshape(len(columns), -1)
                        scores.update(zip(columns, values.astype(float), strict=True))
                yield scores

    def frame_types(self, rows: Iterable[int]) -> list[str]:
        """For each row, a letter for each frame in display order, as "IBBP"; empty where unknown."""
        with self._open() as connection:
            query = f"SELECT frame_types FROM {_encoded(connection)} WHERE plan.id = ?"
            found = [connection.execute(query, (int(row),)).fetchone() for row in rows]
        return [zlib.decompress(record[0]).decode() if record else "" for record in found]

    def worst_frames(self) -> list[WorstFrame]:
        """Pictures of each codec's worst frame on each original, at the middle rate of its largest size."""
        originals = at_largest_size(self.points[self.points["analyzer"] == ORIGINAL])
        originals = originals[["codec", "preset", "sequence"]]
        curves = originals.groupby(list(originals), observed=True)
        middle = curves.cumcount() == curves.transform("size") // 2  # Earlier plans had other middles.
        return [still for still in self.stills() if middle.get(still.row)]

    def stills(self) -> Iterator[WorstFrame]:
        """All that the store holds for the points of this plan."""
        with self._open() as connection:
            query = (
                "SELECT plan.id, frame, metric_column, value, x, y, reference_png, decoded_png "
                f"FROM {_current(connection)} CROSS JOIN stills USING (input, setting, rate) "
                "CROSS JOIN encodes USING (input, setting, rate, stream_bytes) ORDER BY plan.id"
            )
            yield from map(WorstFrame._make, connection.execute(query))

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        with open_store(self.directory) as connection:
            if (
                zlib.crc32(_begin(connection, self.directory)) != self.plan_mark
            ):  # Rows would be other points.
                raise GpuqaError(f"{self.directory}: a newer run has started there; load it again")
            yield connection


def _current(connection: sqlite3.Connection) -> str:
    """The plan, without the points whose stored results wait to be replaced."""
    if format_version(connection) < 3 or not connection.execute("SELECT 1 FROM outdated").fetchone():
        return "plan"
    same = "(input, setting, rate) = (plan.input, plan.setting, plan.rate)"
    return f"(SELECT * FROM plan WHERE NOT EXISTS (SELECT 1 FROM outdated WHERE {same})) AS plan"


def _encoded(connection: sqlite3.Connection) -> str:
    return f"{_current(connection)} JOIN encodes USING (input, setting, rate)"


def _scored(connection: sqlite3.Connection) -> str:
    """Scores count only for the stream that they were taken on: an encoder need not give the same twice."""
    return f"{_encoded(connection)} CROSS JOIN scores USING (input, setting, rate, stream_bytes)"


def _begin(connection: sqlite3.Connection, folder: Path) -> bytes:
    """Take one snapshot, even while a run is writing, and give the run's description."""
    connection.execute("BEGIN")
    record = connection.execute("SELECT CAST(info AS BLOB) FROM run").fetchone()
    if record is None:
        raise GpuqaError(f"{folder}: its run stopped before anything was planned; run it again")
    return record[0]


def load_run(directory: StrPath) -> StoredRun:
    """Read the points of the latest run in `directory`, finished or not."""
    folder = Path(directory)
    with open_store(folder) as connection:
        described = _begin(connection, folder)
        info = TypeAdapter(RunInfo).validate_python(json.loads(described))
        points = _planned(connection, info)
        scores, complete = _scores(connection, info, len(points))
        _add_status(connection, points, complete)
        machines = _add_encodes(connection, points, complete)
        _add_streams(connection, points)
    points = pd.concat([points, scores], axis=1)
    info = replace(info, machines=machines, notes=info.notes + _twins(info, points))
    return StoredRun(folder, info, points, plan_mark=zlib.crc32(described))


def _twins(info: RunInfo, points: pd.DataFrame) -> list[str]:
    """Notes on codecs that differ only in name. Encoders accept some options that they then ignore."""
    codecs = {(codec.name, codec.preset): codec for codec in info.codecs}
    named = points[points["codec"].isin({name for name, _ in codecs}) & (points["status"] == "ok")]
    firsts: dict[bytes, CodecInfo] = {}
    notes = []
    for key, rows in named.groupby(["codec", "preset"], observed=True):
        codec = codecs[key]
        first = firsts.setdefault(rows[["bitrate_kbps", *info.columns]].to_numpy().tobytes(), codec)
        if replace(first, preset="") != replace(codec, preset=""):
            both = " and ".join(f"{own.name} {own.preset}".strip() for own in (first, codec))
            notes.append(
                f"{both} gave the same result at every point: the settings in which they differ have no "
                "effect"
            )
    return notes


def _metric_ids(connection: sqlite3.Connection) -> list[int]:
    return [metric for (metric,) in connection.execute("SELECT metric FROM plan_metrics ORDER BY id")]


def _in_order_written(names: pd.Series) -> pd.Categorical:
    return pd.Categorical.from_codes(*pd.factorize(names))


def _planned(connection: sqlite3.Connection, info: RunInfo) -> pd.DataFrame:
    is_first_format = format_version(connection) == 1
    kind = "(SELECT by_quality FROM plan_codecs WHERE id = plan.codec)" if is_first_format else "rate_kind"
    plan = read_table(connection, f"SELECT codec, clip, rate, {kind} AS kind FROM plan ORDER BY id")
    codecs = read_table(connection, "SELECT * FROM plan_codecs ORDER BY id")
    clips = read_table(connection, "SELECT * FROM plan_clips ORDER BY id")
    sequences = [info.sequences[name] for name in clips["sequence"]]
    clips["class"] = [sequence.sequence_class for sequence in sequences]
    if is_first_format or clips["size"].isna().any():
        clips["size"] = [f"{sequence.width}x{sequence.height}" for sequence in sequences]
    codec, clip = plan["codec"].to_numpy(), plan["clip"].to_numpy()
    names = "use_case", "sequence", "class", "size", "analyzer"
    return pd.DataFrame(
        {
            **{name: _in_order_written(codecs[name])[codec] for name in ("codec", "preset")},
            **{name: _in_order_written(clips[name])[clip] for name in names},
            **{name: clips[name].to_numpy()[clip] for name in ("level", "axis")},
            **{kind.column: plan["rate"].where(plan["kind"] == kind) for kind in RateKind},
        }
    )


def _scores(connection: sqlite3.Connection, info: RunInfo, count: int) -> tuple[pd.DataFrame, np.ndarray]:
    """The statistics of every column, and which rows have all their metrics."""
    complete = np.ones(count, bool)
    table: dict[str, np.ndarray] = {}
    capped: dict[str, np.ndarray] = {}
    for metric, columns in zip(_metric_ids(connection), info.metrics.values(), strict=True):
        values, found = _pairs_of_values(connection, "summary", metric, len(columns), count)
        complete &= found
        for name, means, variances in zip(columns, *values, strict=True):
            table[name], table[f"{name}_variance"] = means, variances
        if any(info.units.get(name) == "dB" for name in columns):
            blob = "pooled" if format_version(connection) > 2 else "NULL"
            values, _ = _pairs_of_values(connection, blob, metric, len(columns), count)
            for name, pooled, frames in zip(columns, *values, strict=True):
                if info.units.get(name) == "dB":
                    table[f"{name}_global"], capped[f"{name}_capped_frames"] = pooled, frames
    for column in table.values():
        column[~complete] = np.nan
    table |= {name: np.nan_to_num(frames * complete).astype(np.int32) for name, frames in capped.items()}
    return pd.DataFrame(table, copy=False), complete


def _pairs_of_values(
    connection: sqlite3.Connection, blob: str, metric: int, columns: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """One of a metric's blobs as `[2, columns, count]`, and which rows have it."""
    values, found = np.full((2, columns, count), np.nan), np.zeros(count, bool)
    query = f"SELECT plan.id, {blob} FROM {_scored(connection)} WHERE metric = ? AND {blob} IS NOT NULL"
    cursor = connection.execute(query, (metric,))
    while chunk := cursor.fetchmany(50_000):
        rows = [row for row, _ in chunk]
        pairs = np.frombuffer(b"".join(blob for _, blob in chunk), "<f8").reshape(len(rows), 2, -1)
        values[..., rows] = pairs.transpose(1, 2, 0)
        found[rows] = True
    return values, found


def _spread_text(texts: pd.Series, rows: pd.Series, count: int) -> pd.Categorical:
    """A column of `count` rows with `texts` at `rows`, and empty text elsewhere."""
    found, names = pd.factorize(texts)
    codes = np.zeros(count, int)
    codes[rows.to_numpy(int)] = found + 1
    return pd.Categorical.from_codes(codes, ["", *names])


def _add_status(connection: sqlite3.Connection, points: pd.DataFrame, complete: np.ndarray) -> None:
    failures = read_table(connection, "SELECT id, error FROM plan JOIN failures USING (input, setting, rate)")
    failures = failures[~complete[failures["id"].to_numpy(int)]]
    status = np.where(complete, 0, 2)
    status[failures["id"].to_numpy(int)] = 1
    points["status"] = pd.Categorical.from_codes(status, ["ok", "failed", "pending"])
    points["error"] = _spread_text(failures["error"], failures["id"], len(points))


def _add_streams(connection: sqlite3.Connection, points: pd.DataFrame) -> None:
    with_streams = f"{_encoded(connection)} JOIN streams USING (input, setting, rate, stream_bytes)"
    query = f"SELECT id, path FROM {with_streams}"
    kept = read_table(connection, query if format_version(connection) > 1 else "SELECT 0 id, '' path WHERE 0")
    points["stream"] = _spread_text(kept["path"], kept["id"], len(points))


def _add_encodes(
    connection: sqlite3.Connection, points: pd.DataFrame, complete: np.ndarray
) -> dict[str, dict]:
    """Add what is known of each stream, and return the machines that encoded them, by name."""
    codes = "note_codes" if format_version(connection) > 2 else "NULL AS note_codes"
    query = f"SELECT id, timed, machine, note, {codes}, {', '.join(_FACTS)} FROM {_encoded(connection)}"
    encodes = read_table(connection, query)
    encodes = encodes[complete[encodes["id"].to_numpy(int)]]
    rows = encodes["id"].to_numpy(int)
    for name in (*_FACTS, "timed"):
        column = np.full(len(points), np.nan)
        column[rows] = encodes[name].to_numpy(float, na_value=np.nan)
        points[name] = column
    points["timed"] = points["timed"] == 1
    noted = encodes[encodes["note"].notna()]
    points["note"] = _spread_text(noted["note"], noted["id"], len(points))
    older = noted.loc[noted["note_codes"].isna(), "note"].map(cache(first_pipeline.codes_in))
    points["note_codes"] = _spread_text(
        noted["note_codes"].astype(object).fillna(older), noted["id"], len(points)
    )

    query = "SELECT description FROM parts WHERE id = ?"
    machines = {
        part: json.loads(connection.execute(query, (int(part),)).fetchone()[0])
        for part in encodes["machine"].unique()
    }
    names = encodes["machine"].map({part: machine["name"] for part, machine in machines.items()})
    points["machine"] = _spread_text(names, encodes["id"], len(points))
    return {machine["name"]: machine for machine in machines.values()}
