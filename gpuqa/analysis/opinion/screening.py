"""Screening of viewers by the kurtosis rule of ITU-R BT.500."""

import numpy as np
import pandas as pd

# Among fewer viewers, no rating can lie two sample deviations from the mean.
FEWEST_TO_SCREEN = 6
FEWEST_IN_BT500 = 15


def presentations(votes: pd.DataFrame) -> pd.Series:
    """A number for each showing of a stimulus to the panel: its first, its second and so on."""
    earlier = votes.groupby(["viewer", "stimulus"], sort=False).cumcount()
    keys = [votes["stimulus"], earlier]
    if "repeat" in votes and earlier.any():
        # The table's own numbering holds whatever the order of the rows, if the viewers share it.
        repeat = votes["repeat"].fillna("")
        if repeat.groupby(votes["stimulus"]).nunique().max() <= earlier.max() + 1:
            keys = [votes["stimulus"], repeat, votes.groupby(["viewer", "stimulus", repeat]).cumcount()]
    return votes.groupby(keys, sort=False).ngroup()


def screen_viewers(votes: pd.DataFrame) -> pd.DataFrame:
    """From `viewer`, `presentation` and `rating`: each viewer's `high` and `low` outliers, and `rejected`.

    A viewer is rejected for straying often and in both directions; one who is only strict or kind stays.
    """

    def among_peers(values: pd.Series, statistic: str) -> pd.Series:
        return values.groupby(votes["presentation"], sort=False).transform(statistic)

    ratings = votes["rating"]
    deviations = ratings - among_peers(ratings, "mean")
    kurtosis = among_peers(deviations**4, "mean") / among_peers(deviations**2, "mean") ** 2
    limits = among_peers(ratings, "std") * np.where(kurtosis.round(9).between(2, 4), 2, np.sqrt(20))
    # Where all agree the limit is zero, and the rule as written would count everyone as both high and low.
    limits = limits.where(among_peers(ratings, "max") > among_peers(ratings, "min"), np.inf) - 1e-9
    marks = pd.DataFrame(
        {"rated": ratings.notna(), "high": deviations >= limits, "low": deviations <= -limits}
    )
    counts = marks.groupby(votes["viewer"], sort=False).sum()
    strays, lean = counts["high"] + counts["low"], (counts["high"] - counts["low"]).abs()
    return counts.assign(rejected=(strays / counts["rated"] > 0.05) & (lean / strays < 0.3))
