"""The bitrate that one curve needs for the quality of another."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuqa.analysis.caveats import NO_RATIO, Caveat, describe
from gpuqa.analysis.curves import Curve, CurveSet, segment_shares
from gpuqa.core.errors import GpuqaError, unknown_name

METHODS = ("geometric", "area", "pchip")
LITTLE_OVERLAP = 1 / 3


class Ratios(NamedTuple):
    """One entry for each pair of curves. `low` and `high` bound the qualities compared."""

    ratio: np.ndarray
    low: np.ndarray
    high: np.ndarray
    overlap: np.ndarray
    caveats: np.ndarray


def compare_sets(tested: CurveSet, reference: CurveSet, method: str = "geometric") -> Ratios:
    """The bitrate ratio of each row of `tested` to the same row of `reference`; NaN where there is none."""
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    starts = np.stack([tested.merits[:, 0], reference.merits[:, 0]])
    ends = np.stack([tested.merits[:, -1], reference.merits[:, -1]])
    low, high = starts.max(0), ends.min(0)
    are_curves = (ends > starts).all(0)
    comparable = are_curves & (high > low)

    ratio, overlap = np.full(len(low), np.nan), np.where(are_curves, 0.0, np.nan)
    overlap[comparable] = (high - low)[comparable] / (ends.max(0) - starts.min(0))[comparable]
    bounds = low[comparable, None], high[comparable, None]
    mean_bitrate = _MEAN_BITRATES[method]
    ratio[comparable] = mean_bitrate(tested[comparable], *bounds) / mean_bitrate(
        reference[comparable], *bounds
    )

    conditions = [~are_curves, ~comparable, overlap < LITTLE_OVERLAP]
    caveats = np.select(conditions, [Caveat.TOO_FEW_POINTS, Caveat.DISJOINT, Caveat.LITTLE_OVERLAP])
    low, high = np.sort(np.where(comparable, tested.sign * np.stack([low, high]), np.nan), axis=0)
    return Ratios(ratio, low, high, overlap, caveats)


def _clipped_segments(
    curves: CurveSet, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of each segment within the bounds: its share of the range, and its first and last bitrate."""
    enters, leaves = segment_shares(curves.merits, low), segment_shares(curves.merits, high)
    first, rise = curves.bitrates[:, :-1], np.diff(curves.bitrates)
    weights = (leaves - enters) * np.diff(curves.merits) / (high - low)
    return weights, first + enters * rise, first + leaves * rise


def _arithmetic_mean_bitrate(curves: CurveSet, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    weights, first, last = _clipped_segments(curves, low, high)
    return (weights * (first + last) / 2).sum(1)


def _geometric_mean_bitrate(curves: CurveSet, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    weights, first, last = _clipped_segments(curves, low, high)
    # The mean of ln R along a line, in a form that does not cancel when the line is nearly level.
    growth = np.maximum((last - first) / first, 1e-300)
    mean_log = np.log(first) + (1 + growth) * np.log1p(growth) / growth - 1
    return np.exp((weights * mean_log).sum(1))


def _pchip_mean_bitrate(curves: CurveSet, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    rows = zip(curves.merits, np.log(curves.bitrates), low[:, 0], high[:, 0], strict=True)
    return np.exp([_pchip_mean(*row) for row in rows])


def _pchip_mean(x: np.ndarray, y: np.ndarray, low: float, high: float) -> float:
    from scipy.interpolate import PchipInterpolator

    knots, first = np.unique(x, return_index=True)
    return float(PchipInterpolator(knots, y[first]).integrate(low, high) / (high - low))


_MEAN_BITRATES = {
    "geometric": _geometric_mean_bitrate,
    "area": _arithmetic_mean_bitrate,
    "pchip": _pchip_mean_bitrate,
}


def bd_quality(tested: CurveSet, reference: CurveSet) -> np.ndarray:
    """For each row, the mean of tested less reference quality over the bitrates that both cover, or NaN."""
    low = np.log(np.maximum(tested.bitrates[:, 0], reference.bitrates[:, 0]))
    high = np.log(np.minimum(tested.bitrates[:, -1], reference.bitrates[:, -1]))
    gains = np.full(len(low), np.nan)
    for row in np.flatnonzero(high > low):
        first, second = (
            _pchip_mean(np.log(curves.bitrates[row]), curves.merits[row], low[row], high[row])
            for curves in (tested, reference)
        )
        gains[row] = tested.sign * (first - second)
    return gains


@dataclass(frozen=True)
class CurveComparison:
    """`bitrate_ratio` is tested over reference: below 1, tested needs fewer bits. If None, see `reason`.

    `overlap` is `quality_range` as a share of the range that the two curves span together. `bd_quality`
    is the mean of tested less reference quality over the shared bitrates, by PCHIP in log rate.
    """

    bitrate_ratio: float | None
    reason: str | None
    quality_range: tuple[float, float] | None
    overlap: float
    bd_quality: float | None
    warnings: tuple[str, ...]


def compare_curves(
    tested: Curve,
    reference: Curve,
    method: str = "geometric",
    *,
    bitrate_range: tuple[float, float] | None = None,
) -> CurveComparison:
    """Compare two curves over the qualities that both cover, optionally cut to a range of kbit/s first."""
    if tested.direction != reference.direction:
        raise GpuqaError("the two curves differ in which direction is better; compare one metric at a time")
    pair = tested.as_set(), reference.as_set()
    if bitrate_range is not None:
        if not 0 <= bitrate_range[0] < bitrate_range[1]:
            raise GpuqaError(f"bitrate range {bitrate_range}: give the lower bound first, from 0 up")
        pair = pair[0].within(*bitrate_range), pair[1].within(*bitrate_range)
    ratio, low, high, overlap, caveats = (values.item() for values in compare_sets(*pair, method))

    gain = bd_quality(*pair).item()
    gain = None if np.isnan(gain) else gain

    warnings = [f"tested curve: {point}" for point in tested.dropped]
    warnings += [f"reference curve: {point}" for point in reference.dropped]
    if caveats & NO_RATIO:
        reason = describe(caveats) + (" within the bitrate range" if bitrate_range else "")
        return CurveComparison(None, reason, None, 0.0, gain, tuple(warnings))
    if caveats & Caveat.LITTLE_OVERLAP:
        warnings.append(f"the curves share only {overlap:.0%} of their quality range ({low:g} to {high:g})")
    return CurveComparison(ratio, None, (low, high), overlap, gain, tuple(warnings))
