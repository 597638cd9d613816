"""The sequences whose curves use `global`, because frames at the cap lift some point's mean."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gpuqa.analysis import cap_of, capped_column, global_column, switched_rows
from gpuqa.experiment.store.reader import StoredRun
from gpuqa.metrics import Column, global_score, lifting_frames

ByGlobal = Mapping[str, list[str]]  # Those sequences, for each column that has any.


def on_curves(run: StoredRun) -> tuple[pd.DataFrame, ByGlobal]:
    """The points with the qualities that their curves use."""
    points, qualities, by_global = run.points, {}, {}
    for column in (name for name in run.info.columns if capped_column(name) in points):
        switched = switched_rows(points[capped_column(column)], points["sequence"])
        if switched.any():
            by_global[column] = list(points.loc[switched, "sequence"].unique())
            qualities[column] = points[column].mask(switched, points[global_column(column)])
            # A point that an earlier release stored has only its frames' scores.
            for row in points.index[qualities[column].isna() & points[column].notna()]:
                if column in (frames := run.per_frame(row)):
                    qualities[column][row] = global_score(frames, column)
    return points.assign(**qualities) if qualities else points, by_global


def lifted_in_old_points(run: StoredRun, column: str) -> list[str]:
    """The sequences on which frames at the cap lift the mean of a point that was stored without `global`."""
    if global_column(column) not in run.points:
        return []
    points = run.points[run.points[global_column(column)].isna() & run.points[column].notna()]
    named = points[points["codec"].isin([codec.name for codec in run.info.codecs])]  # Grids keep no frames.
    if named.empty:
        return []
    described = Column(column, "dB", "higher", cap=cap_of(column), has_global=True)
    frames = run.per_frame_of(named.index)
    is_lifted = [column in own and lifting_frames(own, described) > 0 for own in frames]
    return list(named.loc[is_lifted, "sequence"].unique())


def with_statistic(table: pd.DataFrame, by_global: ByGlobal, sequences: int) -> pd.DataFrame:
    """`table` with what its qualities are: `mean`, `global`, or `mixed` in an average over sequences."""
    if table.empty:
        return table
    codes = np.zeros(len(table), np.int8)
    own = table["sequence"] if "sequence" in table else pd.Series(np.nan, table.index)
    for column, names in by_global.items():
        rows = (table["metric"] == column).to_numpy()
        codes[rows & own.isin(names)] = 1
        codes[rows & own.isna()] = 1 if len(names) >= sequences else 2
    return table.assign(statistic=pd.Categorical.from_codes(codes, ["mean", "global", "mixed"]))
