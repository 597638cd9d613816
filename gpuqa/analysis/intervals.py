"""The spread of a result over sequences, which tells a difference from noise."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from pandas import DataFrame, Series


class Spread(NamedTuple):
    """A mean with its 95% interval (NaN for one value), the extremes, and how many values there were."""

    mean: float
    low: float
    high: float
    least: float
    most: float
    count: int  # type: ignore[assignment]


def half_interval(deviation: ArrayLike, count: ArrayLike) -> np.ndarray:
    """Half the width of Student's 95% interval of a mean, from the sample deviation; NaN below two values."""
    from scipy.special import stdtrit

    counts, places = np.unique(count, return_inverse=True)
    counts = np.where(counts > 1, counts, np.nan)
    return np.asarray(deviation) * (stdtrit(counts - 1, 0.975) / np.sqrt(counts))[places]


def spread(values: ArrayLike, *, geometric: bool = False) -> Spread:
    """Summarise the finite `values`. With `geometric`, as suits ratios, the work is done on logarithms."""
    sample = np.asarray(values, float)
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return Spread(np.nan, np.nan, np.nan, np.nan, np.nan, 0)
    scaled = np.log(sample) if geometric else sample
    half = half_interval(scaled.std(ddof=1), sample.size).item() if sample.size > 1 else np.nan
    centre = scaled.mean() + np.array([0, -half, half])
    mean, low, high = (np.exp(centre) if geometric else centre).tolist()
    return Spread(mean, low, high, float(sample.min()), float(sample.max()), sample.size)


def spread_by(table: "DataFrame", keys: list[str], column: str, *, geometric: bool = False) -> "DataFrame":
    """The fields of `Spread` for each group of rows, and whether it is `complete`. `keys` include "codec"."""
    scaled = np.log(table[column]) if geometric else table[column]
    groups = scaled.groupby([table[key] for key in keys], observed=True)
    result = groups.agg(mean="mean", least="min", most="max", count="count")
    half = half_interval(groups.std(), result["count"])
    result["low"], result["high"] = result["mean"] - half, result["mean"] + half
    if geometric:
        values = ["mean", "low", "high", "least", "most"]
        result[values] = np.exp(result[values])
    return result.assign(complete=result["count"] == most_of_any_codec(groups.size()))


def most_of_any_codec(sizes: "Series") -> "Series":
    """The largest size among each group's rivals: a missing row is a gap, as much as a NaN is."""
    return sizes.groupby([key for key in sizes.index.names if key != "codec"], observed=True).transform("max")
