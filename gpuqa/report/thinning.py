"""Fewer points for a long series, with none of its peaks and dips lost."""

import numpy as np


def thin(values: np.ndarray, most: int) -> np.ndarray:
    """The sorted indexes of at most `most` (4 or more) values: both ends, and each stretch's extremes."""
    count = len(values)
    if count <= most:
        return np.arange(count)
    length = -(-count // ((most - 2) // 2))
    stretches = np.pad(np.asarray(values, dtype=float), (0, -count % length), constant_values=np.nan)
    stretches = stretches.reshape(-1, length)
    missing = np.isnan(stretches)
    starts = np.arange(0, count, length)
    lowest = starts + np.where(missing, np.inf, stretches).argmin(axis=1)
    highest = starts + np.where(missing, -np.inf, stretches).argmax(axis=1)
    return np.unique(np.concatenate([[0, count - 1], lowest, highest]))
