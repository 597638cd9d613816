"""The shares of I, P and B frames in streams with noise frames: in all, and just after the noise."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpuqa.analysis import LETTERS, OFFSETS, SERIES, count_types
from gpuqa.core import GpuqaError
from gpuqa.experiment.run_info import ORIGINAL
from gpuqa.experiment.store.reader import StoredRun
from gpuqa.modify import MODIFICATIONS

ALL_FRAMES = "all"
_STREAMS_AT_ONCE = 10_000
_KEYS = [*SERIES, "analyzer"]


def frame_type_shares(run: StoredRun) -> pd.DataFrame:
    """A row for each codec, sequence, analyzer and offset, over all levels and bitrates together."""
    wanted = run.points["longest_gop"].notna() & (run.points["analyzer"] != ORIGINAL)
    points = run.points.loc[wanted, [*_KEYS, "level"]]
    owners = points.groupby(_KEYS, observed=True).ngroup().to_numpy()
    keys = points[_KEYS].iloc[np.unique(owners, return_index=True)[1]]
    counts = np.zeros((len(keys), 1 + len(OFFSETS), len(LETTERS)), int)
    clips = points.groupby(["sequence", "analyzer", "level"], observed=True).indices
    for (sequence, analyzer, level), members in clips.items():
        noise = _noise_frames(analyzer, int(level), run.info.sequences[sequence].frames)
        for start in range(0, len(members) if len(noise) else 0, _STREAMS_AT_ONCE):
            chunk = members[start : start + _STREAMS_AT_ONCE]
            np.add.at(counts, owners[chunk], count_types(run.frame_types(points.index[chunk]), noise))

    offsets = [ALL_FRAMES, *map(str, OFFSETS)]
    by_row = counts.reshape(-1, len(LETTERS))
    table = keys.iloc[np.repeat(np.arange(len(keys)), len(offsets))].reset_index(drop=True)
    table["offset"] = pd.Categorical.from_codes(np.tile(np.arange(len(offsets)), len(keys)), offsets)
    table["frames"] = by_row.sum(1)
    for letter, count in zip(LETTERS.lower(), by_row.T, strict=True):
        table[f"{letter}_share"] = count / table["frames"]
    return table[table["frames"] > 0].reset_index(drop=True)


def _noise_frames(analyzer: str, level: int, frame_count: int) -> Sequence[int]:
    try:
        return MODIFICATIONS.get(analyzer).noise_frames(level, frame_count)
    except GpuqaError:  # A plug-in that made this run need not be installed to report on it.
        return ()
