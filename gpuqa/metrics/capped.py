"""Frames at the cap of a column in decibels.

A frame with no error, such as a black one, scores the cap of 100 dB. A few of them lift the mean by more than
any encoder could. `global` averages the errors instead, so it then stands in for the mean.
"""

from collections.abc import Mapping

import numpy as np

from gpuqa.metrics.interface import Column

CAPPED_FRAMES = "capped_frames"  # In a column's summary, only where those frames lift its mean.

USES_GLOBAL = "so summaries and gates use global, the score of the mean error"  # How the note on them ends.

_LEAST_LIFT_DB = 0.05
_POOLED_BY_AMPLITUDE = "xpsnr", "ciede2000"  # The others average the squared error.
_PLANE_WEIGHTS = {"y": 6, "u": 1, "v": 1}  # Of psnr_yuv.

PerFrame = Mapping[str, np.ndarray]


def cap_in_decibels(column: Column) -> float | None:
    """None unless the column is in dB and has a `global` that can stand in for its mean."""
    return column.cap if column.unit == "dB" and column.has_global else None


def lifting_frames(per_frame: PerFrame, column: Column) -> int:
    """How many frames are at the cap, if they lift the column's mean; otherwise 0."""
    if (cap := cap_in_decibels(column)) is None:
        return 0
    # A mean of the planes' decibels is lifted before it reaches the cap itself.
    if column.name == "psnr_yuv":
        planes = _PLANE_WEIGHTS.items()
        return max(_lifting(per_frame[f"psnr_{plane}"], cap, weight / 8) for plane, weight in planes)
    return _lifting(per_frame[column.name], cap)


def _lifting(scores: np.ndarray, cap: float, weight: float = 1) -> int:
    others = scores[scores < cap]
    is_lifted = others.size and weight * (np.nanmean(scores) - others.mean()) >= _LEAST_LIFT_DB
    return int((scores >= cap).sum()) if is_lifted else 0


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
