"""Points that were stored without `global`, and need it because frames at the cap lift a mean."""

import sqlite3

import numpy as np
import pandas as pd

from gpuqa.experiment.planning.plan import RunPlan
from gpuqa.experiment.store.database import KEY, KEY_TYPES, format_version, of_first_pipeline, read_table
from gpuqa.metrics import METRICS, Column, cap_in_decibels, lifting_frames, may_be_lifted

_SCORED = "encodes CROSS JOIN scores USING (input, setting, rate, stream_bytes)"


def lacks_global(
    connection: sqlite3.Connection, plan: RunPlan, keys: pd.DataFrame, metric_ids: list[int]
) -> pd.DataFrame:
    """Those of the plan's `keys`.

    All the curves of a sequence switch together, so its points that have no per-frame scores need it too.
    """
    found = [keys[:0]]
    sequences = pd.factorize(pd.Series([clip.sequence for clip in plan.clips]))[0]
    for metric, (name, names) in zip(metric_ids, plan.scoring.columns.items(), strict=True):
        declared = {column.name: column for column in METRICS.get(name).possible_columns()}
        columns = [declared[name] for name in names]
        if all(cap_in_decibels(column) is None for column in columns):
            continue
        query = (
            "SELECT input, setting, rate, frames, summary, per_frame IS NOT NULL AS has_frames "
            f"FROM {_SCORED} WHERE metric = ? AND {of_first_pipeline(connection, 'scores')}"
        )
        if (stored := read_table(connection, query, [metric])).empty:
            continue
        rows = keys.assign(sequence=sequences[plan.points["clip"]])
        old = rows.merge(stored.astype(KEY_TYPES), on=KEY)
        lifted, has_frames = _allows_a_capped_frame(old, columns), old["has_frames"].to_numpy(bool)
        for at in np.flatnonzero(lifted & has_frames):
            lifted[at] = _is_lifted(connection, metric, [old[name].iat[at].item() for name in KEY], columns)
        switched = [*old["sequence"][lifted].unique()]
        if not has_frames.all():
            switched += [*rows.merge(_lifted_now(connection, metric), on=KEY)["sequence"].unique()]
        found.append(old.loc[lifted | (~has_frames & old["sequence"].isin(switched)), KEY])
    return pd.concat(found, ignore_index=True)


def _values(blobs: pd.Series, columns: int) -> np.ndarray:
    return np.frombuffer(b"".join(blobs), "<f8").reshape(len(blobs), 2, columns)


def _allows_a_capped_frame(points: pd.DataFrame, columns: list[Column]) -> np.ndarray:
    means, variances = _values(points["summary"], len(columns)).transpose(1, 0, 2)
    caps = np.array([cap_in_decibels(column) for column in columns], float)  # None becomes NaN.
    return np.asarray(
        may_be_lifted(means, variances, points["frames"].to_numpy(float)[:, None], caps).any(axis=1)
    )


def _is_lifted(connection: sqlite3.Connection, metric: int, key: list[float], columns: list[Column]) -> bool:
    query = "SELECT per_frame FROM scores WHERE (metric, input, setting, rate) = (?, ?, ?, ?)"
    (blob,) = connection.execute(query, (metric, *key)).fetchone()
    table = np.frombuffer(blob, "<f4").reshape(len(columns), -1).astype(float)
    per_frame = {column.name: scores for column, scores in zip(columns, table, strict=True)}
    return any(lifting_frames(per_frame, column) for column in columns)


def _lifted_now(connection: sqlite3.Connection, metric: int) -> pd.DataFrame:
    """The keys of the points that were stored with capped frames."""
    blob = "pooled" if format_version(connection) > 2 else "NULL"
    query = f"SELECT input, setting, rate, {blob} AS pooled FROM scores WHERE metric = ? AND {blob} NOT NULL"
    stored = read_table(connection, query, [metric]).astype(KEY_TYPES)
    # The second half of a blob is its counts.
    return stored.loc[np.array([any(flags[len(flags) // 2 :]) for flags in stored["pooled"]], bool), KEY]
