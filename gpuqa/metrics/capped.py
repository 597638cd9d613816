"""Frames at or near the cap of a column in decibels.

A frame with no error, such as a black one, scores the cap of 100 dB, and with a few wrong samples it still
scores 60 or 80. A few of them lift the mean by more than any encoder could. `global` averages the errors
instead, so it then stands in for the mean.
"""

from collections.abc import Mapping

import numpy as np

from gpuqa.metrics.interface import Column

CAPPED_FRAMES = "capped_frames"  # In a column's summary, only where those frames lift its mean.

_LEAST_LIFT_DB = 0.05
# A frame is nearly perfect this far above the usual one. Easy scenes and key frames lead by up to 16 dB.
_LEAD_DB = 18
_LEAST_NEAR_LIFT_DB = 0.5
_UNUSUAL_DB = 60  # Frames from here up do not set the usual score, even where they are the majority.
_POOLED_BY_AMPLITUDE = "xpsnr", "ciede2000"  # The others average the squared error.
_PLANE_WEIGHTS = {"y": 6, "u": 1, "v": 1}  # Of psnr_yuv.

PerFrame = Mapping[str, np.ndarray]


def cap_in_decibels(column: Column) -> float | None:
    """None unless the column is in dB and has a `global` that can stand in for its mean."""
    return column.cap if column.unit == "dB" and column.has_global else None


def lifting_frames(per_frame: PerFrame, column: Column) -> int:
    """How many frames are perfect or nearly so, if they lift the column's mean; otherwise 0."""
    if (cap := cap_in_decibels(column)) is None:
        return 0
    # A mean of the planes' decibels is lifted before it reaches the cap itself.
    if column.name == "psnr_yuv":
        planes = _PLANE_WEIGHTS.items()
        return max(_lifting(per_frame[f"psnr_{plane}"], cap, weight / 8) for plane, weight in planes)
    return _lifting(per_frame[column.name], cap)


def _lifting(scores: np.ndarray, cap: float, weight: float = 1) -> int:
    if scores.max() < min(scores.min() + _LEAD_DB, cap) or not (below := scores[scores < cap]).size:
        return 0
    ranked = np.sort(below[below < _UNUSUAL_DB] if below.min() < _UNUSUAL_DB else below)
    usual = (ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2  # np.median would load numpy.ma.
    for limit, least in ((min(usual + _LEAD_DB, cap), _LEAST_NEAR_LIFT_DB), (cap, _LEAST_LIFT_DB)):
        if (others := below[below < limit]).size and weight * (np.nanmean(scores) - others.mean()) >= least:
            return int((scores >= limit).sum())
    return 0


def may_be_lifted(
    means: np.ndarray, variances: np.ndarray, frames: np.ndarray, caps: np.ndarray
) -> np.ndarray:
    """False only where these statistics rule out what `lifting_frames` looks for."""
    # By Samuelson's inequality, none of n values is further from their mean than sqrt(n - 1) deviations.
    reach = np.sqrt(variances * (frames - 1))
    as_minority = variances >= _LEAST_NEAR_LIFT_DB * _LEAD_DB / 2
    as_majority = means + np.sqrt(variances) >= _UNUSUAL_DB  # A median is within one deviation of the mean.
    is_wide = 2 * frames * variances >= _LEAD_DB**2  # No two are further apart than sqrt(2 n) deviations.
    return (means < caps) & ((means + reach >= caps - 1e-6) | (is_wide & (as_minority | as_majority)))


def headline_statistic(*summaries: Mapping[str, float]) -> str:
    """`mean` or `global`, for one column's summaries that are shown or compared together."""
    return "global" if any(CAPPED_FRAMES in summary for summary in summaries) else "mean"


def global_score(per_frame: PerFrame, name: str) -> float:
    """A built-in column's `global` from its per-frame scores, for where the sums are no longer at hand."""
    if name == "psnr_yuv":
        scores = [global_score(per_frame, f"psnr_{plane}") for plane in _PLANE_WEIGHTS]
        return float(np.average(scores, weights=list(_PLANE_WEIGHTS.values())))
    factor = 20 if name.startswith(_POOLED_BY_AMPLITUDE) else 10
    return float(-factor * np.log10(np.nanmean(10 ** (np.asarray(per_frame[name], np.float64) / -factor))))
