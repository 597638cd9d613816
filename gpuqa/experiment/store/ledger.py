"""What the store already holds of a plan. It writes nothing, so a dry run can use it."""

import sqlite3
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from gpuqa.experiment.planning.plan import RunPlan
from gpuqa.experiment.store.changed import changed_notes
from gpuqa.experiment.store.database import KEY, KEY_TYPES, read_table
from gpuqa.experiment.store.kept_streams import stored_streams
from gpuqa.experiment.store.outdated import outdated_keys, outdated_notes
from gpuqa.jobs import KnownFile


class Ledger:
    """Gives each point of a plan its key. Parts that the store lacks get the ids that it would give them."""

    def __init__(
        self, connection: sqlite3.Connection | None, plan: RunPlan, directory: Path | None = None
    ) -> None:
        self._connection, self._plan = connection, plan
        self.part_ids: dict[str, int] = {}
        if connection:
            self.part_ids.update(connection.execute("SELECT description, id FROM parts"))
        self.metric_ids = self.ids_of(plan.scoring.descriptions).tolist()
        self.keys = pd.DataFrame(
            {
                "input": self.ids_of(clip.clip.description for clip in plan.clips)[plan.points["clip"]],
                "setting": self.ids_of(setting.description for setting in plan.settings)[
                    plan.points["setting"]
                ],
                "rate": plan.points["rate"],
            }
        )
        # Two rows can be one encode, as when a codec stands under two presets.
        self._encode_of_row = self.keys.groupby(KEY, sort=False).ngroup()
        self.distinct_keys = int(self._encode_of_row.max()) + 1
        self._streams = stored_streams(connection, directory) if connection and directory else {}
        self.outdated = self.keys[:0].assign(cause="")
        if connection:
            self.outdated = outdated_keys(connection, plan, self.keys, self.metric_ids, self._streams)

    @property
    def holds_unchecked_points(self) -> bool:
        """gpuqa 0.1.0, whose machines name no version, stored points whose options were ignored."""
        return any(part.startswith('{"backends": ') and '"gpuqa": ' not in part for part in self.part_ids)

    def ids_of(self, descriptions: Iterable[str]) -> np.ndarray:
        return np.array([self.part_ids.setdefault(text, len(self.part_ids) + 1) for text in descriptions])

    def missing(self, *, retime: bool = False) -> pd.DataFrame:
        """The rows of the plan to measure: one for each key that the store lacks, or holds too little of.

        Those with a file under `kept` need only be scored.
        """
        plan, needs, group = self._plan, ["timed", "keep_frames", "keep_still"], self._encode_of_row
        rows = plan.points.assign(**plan.points[needs].groupby(group).transform("max"))[~group.duplicated()]
        if self._connection is None:
            return rows.assign(kept=None)
        held = self.keys.loc[rows.index].merge(self._complete(self._connection), how="left", on=KEY)
        lacks_time = rows["timed"] & (retime | ~self._timed(self._connection, rows))
        enough = ~lacks_time
        for need in ("keep_frames", "keep_still"):
            enough &= held[need].to_numpy(float) >= rows[need]
        must_keep = plan.encoded_here(rows) & plan.keeps_streams
        kept = self._intact_streams(rows[(must_keep | ~enough) & ~lacks_time]).reindex(rows.index)
        enough &= kept.notna() | ~must_keep
        rows = rows.assign(timed=rows["timed"] & kept.isna(), kept=kept.where(kept.notna(), None))
        return rows[~enough]

    def notes(self, missing: pd.DataFrame) -> list[str]:
        """Which of the `missing` rows were measured before, and why that no longer counts."""
        if self._connection is None:
            return []
        changed = changed_notes(
            self._connection, self.part_ids, self.keys.loc[missing.index], self.metric_ids
        )
        return outdated_notes(self.outdated) + changed

    def _timed(self, connection: sqlite3.Connection, rows: pd.DataFrame) -> np.ndarray:
        timed = read_table(connection, "SELECT input, setting, rate FROM encodes WHERE timed")
        return _among(self.keys.loc[rows.index], timed.astype(KEY_TYPES))

    def _intact_streams(self, rows: pd.DataFrame) -> pd.Series:
        found: dict[int, KnownFile] = {}
        wanted = self.keys.loc[rows.index if self._streams else []]
        for row, clip, setting, rate in wanted.itertuples(name=None):
            if (file := self._streams.get((clip, setting, rate))) and file.is_here():
                found[row] = file
        return pd.Series(found, dtype=object)

    def _complete(self, connection: sqlite3.Connection) -> pd.DataFrame:
        """The stored encodes that have all the plan's metrics, and can be trusted."""
        marks = ", ".join("?" * len(self.metric_ids))
        query = (
            "SELECT input, setting, rate, min(per_frame IS NOT NULL) AS keep_frames, "
            "stills.frame IS NOT NULL AS keep_still "
            "FROM encodes CROSS JOIN scores USING (input, setting, rate, stream_bytes) "
            "LEFT JOIN stills USING (input, setting, rate, stream_bytes) "
            f"WHERE metric IN ({marks}) GROUP BY input, setting, rate HAVING count(*) = ?"
        )
        table = read_table(connection, query, [*self.metric_ids, len(self.metric_ids)])
        table = table.astype(KEY_TYPES)
        return table[~_among(table, self.outdated)]


def _among(keys: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    return pd.MultiIndex.from_frame(keys[KEY]).isin(pd.MultiIndex.from_frame(others[KEY]))
