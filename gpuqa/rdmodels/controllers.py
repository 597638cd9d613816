"""Two ways to spend a frame's bits on its macroblocks. Each controller serves one frame type."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from gpuqa.rdmodels.catalog import Combination
from gpuqa.rdmodels.control import FrameBudget, ask, nearest_quantisers
from gpuqa.rdmodels.interface import MACROBLOCK_SAMPLES, QUANTISERS, Block, Predictor
from gpuqa.rdmodels.macroblocks import MacroblockTable

# Squared error for a bit. From where every block takes its least error to where it takes its fewest bits.
_LAMBDAS = np.geomspace(0.01, 100_000, 256) / MACROBLOCK_SAMPLES
_CHANGE_BITS = {"I": 6, "P": 9}  # A new quantiser: five bits, and a longer macroblock type.


class Controller(ABC):
    """With no combination, the real values stand in for a prediction."""

    needs_distortion: bool

    def __init__(self, combination: Combination | None) -> None:
        self._predictors: list[Predictor] = []
        if combination:
            model, updater = combination
            self._predictors.append(rate := model.rate_predictor(1, updater))
            if self.needs_distortion:
                self._predictors.append(model.distortion_predictor(1, updater, rate))

    @abstractmethod
    def choose(self, table: MacroblockTable, bits: float) -> np.ndarray:
        """The quantiser of each macroblock of one frame, to spend `bits` on coefficients."""

    def _learn(self, table: MacroblockTable, index: int, quantiser: int) -> None:
        for predictor, real in zip(self._predictors, (table.bits, table.distortion), strict=False):
            predictor.learn(np.array([quantiser]), real[index, [quantiser - 1]])


class EvenSpending(Controller):
    """As the mode `cbr`: each macroblock aims at an equal share of what is left."""

    needs_distortion = False

    def choose(self, table: MacroblockTable, bits: float) -> np.ndarray:
        budget, chosen = FrameBudget(np.array([bits]), len(table)), np.empty(len(table), int)
        for index, block in enumerate(table.blocks()):
            rates = ask(self._predictors[0], block, 1) if self._predictors else table.bits[index, None]
            chosen[index] = quantiser = nearest_quantisers(rates, budget.targets()).item()
            budget.spend(table.bits[index, quantiser - 1])
            self._learn(table, index, quantiser)
        return chosen


class OneLambda(Controller):
    """Each macroblock takes its least D + lambda R, at the lambda that fits the rest of the frame's bits.

    With right predictions that lambda holds through the frame. Wrong ones make it drift, which costs quality.
    """

    needs_distortion = True

    def choose(self, table: MacroblockTable, bits: float) -> np.ndarray:
        to_come, chosen = _bits_to_come(*self._look_ahead(table)), np.empty(len(table), int)
        current = 0  # The quantiser in force. Each slice starts with any for free.
        for index, block in enumerate(table.blocks()):
            weight = _LAMBDAS[np.abs(to_come[index] - bits).argmin()]
            rates, errors = _predict(self._predictors, block) or (table.bits[index], table.distortion[index])
            current = current if block.column else 0
            is_sent = (block.rho < 1) | (block.frame_type == "I")  # A block with no coefficients sends none.
            changes = is_sent & (current != QUANTISERS) & bool(current)
            costs = errors + weight * (rates + _CHANGE_BITS[block.frame_type] * changes)
            chosen[index] = quantiser = int(costs.argmin()) + 1
            current = quantiser if is_sent[quantiser - 1] or not current else current
            bits -= table.bits[index, quantiser - 1]
            self._learn(table, index, quantiser)
        return chosen

    def _look_ahead(self, table: MacroblockTable) -> tuple[np.ndarray, np.ndarray]:
        """The frame's bits and distortion, each [blocks, 31], as predicted before any of it is coded."""
        if not (predictors := self._predictors):
            return table.bits, table.distortion
        with suppress(TypeError):  # On copies, since a predictor expects to learn after each prediction.
            predictors = copy.deepcopy(predictors)
        rates, errors = zip(*(_predict(predictors, block) for block in table.blocks()), strict=True)
        return np.array(rates), np.array(errors)


def _predict(predictors: Sequence[Predictor], block: Block) -> list[np.ndarray]:
    return [ask(predictor, block, 1)[0] for predictor in predictors]


def _bits_to_come(rates: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """[blocks, lambdas]: what each block and all after it would spend."""
    rows = np.arange(len(rates))
    spent = np.stack([rates[rows, (errors + weight * rates).argmin(1)] for weight in _LAMBDAS], axis=1)
    return spent[::-1].cumsum(0)[::-1]
