"""What encoders do with frame types: their GOP structures, and their answer to a noise frame."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpuqa.analysis.curve_table import GROUP, SERIES

LETTERS = "IPB"
OFFSETS = range(6)
# Encoders that place frame types by content never agree exactly, so only larger differences count.
GOP_LENGTH_FACTOR = 1.5
B_SHARE_DIFFERENCE = 0.2


def count_types(streams: Sequence[str], noise_frames: Sequence[int]) -> np.ndarray:
    """Counts of I, P and B, `[streams, 1 + offsets, 3]`: in all, then at each offset after a noise frame.

    The streams are equally long. A frame counts for the latest noise frame at or before it, and no other.
    """
    letters = np.frombuffer("".join(streams).encode("ascii", "replace"), np.uint8).reshape(len(streams), -1)
    frames = np.arange(letters.shape[1])
    latest_noise = np.maximum.accumulate(np.where(np.isin(frames, noise_frames), frames, -len(OFFSETS)))
    parts = [letters, *(letters[:, frames - latest_noise == offset] for offset in OFFSETS)]
    counts = [[(part == ord(letter)).sum(1) for letter in LETTERS] for part in parts]
    return np.transpose(counts, (2, 0, 1))


def gop_structures(points: pd.DataFrame, reference: str) -> pd.DataFrame:
    """Each codec's frame-type shares and longest runs on each sequence, and if the reference's differ."""
    counts = [f"{letter}_frames" for letter in LETTERS.lower()]
    groups = points.dropna(subset="longest_gop").groupby(SERIES, observed=True)
    totals = groups[counts].sum()
    shares = totals.div(totals.sum(axis=1), axis=0).rename(columns=lambda name: f"{name[0]}_share")
    table = shares.join(groups[["longest_gop", "longest_b_run"]].max()).reset_index()
    rivals = [*GROUP, "sequence"]
    anchors = table[rivals].merge(table[table["codec"] == reference], on=rivals, how="left")
    table["differs"] = anchors["codec"].notna() & (
        (np.abs(np.log(table["longest_gop"] / anchors["longest_gop"])) >= np.log(GOP_LENGTH_FACTOR) - 1e-9)
        | ((table["b_share"] - anchors["b_share"]).abs() > B_SHARE_DIFFERENCE)
        | ((table["b_share"] > 0) != (anchors["b_share"] > 0))
    )
    return table
