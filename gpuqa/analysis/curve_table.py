"""An experiment's points, grouped into curves that can be looked up and compared in bulk."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpuqa.analysis.caveats import Caveat, where
from gpuqa.analysis.curves import CurveSet, PointStatus
from gpuqa.analysis.hulls import SizeCurves
from gpuqa.analysis.ratios import MIN_OVERLAP, Ratios, compare_sets
from gpuqa.analysis.restated import cap_of

GROUP = ["use_case", "preset"]  # Codecs are compared within one of these.
ENTRY = [*GROUP, "codec"]
SERIES = [*ENTRY, "sequence"]
CURVE = [*SERIES, "analyzer", "level"]
ABSENT = -1


@dataclass(frozen=True)
class MetricCurves:
    """All curves of a `CurveTable` under one metric column, and the `PointStatus` of each point."""

    column: str
    curves: CurveSet
    caveats: np.ndarray
    statuses: np.ndarray
    min_overlap: float

    def pair(
        self, tested: np.ndarray, reference: np.ndarray, bitrate_ranges: np.ndarray | None
    ) -> tuple[CurveSet, CurveSet]:
        """Curves by number. `bitrate_ranges` has a least and a most kbit/s for each pair."""
        first, second = self.curves[tested], self.curves[reference]
        if bitrate_ranges is None:
            return first, second
        least, most = bitrate_ranges[:, :1], bitrate_ranges[:, 1:]
        return first.within(least, most), second.within(least, most)

    def compare(
        self,
        tested: np.ndarray,
        reference: np.ndarray,
        method: str = "geometric",
        bitrate_ranges: np.ndarray | None = None,
    ) -> Ratios:
        ratios = compare_sets(*self.pair(tested, reference, bitrate_ranges), method, self.min_overlap)
        caveats = ratios.caveats | self.caveats[tested] | self.caveats[reference]
        return ratios._replace(caveats=np.where(reference == ABSENT, Caveat.NO_REFERENCE.value, caveats))


class CurveTable:
    """Numbers the curves of a table of points, whose text columns are categorical.

    Every array by curve ends with one empty curve, so that the number `ABSENT` needs no special case.
    The curve of points at several sizes is their convex hull; `hulls` holds the numbers of those.
    """

    def __init__(self, points: pd.DataFrame) -> None:
        self.points = points
        self._values = {name: points[name].astype("category").cat.categories for name in CURVE}
        codes = self._codes(points)
        order = np.argsort(codes, kind="stable")
        self._sorted_codes, starts, sizes = np.unique(codes[order], return_index=True, return_counts=True)
        self.keys = points[[*CURVE, "axis"]].iloc[order[starts]].reset_index(drop=True)
        self.positions = np.full((len(starts) + 1, sizes.max(initial=1)), ABSENT)
        self.positions[:-1][np.arange(self.positions.shape[1]) < sizes[:, None]] = order
        self.planned = self.positions != ABSENT
        self.bitrates = self.by_curve(points["bitrate_kbps"])
        self.incomplete = (self.planned & np.isnan(self.bitrates)).any(1)
        self.hulls = np.empty(0, int)
        if "size" in points:
            sizes = self.by_curve(points["size"].cat.codes)
            self.hulls = np.flatnonzero(np.fmin.reduce(sizes, axis=1) < np.fmax.reduce(sizes, axis=1))

    def _codes(self, keys: pd.DataFrame, **changes: object) -> np.ndarray:
        """One whole number for each row's curve key, or `ABSENT` if any part of it is unknown."""
        parts = np.broadcast_arrays(
            *(
                values.get_indexer([changes[name]] if name in changes else keys[name])
                for name, values in self._values.items()
            )
        )
        codes = np.ravel_multi_index(parts, [len(values) for values in self._values.values()], mode="clip")
        return np.where(np.min(parts, axis=0) < 0, ABSENT, codes)

    def find(self, keys: pd.DataFrame, **changes: object) -> np.ndarray:
        """The number of the curve that each row of `keys` names once `changes` are made to it."""
        codes = self._codes(keys, **changes)
        numbers = np.searchsorted(self._sorted_codes, codes).clip(max=len(self._sorted_codes) - 1)
        return np.where(self._sorted_codes[numbers] == codes, numbers, ABSENT)

    def by_curve(self, values: pd.Series) -> np.ndarray:
        """A column of the points as `[curves + 1, points]`, with NaN where a curve is shorter."""
        return np.append(values.to_numpy(float), np.nan)[self.positions]

    def curves(self, column: str, direction: str, min_overlap: float = MIN_OVERLAP) -> MetricCurves:
        qualities = self.by_curve(self.points[column])
        curves, statuses = CurveSet.from_rows(
            self.bitrates, qualities, direction=direction, ceiling=cap_of(column)
        )
        if len(self.hulls):
            curves = self._with_hulls(curves, statuses, column, direction)
        missing = (self.planned & (statuses == PointStatus.MISSING)).any(1)
        dropped = (statuses > PointStatus.MISSING).any(1)
        point_statuses = np.empty(len(self.points), np.int8)
        point_statuses[self.positions[self.planned]] = statuses[self.planned]
        caveats = where(missing, Caveat.MISSING_POINTS) | where(dropped, Caveat.DROPPED_POINTS)
        return MetricCurves(column, curves, caveats, point_statuses, min_overlap)

    def size_curves(self, number: int, column: str, direction: str) -> tuple[SizeCurves, np.ndarray]:
        """Numbered as the categories of `size`; and the status of each of that curve's points."""
        own = self.positions[number][self.planned[number]]
        bitrates, qualities = (self.points[name].to_numpy()[own] for name in ("bitrate_kbps", column))
        sizes = self.points["size"].array.codes[own]
        return SizeCurves.from_points(bitrates, qualities, sizes, direction=direction, ceiling=cap_of(column))

    def _with_hulls(self, curves: CurveSet, statuses: np.ndarray, column: str, direction: str) -> CurveSet:
        """Also corrects `statuses`: a point is not dropped because another size beats it."""
        hulls = []
        for number in self.hulls:
            by_size, statuses[number, self.planned[number]] = self.size_curves(number, column, direction)
            hulls.append(by_size.hull())
        more = max(0, max(len(hull.signed_qualities) for hull in hulls) - curves.signed_qualities.shape[1])
        bitrates, signed_qualities = (
            np.pad(values, ((0, 0), (0, more)), "edge")
            for values in (curves.bitrates, curves.signed_qualities)
        )
        for number, hull in zip(self.hulls, hulls, strict=True):
            if len(hull.signed_qualities):
                corners = np.arange(signed_qualities.shape[1]).clip(max=len(hull.signed_qualities) - 1)
                bitrates[number] = hull.bitrates[corners]
                signed_qualities[number] = hull.signed_qualities[corners]
        return CurveSet(bitrates, signed_qualities, curves.sign)


def at_largest_size(points: pd.DataFrame) -> pd.DataFrame:
    """A run lists that size first."""
    if "size" not in points or points["size"].nunique() < 2:
        return points
    sizes = points["size"].cat.codes
    return points[
        sizes == sizes.groupby([points["codec"], points["sequence"]], observed=True).transform("first")
    ]


def row_means(values: np.ndarray) -> np.ndarray:
    """The mean of each row's numbers; NaN, and no warning, for a row that has none."""
    counts = np.isfinite(values).sum(1)
    return np.nansum(values, axis=1) / np.where(counts > 0, counts, np.nan)
