"""Stored points that gpuqa 0.1.0 may have scored wrongly, since its runs did not go through `compare`."""

import json
import sqlite3

import numpy as np
import pandas as pd

from gpuqa.encoders.pyav import PyAvEncoder
from gpuqa.experiment.planning.plan import Plan
from gpuqa.experiment.store.database import KEY, read_table
from gpuqa.experiment.work.clips import Clip


def outdated_keys(connection: sqlite3.Connection, plan: Plan, keys: pd.DataFrame) -> pd.DataFrame:
    """Of the plan's `keys`, the old ones. Only PyAV's encodes of plain video, scored on a CPU, are safe."""
    query = """SELECT id, description FROM parts WHERE description LIKE '{"backends": %'"""
    machines = {part: json.loads(text) for part, text in connection.execute(query)}
    old = {part: machine for part, machine in machines.items() if "gpuqa" not in machine}
    if not old:
        return keys[:0]
    query = (
        "SELECT input, setting, rate, coalesce(note LIKE '%convert%', 0) AS converted FROM encodes "
        f"WHERE machine IN ({', '.join(map(str, old))})"
    )
    stored = read_table(connection, query).astype({"input": int, "setting": int, "rate": float})
    plain_clips = np.array([_is_plain(each.clip) for each in plan.clips])[plan.points["clip"]]
    by_pyav = np.array([isinstance(each.encoder, PyAvEncoder) and not each.decoder for each in plan.settings])
    # A point names only the last machine that scored it, so one GPU puts all in doubt.
    on_cpus = all(machine["device"] == "cpu" for machine in old.values())
    rows = keys.assign(safe=plain_clips & by_pyav[plan.points["setting"]] & on_cpus).merge(stored, on=KEY)
    return rows.loc[~rows["safe"] | (rows["converted"] == 1), KEY].drop_duplicates()


def _is_plain(clip: Clip) -> bool:
    marked = clip.colour.is_tagged or clip.colour.interlaced or clip.format.full_range
    return not (marked or clip.times or clip.format.chroma == "grey")
