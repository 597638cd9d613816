"""Codecs that shift brightness gain far more than the others from brightness-independent PSNR."""

import numpy as np
import pandas as pd

from gpuqa.analysis.curve_table import GROUP, SERIES

SHIFT_DB = 0.25


def brightness_gains(originals: pd.DataFrame) -> pd.DataFrame:
    """For each codec and sequence: the gain in dB, the median gain of the other codecs, and the verdict."""
    if not {"psnr_y", "bi_psnr_y"} <= set(originals.columns):
        return pd.DataFrame()
    points = originals.assign(
        gain_db=originals["bi_psnr_y"] - originals["psnr_y"], mean_diff_y=originals.get("mean_diff_y", np.nan)
    )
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
