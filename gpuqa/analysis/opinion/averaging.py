"""Means of votes. They stay one to a row, since a crowd fills little of a matrix of viewers by stimuli."""

import numpy as np
import pandas as pd

from gpuqa.analysis.intervals import half_interval


def means_by(votes: pd.DataFrame, keys: list[str], *, sort: bool = False) -> pd.DataFrame:
    """The `score` of each group's `rating`s, with `low`, `high`, `std` and the number of `viewers`.

    Where the votes have a `weight`, the deviation and the interval take Kish's effective number of votes.
    """
    groups = votes.groupby(keys, sort=sort)
    means = groups["rating"].agg(score="mean", std="std", viewers="count")
    count = means["viewers"].to_numpy()
    if "weight" in votes:
        codes, ratings, weights = groups.ngroup().to_numpy(), votes["rating"], votes["weight"].to_numpy()
        shares = weights / np.bincount(codes, weights)[codes]
        mean, count = np.bincount(codes, shares * ratings), 1 / np.bincount(codes, shares**2)
        variance = np.bincount(codes, shares * (ratings - mean[codes]) ** 2)
        means["score"] = mean
        means["std"] = np.sqrt(variance * count / np.where(count > 1, count - 1, np.nan))
    half = half_interval(means["std"], count)
    means = means.assign(low=means["score"] - half, high=means["score"] + half)
    return means[["score", "low", "high", "std", "viewers"]]


def by_viewer(votes: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """One row for each viewer in each group, with the mean of the viewer's ratings and of their weights."""
    keys = [*keys, "viewer"]
    if "weight" not in votes:
        return votes.groupby(keys, sort=False)["rating"].mean().reset_index()
    weighed = votes.assign(rating=votes["rating"] * votes["weight"])
    means = weighed.groupby(keys, sort=False)[["rating", "weight"]].mean()
    return means.assign(rating=means["rating"] / means["weight"]).reset_index()
