"""A codec's curves at several sizes: their convex hull, and where the best size changes.

The hull is that of AOM's common test conditions for adaptive streaming.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gpuqa.analysis.curves import CurveSet, PointStatus

PIECES = 8  # Into which each step between two encodes is cut.
_BRIEF = 1.1  # A size that gives the lead back within this factor of bitrate never took it.


class Hull(NamedTuple):
    """Its corners by rising bitrate. One that is not `measured` lies between two encodes of its size."""

    bitrates: np.ndarray
    signed_qualities: np.ndarray
    sizes: np.ndarray
    measured: np.ndarray


class Switch(NamedTuple):
    """The best size changes here. Unless the two curves `cross`, that is only where one of them ends."""

    bitrate: float
    signed_quality: float
    below: int
    above: int
    cross: bool


@dataclass(frozen=True)
class SizeCurves:
    """The bitrates and qualities that each size's curve keeps, joined by lines straight in log bitrate."""

    curves: dict[int, tuple[np.ndarray, np.ndarray]]
    sign: float

    @classmethod
    def from_points(
        cls, bitrates: np.ndarray, qualities: np.ndarray, sizes: np.ndarray, *, direction: str,
        ceiling: float | None = None,
    ) -> tuple[Self, np.ndarray]:  # fmt: skip
        """`sizes` has a number for each point. Also gives each point's `PointStatus` on its own curve."""
        numbers, rows = np.unique(sizes, return_inverse=True)
        by_size = np.where(sizes == numbers[:, None], qualities, np.nan)
        found, statuses = CurveSet.from_rows(
            np.broadcast_to(bitrates, by_size.shape), by_size, direction=direction, ceiling=ceiling
        )
        counts = (statuses == PointStatus.KEPT).sum(1)
        curves = {
            int(number): (found.bitrates[row, :count], found.signed_qualities[row, :count])
            for row, (number, count) in enumerate(zip(numbers, counts, strict=True))
            if count
        }
        return cls(curves, found.sign), statuses[rows, np.arange(len(rows))]

    def hull(self) -> Hull:
        """Convex in bitrate itself, not in its logarithm."""
        parts = [Hull(np.empty(0), np.empty(0), np.empty(0, int), np.empty(0, bool))]
        for size, (bitrates, signed_qualities) in self.curves.items():
            knots = np.arange(len(signed_qualities))
            places = np.arange((len(signed_qualities) - 1) * PIECES + 1) / PIECES
            between = np.exp(np.interp(places, knots, np.log(bitrates)))
            between[::PIECES] = bitrates
            parts.append(
                Hull(
                    between,
                    np.interp(places, knots, signed_qualities),
                    np.full(len(places), size),
                    places % 1 == 0,
                )
            )
        every = Hull(*map(np.concatenate, zip(*parts, strict=True)))
        corners = _upper_left_corners(every.bitrates, every.signed_qualities)
        return Hull(*(values[corners] for values in every))

    def qualities_at(self, bitrates: np.ndarray) -> np.ndarray:
        """`[sizes, bitrates]`: the most that each gives for at most so many bits."""
        lines = self.curves.values()
        return np.array([np.interp(np.log(bitrates), np.log(x), y, left=-np.inf) for x, y in lines])

    def switches(self) -> list[Switch]:
        if len(self.curves) < 2:
            return []
        sizes, edges = list(self.curves), self._ends_and_crossings()
        best = self.qualities_at(np.sqrt(edges[:-1] * edges[1:])).argmax(0)
        found: list[Switch] = []
        for at in np.flatnonzero(np.diff(best)):
            bitrate, pair = float(edges[at + 1]), (sizes[best[at]], sizes[best[at + 1]])
            if found and found[-1].below == pair[1] and bitrate < found[-1].bitrate * _BRIEF:
                found.pop()
                continue
            signed_qualities = self.qualities_at(edges[at + 1 : at + 2])[best[at : at + 2], 0]
            cross = np.isclose(*signed_qualities) and all(
                bitrate <= self.curves[size][0][-1] for size in pair
            )
            found.append(Switch(bitrate, float(signed_qualities[1]), *pair, bool(cross)))
        return found

    def _ends_and_crossings(self) -> np.ndarray:
        """Bitrates between which no two curves change places."""
        knots = np.unique(np.concatenate([bitrates for bitrates, _ in self.curves.values()]))
        signed_qualities, edges = self.qualities_at(knots), [knots]
        for first, second in itertools.combinations(
            np.where(np.isfinite(signed_qualities), signed_qualities, np.nan), 2
        ):
            lead = first - second
            at = np.flatnonzero(lead[:-1] * lead[1:] < 0)
            edges.append(knots[at] * (knots[at + 1] / knots[at]) ** (lead[at] / (lead[at] - lead[at + 1])))
        return np.unique(np.concatenate(edges))


def _upper_left_corners(x: np.ndarray, y: np.ndarray) -> list[int]:
    """Andrew's monotone chain, on the points that no other beats. Qhull would refuse points on one line."""
    corners: list[int] = []
    for new in np.lexsort((-y, x)).tolist():
        if corners and y[new] <= y[corners[-1]]:
            continue
        while len(corners) > 1:
            first, last = corners[-2:]
            if (y[last] - y[first]) * (x[new] - x[first]) > (y[new] - y[first]) * (x[last] - x[first]):
                break
            corners.pop()
        corners.append(new)
    return corners
