"""The disk space that a run's streams will take."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from gpuqa.experiment.planning.plan import RunPlan
from gpuqa.points import RateKind

_MOST_SAMPLES = 24
_GROWTH = 0.75  # At one quality, a stream's size grows about as this power of its pixels.
_SCALE = ["table", "kind"]  # Rates that mean the same: those of a codec, or of its grid, of one kind.


def _described(plan: RunPlan, rows: pd.DataFrame) -> pd.DataFrame:
    clips = pd.DataFrame(
        [
            (clip.sequence, clip.clip.seconds, clip.clip.output_frames, clip.clip.encoded_pixels)
            for clip in plan.clips
        ],
        columns=["sequence", "seconds", "frames", "pixels"],
    )
    tables = pd.factorize(pd.Series([codec.table for codec in plan.codecs]))[0]
    return (
        rows[["clip", "rate"]]
        .join(clips, on="clip")
        .assign(table=tables[rows["codec"]], kind=plan.rate_kinds(rows))
    )


def rows_to_sample(plan: RunPlan, rows: pd.DataFrame) -> pd.Index:
    """Where no bitrate is asked for: each codec's finest and coarsest rate, and each sequence's finest."""
    rows = _described(plan, rows[plan.rate_kinds(rows) != RateKind.BITRATE])
    finest = rows.sort_values(["rate", "pixels"], ascending=[True, False])
    coarsest = rows.sort_values(["rate", "pixels"], ascending=False)
    chosen = [
        finest.drop_duplicates(_SCALE),
        coarsest.drop_duplicates(_SCALE),
        finest.drop_duplicates("sequence"),
    ]
    return pd.concat(chosen).index.unique()[:_MOST_SAMPLES]


def estimate_bytes(plan: RunPlan, rows: pd.DataFrame, sampled: pd.Series) -> float | None:
    """`sampled` has the bytes of a frame, by row. None if a codec without bitrates has no sample."""
    rows = _described(plan, rows)
    by_bitrate = rows["kind"] == RateKind.BITRATE
    asked, rows = (rows["rate"] * rows["seconds"])[by_bitrate].sum() * 1000 / 8, rows[~by_bitrate]
    weights = (rows["pixels"] / rows["frames"]) ** _GROWTH
    known = np.log(sampled / weights).dropna()
    samples = rows.loc[known.index].assign(size=known)
    if len(samples[_SCALE].drop_duplicates()) < len(rows[_SCALE].drop_duplicates()):
        return None
    if rows.empty:
        return float(asked)
    # The logarithm of the size is a line in each codec's rate, moved up or down for each sequence.
    terms = _terms(rows.drop_duplicates([*_SCALE, "rate", "sequence"]))
    places = rows.groupby([*_SCALE, "rate", "sequence"], sort=False).ngroup()
    fit = np.linalg.lstsq(terms[places[known.index]], known.to_numpy(), rcond=None)[0]
    return float(asked + (np.exp(terms @ fit)[places] * weights * rows["frames"]).sum())


def _terms(rows: pd.DataFrame) -> np.ndarray:
    """Those of sequences are small, so that one without a sample gets about the mean of the others."""
    scales = rows.groupby(_SCALE)
    codecs, sequences = (
        pd.get_dummies(labels).to_numpy(float) for labels in (scales.ngroup(), rows["sequence"])
    )
    rates = (rows["rate"] - scales["rate"].transform("mean")).to_numpy()
    return np.hstack([codecs, codecs * rates[:, None], sequences / 100])


def free_bytes(folder: Path) -> int:
    return shutil.disk_usage(
        next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())
    ).free
