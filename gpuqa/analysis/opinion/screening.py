"""Screening of viewers by the kurtosis rule of ITU-R BT.500."""

import numpy as np
import pandas as pd

# Among fewer viewers, no rating can lie two sample deviations from the mean.
FEWEST_TO_SCREEN = 6


def screen_viewers(ratings: pd.DataFrame) -> pd.DataFrame:
    """From viewers by stimuli (NaN where unrated): each viewer's `high` and `low` outliers, and `rejected`.

    A viewer is rejected for straying often and in both directions; one who is only strict or kind stays.
    """
    deviations = ratings - ratings.mean()
    kurtosis = (deviations**4).mean() / (deviations**2).mean() ** 2
    near_normal = kurtosis.round(9).between(2, 4)
    limits = ratings.std(ddof=1) * np.where(near_normal, 2, np.sqrt(20))
    # Where all agree the limit is zero, and the rule as written would count everyone as both high and low.
    limits = limits.where(ratings.nunique() > 1, np.inf) - 1e-9
    high, low = deviations.ge(limits).sum(axis=1), deviations.le(-limits).sum(axis=1)
    rated = ratings.count(axis=1)
    rejected = ((high + low) / rated > 0.05) & ((high - low).abs() / (high + low) < 0.3)
    return pd.DataFrame({"rated": rated, "high": high, "low": low, "rejected": rejected})
