"""Rate-distortion curves: piecewise linear, rising, and never extrapolated."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from gpuqa.core import GpuqaError
from gpuqa.metrics import BUILT_IN

_CEILINGS = {column.name: column.cap for metric in BUILT_IN for column in metric.columns}
_DIRECTIONS = {column.name: column.direction for metric in BUILT_IN for column in metric.columns}
_PLANES = ("y", "u", "v", "yuv")


class PointStatus(IntEnum):
    """What became of a point."""

    KEPT = 0
    MISSING = 1
    DOMINATED = 2
    SATURATED = 3


DROP_REASONS = {
    PointStatus.MISSING: "it has no finite quality or no positive bitrate",
    PointStatus.DOMINATED: "another point is as good or better for no more bits",
    PointStatus.SATURATED: "its quality has stopped rising, or is at the metric's cap",
}


def metric_of(column: str) -> str:
    """A column's name without its plane: `psnr` for `psnr_y`."""
    stem, _, plane = column.rpartition("_")
    return stem if stem and plane in _PLANES else column


def ceiling_of(column: str) -> float | None:
    """The best value that a built-in metric's column can show, where it has a cap."""
    return _CEILINGS.get(metric_of(column))


def direction_of(column: str) -> str | None:
    """Whether "higher" or "lower" is better, for a built-in metric's column that has a cap."""
    return None if ceiling_of(column) is None else _DIRECTIONS[metric_of(column)]


@dataclass(frozen=True)
class CurveSet:
    """Many curves, one a row, so that a million points need no Python loop.

    `signed_qualities` have the sign that makes higher better. Both arrays rise along a row, and a short
    row repeats its last point, which adds only segments of no length. An empty row is all NaN.
    """

    bitrates: np.ndarray
    signed_qualities: np.ndarray
    sign: float

    @classmethod
    def from_rows(
        cls, bitrates: np.ndarray, qualities: np.ndarray, *, direction: str, ceiling: float | None = None
    ) -> tuple[Self, np.ndarray]:
        """The curves through each row's points (any order, NaN for none), and each one's `PointStatus`."""
        if direction not in ("higher", "lower"):
            raise GpuqaError(f"a curve needs a metric where higher or lower is better, not {direction!r}")
        sign = 1.0 if direction == "higher" else -1.0
        usable = np.isfinite(bitrates) & (bitrates > 0) & np.isfinite(qualities)
        signed_qualities = np.where(usable, sign * qualities, -np.inf)
        order = np.lexsort((-signed_qualities, np.where(usable, bitrates, np.inf)))
        bitrates, signed_qualities = (
            np.take_along_axis(array, order, 1) for array in (bitrates, signed_qualities)
        )

        sorted_statuses = _statuses(bitrates, signed_qualities, np.inf if ceiling is None else sign * ceiling)
        statuses = np.empty_like(sorted_statuses)
        np.put_along_axis(statuses, order, sorted_statuses, 1)
        kept = sorted_statuses == PointStatus.KEPT
        return cls(pack(bitrates, kept), pack(signed_qualities, kept), sign), statuses

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(self.bitrates[rows], self.signed_qualities[rows], self.sign)

    def within(self, least_kbps: ArrayLike, most_kbps: ArrayLike) -> Self:
        """The parts of the curves between two bitrates. A curve wholly outside shrinks to a point."""
        least = np.clip(least_kbps, self.bitrates[:, :1], self.bitrates[:, -1:])
        most = np.clip(most_kbps, self.bitrates[:, :1], self.bitrates[:, -1:])
        signed_qualities = np.where(self.bitrates < least, self._quality_at(least), self.signed_qualities)
        signed_qualities = np.where(self.bitrates > most, self._quality_at(most), signed_qualities)
        return type(self)(np.clip(self.bitrates, least, most), signed_qualities, self.sign)

    def _quality_at(self, bitrates: np.ndarray) -> np.ndarray:
        climbed = segment_shares(self.bitrates, bitrates) * np.diff(self.signed_qualities)
        return self.signed_qualities[:, :1] + climbed.sum(1, keepdims=True)


def segment_shares(knots: np.ndarray, position: np.ndarray) -> np.ndarray:
    """How much of each segment between rising `knots` lies below the row's `position`, from 0 to 1."""
    lengths = np.diff(knots)
    return np.clip((position - knots[:, :-1]) / np.where(lengths > 0, lengths, np.inf), 0, 1)


def _statuses(bitrates: np.ndarray, signed_qualities: np.ndarray, ceiling: float) -> np.ndarray:
    best_before = np.full_like(signed_qualities, -np.inf)
    best_before[:, 1:] = np.maximum.accumulate(signed_qualities, axis=1)[:, :-1]
    costs_more = np.diff(bitrates, prepend=0.0) > 0
    # A point at the cap says only that the cap was reached at that rate or below, so it cannot end a segment.
    saturated = (signed_qualities >= ceiling) | ((signed_qualities == best_before) & costs_more)
    conditions = [np.isneginf(signed_qualities), saturated, signed_qualities <= best_before]
    return np.select(
        conditions, [PointStatus.MISSING, PointStatus.SATURATED, PointStatus.DOMINATED], PointStatus.KEPT
    ).astype(np.int8)


def pack(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Move each row's kept values to its front, and repeat the last of them."""
    front = np.take_along_axis(np.where(kept, values, np.nan), np.argsort(~kept, axis=1, kind="stable"), 1)
    return np.fmax.accumulate(front, axis=1)


class DroppedPoint(NamedTuple):
    bitrate: float
    quality: float
    reason: str

    def __str__(self) -> str:
        return self.describe("kbit/s")

    def describe(self, unit: str) -> str:
        return f"the point ({self.bitrate:g} {unit}, {self.quality:g}) is dropped: {self.reason}"


@dataclass(frozen=True)
class Curve:
    """One curve: the points that it keeps, by rising bitrate, and those that it drops."""

    bitrates: np.ndarray
    qualities: np.ndarray
    direction: str
    dropped: tuple[DroppedPoint, ...]

    @classmethod
    def from_points(
        cls,
        bitrates: ArrayLike,
        qualities: ArrayLike,
        *,
        direction: str = "higher",
        ceiling: float | None = None,
    ) -> Self:
        """`direction` says whether "higher" or "lower" quality is better; `ceiling` is the metric's cap."""
        rates, values = np.asarray(bitrates, float), np.asarray(qualities, float)
        if rates.ndim != 1 or rates.shape != values.shape:
            raise GpuqaError(
                f"a curve needs one quality for each bitrate, not shapes {values.shape} and {rates.shape}"
            )
        _, (statuses,) = CurveSet.from_rows(rates[None], values[None], direction=direction, ceiling=ceiling)
        return cls.from_statuses(rates, values, statuses, direction)

    @classmethod
    def from_statuses(
        cls, bitrates: np.ndarray, qualities: np.ndarray, statuses: np.ndarray, direction: str
    ) -> Self:
        """From points whose `PointStatus` is already known."""
        order = np.argsort(bitrates, kind="stable")
        is_kept = statuses[order] == PointStatus.KEPT.value
        dropped = tuple(
            DroppedPoint(float(bitrates[at]), float(qualities[at]), DROP_REASONS[PointStatus(statuses[at])])
            for at in order[~is_kept]
        )
        return cls(bitrates[order[is_kept]], qualities[order[is_kept]], direction, dropped)

    def as_set(self) -> CurveSet:
        return as_set([self])


def as_set(curves: Sequence[Curve]) -> CurveSet:
    """Curves of one direction, a row for each."""
    rates = padded([curve.bitrates for curve in curves])
    qualities = padded([curve.qualities for curve in curves])
    return CurveSet.from_rows(rates, qualities, direction=curves[0].direction)[0]


def padded(rows: Sequence[np.ndarray]) -> np.ndarray:
    """Rows of any lengths as one array, with NaN after the end of each."""
    lengths = np.array([len(row) for row in rows])
    table = np.full((len(rows), max(1, lengths.max())), np.nan)
    table[np.arange(table.shape[1]) < lengths[:, None]] = np.concatenate(rows)
    return table
