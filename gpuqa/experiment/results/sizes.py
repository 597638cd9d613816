"""The tables of a run with `sizes`: hulls, where the best size changes, and a ladder for each title."""

import itertools
import math
from collections.abc import Iterator, Sequence

import pandas as pd

from gpuqa.analysis import SERIES, TOP_VMAF, CurveTable, SizeCurves, choose_rungs
from gpuqa.experiment.run_info import ORIGINAL, RunInfo
from gpuqa.points import RateKind
from gpuqa.video import parse_size

_RUNG_FACTS = ["size", *(kind.column for kind in RateKind), "bitrate_kbps"]


class SizeTables:
    """On the originals, without a grid's combinations."""

    def __init__(self, table: CurveTable, info: RunInfo) -> None:
        self._table, self._info = table, info
        keys = table.keys.iloc[table.hulls]
        combinations = list(info.grid.combinations) if info.grid else []
        self._keys = keys.loc[(keys["analyzer"] == ORIGINAL) & ~keys["codec"].isin(combinations), SERIES]
        self._sizes = table.points["size"].cat.categories if len(self._keys) else pd.Index([])

    def hulls(self, columns: Sequence[str]) -> pd.DataFrame:
        rows = [
            (number, column, self._sizes[size], bitrate, curves.sign * signed_quality, measured)
            for number, column, curves in self._curves(columns)
            for bitrate, signed_quality, size, measured in zip(*curves.hull(), strict=True)
        ]
        return self._labelled(rows, ["metric", "size", "bitrate_kbps", "quality", "measured"])

    def size_changes(self, columns: Sequence[str]) -> pd.DataFrame:
        rows = [
            (
                number,
                column,
                bitrate,
                curves.sign * signed_quality,
                self._sizes[below],
                self._sizes[above],
                cross,
            )
            for number, column, curves in self._curves(columns)
            for bitrate, signed_quality, below, above, cross in curves.switches()
        ]
        names = ["metric", "bitrate_kbps", "quality", "size_below", "size_above", "curves_cross"]
        return self._labelled(rows, names)

    def ladder(self, column: str) -> pd.DataFrame:
        pixels = {number: math.prod(parse_size(size)) for number, size in enumerate(self._sizes)}
        enough = TOP_VMAF if column.startswith("vmaf") else None
        rows = []
        for number, _, curves in self._curves([column]):
            own = self._table.points.iloc[self._table.positions[number][self._table.planned[number]]]
            own = own.sort_values(column, ascending=curves.sign < 0)
            for rung, (size, bitrate) in enumerate(choose_rungs(curves, pixels, enough), 1):
                point = own[(own["size"] == self._sizes[size]) & (own["bitrate_kbps"] == bitrate)].iloc[0]
                rows.append((number, rung, *point[_RUNG_FACTS], column, point[column], point["stream"]))
        return self._labelled(rows, ["rung", *_RUNG_FACTS, "metric", "quality", "stream"])

    def _curves(self, columns: Sequence[str]) -> Iterator[tuple[int, str, SizeCurves]]:
        for number, column in itertools.product(self._keys.index, columns):
            yield number, column, self._table.size_curves(number, column, self._info.columns[column])[0]

    def _labelled(self, rows: Sequence[tuple], names: list[str]) -> pd.DataFrame:
        """Each row begins with the number of its curve."""
        table = pd.DataFrame(rows, columns=["number", *names])
        table["metric"] = pd.Categorical(table["metric"], table["metric"].unique())
        return self._keys.loc[table.pop("number")].reset_index(drop=True).join(table)
