"""The bitrate that one curve needs for the quality of another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuqa.analysis.caveats import NO_RATIO, Caveat, describe_caveats
from gpuqa.analysis.curves import Curve, CurveSet, as_set, segment_shares
from gpuqa.analysis.pchip import pchip_means
from gpuqa.core import GpuqaError, Message, unknown_name

# What each method's figure is called, wherever it is shown.
METHOD_NAMES = {"pchip": "BD-rate", "area": "area ratio", "geometric": "geometric ratio"}
HEADLINE = "pchip"
MIN_OVERLAP = 0.1
LITTLE_OVERLAP = 1 / 3


def check_method(method: str, min_overlap: float) -> None:
    if method not in METHOD_NAMES:
        raise unknown_name("method", method, METHOD_NAMES)
    if not 0 <= min_overlap <= 1:
        raise GpuqaError(f"--min-overlap {min_overlap:g}: is not a share; give a number from 0 to 1")


def mean_of(method: str) -> str:
    """How a method's ratios are averaged: BD-rates as standards bodies do, the others as the papers do."""
    return "arithmetic" if method == HEADLINE else "geometric"


class Ratios(NamedTuple):
    """One entry for each pair of curves. `low` and `high` bound the qualities compared."""

    ratio: np.ndarray
    low: np.ndarray
    high: np.ndarray
    overlap: np.ndarray
    caveats: np.ndarray


def compare_sets(
    tested: CurveSet, reference: CurveSet, method: str = "geometric", min_overlap: float = MIN_OVERLAP
) -> Ratios:
    """The bitrate ratio of each row of `tested` to the same row of `reference`; NaN where there is none."""
    check_method(method, min_overlap)
    starts = np.stack([tested.signed_qualities[:, 0], reference.signed_qualities[:, 0]])
    ends = np.stack([tested.signed_qualities[:, -1], reference.signed_qualities[:, -1]])
    low, high = starts.max(0), ends.min(0)
    are_curves = (ends > starts).all(0)
    comparable = are_curves & (high > low)

    ratio, overlap = np.full(len(low), np.nan), np.where(are_curves, 0.0, np.nan)
    overlap[comparable] = (high - low)[comparable] / (ends.max(0) - starts.min(0))[comparable]
    enough = comparable & (overlap >= min_overlap)
    bounds = low[enough, None], high[enough, None]
    mean_bitrate = _MEAN_BITRATES[method]
    ratio[enough] = mean_bitrate(tested[enough], *bounds) / mean_bitrate(reference[enough], *bounds)

    caveats = np.select(
        [~are_curves, ~comparable, ~enough, overlap < LITTLE_OVERLAP],
        [Caveat.TOO_FEW_POINTS, Caveat.DISJOINT, Caveat.THIN_OVERLAP, Caveat.LITTLE_OVERLAP],
    )
    low, high = np.sort(np.where(comparable, tested.sign * np.stack([low, high]), np.nan), axis=0)
    return Ratios(ratio, low, high, overlap, caveats)


def _clipped_segments(
    curves: CurveSet, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of each segment within the bounds: its share of the range, and its first and last bitrate."""
    enters = segment_shares(curves.signed_qualities, low)
    leaves = segment_shares(curves.signed_qualities, high)
    first, rise = curves.bitrates[:, :-1], np.diff(curves.bitrates)
    weights = (leaves - enters) * np.diff(curves.signed_qualities) / (high - low)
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
    return np.exp(pchip_means(curves.signed_qualities, np.log(curves.bitrates), low, high))


_MEAN_BITRATES = {
    "geometric": _geometric_mean_bitrate,
    "area": _arithmetic_mean_bitrate,
    "pchip": _pchip_mean_bitrate,
}


def bd_quality(tested: CurveSet, reference: CurveSet, min_overlap: float = MIN_OVERLAP) -> np.ndarray:
    """For each row, the mean of tested less reference quality over the bitrates that both cover, or NaN."""
    starts, ends = (np.log([tested.bitrates[:, at], reference.bitrates[:, at]]) for at in (0, -1))
    low, high = starts.max(0), ends.min(0)
    enough = (high > low) & (high - low >= min_overlap * (ends.max(0) - starts.min(0)))
    first, second = (
        pchip_means(np.log(curves.bitrates), curves.signed_qualities, low[enough, None], high[enough, None])
        for curves in (tested[enough], reference[enough])
    )
    gains = np.full(len(low), np.nan)
    gains[enough] = tested.sign * (first - second)
    return gains


@dataclass(frozen=True)
class CurveComparison:
    """`bitrate_ratio` is tested over reference: below 1, tested needs fewer bits. If None, see `reason`.

    `overlap` is `quality_range` as a share of the range that the two curves span together. `bd_quality`
    is the mean of tested less reference quality over the shared bitrates, by PCHIP in log rate.
    """

    bitrate_ratio: float | None
    reason: Message | None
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
    min_overlap: float = MIN_OVERLAP,
) -> CurveComparison:
    """Compare two curves over the qualities that both cover, optionally cut to a range of kbit/s first.

    `method` is `geometric`, `area` or `pchip`. An overlap below `min_overlap` gives no ratio.
    """
    if tested.direction != reference.direction:
        raise GpuqaError("the two curves differ in which direction is better; compare one metric at a time")
    if bitrate_range is not None and not 0 <= bitrate_range[0] < bitrate_range[1]:
        raise GpuqaError(f"bitrate range {bitrate_range}: give the lower bound first, from 0 up")
    return compare_pairs([tested], [reference], method, min_overlap, bitrate_range)[0]


def compare_pairs(
    tested: Sequence[Curve],
    reference: Sequence[Curve],
    method: str,
    min_overlap: float,
    bitrate_range: tuple[float, float] | None = None,
) -> list[CurveComparison]:
    """As `compare_curves`, for many pairs at once."""
    sets = [as_set(tested), as_set(reference)]
    first, second = [curves.within(*bitrate_range) for curves in sets] if bitrate_range else sets
    columns = *compare_sets(first, second, method, min_overlap), bd_quality(first, second, min_overlap)
    rows = zip(tested, reference, *(column.tolist() for column in columns), strict=True)
    comparisons = []
    for own, other, ratio, low, high, overlap, caveats, gain in rows:
        warnings = [f"tested curve: {point}" for point in own.dropped]
        warnings += [f"reference curve: {point}" for point in other.dropped]
        reason = _reason(caveats, overlap, min_overlap, bitrate_range is not None)
        if caveats & Caveat.LITTLE_OVERLAP.value:
            warnings.append(
                f"the curves share only {overlap:.0%} of their quality range ({low:g} to {high:g})"
            )
        ends, share = ((low, high), overlap) if overlap > 0 else (None, 0.0)
        gain = None if np.isnan(gain) else gain
        comparisons.append(
            CurveComparison(None if reason else ratio, reason, ends, share, gain, tuple(warnings))
        )
    return comparisons


def _reason(caveats: int, overlap: float, min_overlap: float, is_cut: bool) -> Message | None:
    where = " within the bitrate range" if is_cut else ""
    if caveats & Caveat.THIN_OVERLAP.value:
        cause = f"the curves share only {overlap:.1%} of their quality range{where}"
        reason = "{cause}; add points, or lower --min-overlap from {least:g}"
        return Message("thin_overlap", None, reason, cause=cause, least=min_overlap)
    return (
        Message("no_ratio", None, "{cause}", cause=describe_caveats(caveats) + where)
        if caveats & NO_RATIO.value
        else None
    )
