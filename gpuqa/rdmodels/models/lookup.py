"""The `table` model: running means by quantiser and band of variance, with no formula to fit."""

import bisect
import math

import numpy as np

from gpuqa.rdmodels.interface import QUANTISERS, Block, Model, Predictor, Updater

_COLUMNS = np.arange(len(QUANTISERS))


class TableModel(Model):
    name = "table"
    description = "Running means of R and D per quantiser and variance bin, interpolated."

    def rate_predictor(self, lanes: int, updater: Updater | None) -> Predictor:
        return _Table(lanes, trend=1 / QUANTISERS, start=1000.0)

    def distortion_predictor(self, lanes: int, updater: Updater | None, rate: Predictor) -> Predictor:
        return _Table(lanes, trend=QUANTISERS, start=2.0)


class _Band:
    """The means at each quantiser, for blocks whose variance lies in one octave."""

    def __init__(self, lanes: int) -> None:
        self._lanes = np.arange(lanes)
        self._means = np.zeros((lanes, len(QUANTISERS)))
        self._counts = np.zeros(self._means.shape, int)
        self._locate_neighbours()

    def add(self, columns: np.ndarray, values: np.ndarray) -> None:
        cells = (self._lanes, columns)
        self._counts[cells] = counts = self._counts[cells] + 1
        self._means[cells] += (values - self._means[cells]) / counts
        if counts.min() == 1:
            self._locate_neighbours()
        below = self._means.take(self._below)
        self.values = below + self._share * (self._means.take(self._above) - below)

    def _locate_neighbours(self) -> None:
        """For each cell, the nearest filled ones on either side; past the last, that one twice."""
        filled, last = self._counts > 0, _COLUMNS[-1]
        below = np.maximum.accumulate(np.where(filled, _COLUMNS, -1), axis=1)
        above = np.minimum.accumulate(np.where(filled, _COLUMNS, last + 1)[:, ::-1], axis=1)[:, ::-1]
        below, above = np.where(below < 0, above, below), np.where(above > last, below, above)
        self._share = (_COLUMNS - below) / np.maximum(above - below, 1)
        self._below, self._above = (side + self._lanes[:, None] * len(_COLUMNS) for side in (below, above))


class _Table(Predictor):
    """Means are kept relative to a trend in Q, which carries them to quantisers that were never tried."""

    def __init__(self, lanes: int, trend: np.ndarray, start: float) -> None:
        self._lanes, self._trend, self._start = lanes, trend, start
        self._bands: dict[int, _Band] = {}
        self._centres: list[int] = []

    def predict(self, block: Block) -> np.ndarray:
        self._octave = math.log2(1 + block.variance)
        if not self._bands:
            return np.full((self._lanes, 1), self._start) * self._trend
        place = bisect.bisect(self._centres, self._octave)
        low, high = self._centres[max(place - 1, 0)], self._centres[min(place, len(self._centres) - 1)]
        below, above = self._bands[low].values, self._bands[high].values
        return (below + (self._octave - low) / max(high - low, 1) * (above - below)) * self._trend

    def learn(self, quantisers: np.ndarray, observed: np.ndarray) -> None:
        centre = round(self._octave)
        if centre not in self._bands:
            self._bands[centre] = _Band(self._lanes)
            bisect.insort(self._centres, centre)
        self._bands[centre].add(quantisers - 1, observed / self._trend[quantisers - 1])
