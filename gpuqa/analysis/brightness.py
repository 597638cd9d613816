"""Codecs that shift brightness gain far more than the others from brightness-independent PSNR."""

import numpy as np
import pandas as pd

from gpuqa.analysis.curve_table import GROUP, SERIES
from gpuqa.analysis.global_scores import capped_column, global_column, switched_rows

SHIFT_DB = 0.25


def brightness_gains(originals: pd.DataFrame) -> pd.DataFrame:
    """For each codec and sequence: the gain in dB, the median gain of the other codecs, and the verdict."""
    if not {"psnr_y", "bi_psnr_y"} <= set(originals.columns):
        return pd.DataFrame()
    gain = originals["bi_psnr_y"] - originals["psnr_y"]
    if capped_column("bi_psnr_y") in originals:
        # A flat frame is at the cap of bi_psnr at any brightness, which would pass for a large gain.
        capped = originals[capped_column("bi_psnr_y")] + originals[capped_column("psnr_y")]
        by_global = originals[global_column("bi_psnr_y")] - originals[global_column("psnr_y")]
        gain = gain.mask(switched_rows(capped, originals["sequence"]), by_global)
    points = originals.assign(gain_db=gain, mean_diff_y=originals.get("mean_diff_y", np.nan))
    gains = points.groupby(SERIES, observed=True)[["gain_db", "mean_diff_y"]].mean()
    gains = gains.dropna(subset="gain_db").reset_index()
    rivals = gains.groupby([*GROUP, "sequence"], observed=True)["gain_db"]
    gains["others_gain_db"] = rivals.transform(_medians_of_others)
    return gains.assign(shifts_brightness=gains["gain_db"] - gains["others_gain_db"] > SHIFT_DB)


def _medians_of_others(gains: pd.Series) -> list[float]:
    values = gains.to_numpy()
    if len(values) < 2:
        return [np.nan]
    return [float(np.median(np.delete(values, index))) for index in range(len(values))]
