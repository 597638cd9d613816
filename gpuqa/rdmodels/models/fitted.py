"""Models that are formulas, with parameters fitted by least squares to the blocks that an updater picks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gpuqa.rdmodels.interface import QUANTISERS, Block, Memory, Model, Predictor, Updater

Values = float | np.ndarray
Parameters = Mapping[str, np.ndarray]

_SINGULAR = 1e-9  # The share of a term's energy, left after the terms before it, that counts as none.


@dataclass(frozen=True)
class Law:
    """`offset + sum(parameter * term)`, or with `logarithmic` the exponential of that.

    `start` names the parameters, with their values before any block is coded. `terms` gives a number, or
    one for each quantiser, for each parameter. `offset` also gets the fitted parameters of the model's
    rate, as [lanes, 1] arrays, if this is its distortion. With `censored`, a zero is taken to mean "zero or
    below" and is left out of the fit, as is any observation whose logarithm or terms are not finite.
    """

    start: Mapping[str, float]
    terms: Callable[[Block], Sequence[Values]]
    offset: Callable[[Block, Parameters], Values] = lambda block, rate: 0.0
    logarithmic: bool = False
    censored: bool = False


@dataclass(frozen=True)
class FittedModel(Model):
    """A model made of a `Law` for the rate and one for the distortion, which any updater can fit."""

    name: str
    description: str
    rate: Law
    distortion: Law

    def accepts(self, updater: Updater | None) -> bool:
        needed = max(len(self.rate.start), len(self.distortion.start))
        return updater is not None and needed <= (updater.most_parameters or needed)

    def rate_predictor(self, lanes: int, updater: Updater | None) -> "LawPredictor":
        assert updater is not None
        return LawPredictor(self.rate, lanes, updater.memory())

    def distortion_predictor(self, lanes: int, updater: Updater | None, rate: Predictor) -> "LawPredictor":
        assert updater is not None and isinstance(rate, LawPredictor)
        return LawPredictor(self.distortion, lanes, updater.memory(), rate)


class LawPredictor(Predictor):
    def __init__(self, law: Law, lanes: int, memory: Memory, rate: "LawPredictor | None" = None) -> None:
        self._law, self._memory, self._rate = law, memory, rate
        self._lanes = np.arange(lanes)
        self._start = np.array(list(law.start.values()), float)
        self._values = np.repeat(self._start[:, None], lanes, axis=1)
        self._terms = np.empty((len(law.start), len(QUANTISERS)))
        self._offset = np.empty((lanes, len(QUANTISERS)))
        self._solved: np.ndarray | None = None  # A look-ahead asks often with nothing new learnt.

    @property
    def parameters(self) -> Parameters:
        return dict(zip(self._law.start, self._values[:, :, None], strict=True))

    def predict(self, block: Block) -> np.ndarray:
        self._block = block
        if (evidence := self._memory.recall(block)) is not None and evidence is not self._solved:
            (change, informed), self._solved = solve(evidence), evidence
            np.copyto(self._values, self._start[:, None] + change, where=informed)
        for row, term in zip(self._terms, self._law.terms(block), strict=True):
            row[:] = term
        self._offset[:] = self._law.offset(block, self._rate.parameters if self._rate else {})
        linear = self._values.T @ self._terms + self._offset
        return np.exp(linear) if self._law.logarithmic else linear

    def learn(self, quantisers: np.ndarray, observed: np.ndarray) -> None:
        column, self._solved = quantisers - 1, None
        terms = self._terms[:, column]
        linear = np.log(observed) if self._law.logarithmic else observed
        surprise = linear - self._offset[self._lanes, column] - self._start @ terms
        usable = np.isfinite(surprise)
        if self._law.censored:
            usable &= observed > 0
        equation = np.where(usable, np.concatenate([terms, surprise[None]]), 0.0)
        self._memory.remember(self._block, equation[:-1, None] * equation)


def solve(evidence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve the normal equations [parameters, parameters + 1, lanes] by Gauss-Jordan elimination.

    Returns each parameter's distance from its start, which is zero for one that the evidence cannot tell
    from those before it; and whether a lane had any evidence at all.
    """
    system = evidence
    informed = np.zeros(evidence.shape[-1], bool)
    for index in range(len(evidence)):
        pivot = system[index, index]
        determined = pivot > _SINGULAR * evidence[index, index]
        row = system[index] / np.where(determined, pivot, np.inf)
        system = system - system[:, index, None] * row
        system[index] = row
        informed |= determined
    return system[:, -1], informed
