"""The three modes. They run together, as lanes of one walk over the macroblocks of one frame type."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gpuqa.rdmodels.catalog import Combination
from gpuqa.rdmodels.control import FrameBudget, ask, nearest_quantisers, running
from gpuqa.rdmodels.interface import MACROBLOCK_SAMPLES, QUANTISERS
from gpuqa.rdmodels.macroblocks import MacroblockTable

_POINTS = 12
_LEAST_TARGET = 8
_TRAINING = slice(len(QUANTISERS))


@dataclass(frozen=True)
class Controls:
    """What `cbr` and `lagrange` are run at: bits for a macroblock, and squared error for a bit."""

    targets: np.ndarray
    lambdas: np.ndarray

    @classmethod
    def suiting(cls, table: MacroblockTable) -> Self:
        """Targets that span the mean rates of quantisers 24 to 2, and lambdas that suit 1.5 to 30."""
        means = table.bits.mean(0)
        lowest = max(means[24 - 1], _LEAST_TARGET)
        targets = np.unique(np.geomspace(lowest, max(means[2 - 1], 4 * lowest), _POINTS).round())
        return cls(targets, 0.85 * np.geomspace(1.5, 30, _POINTS) ** 2 / MACROBLOCK_SAMPLES)

    @property
    def cbr(self) -> slice:
        return slice(_TRAINING.stop, _TRAINING.stop + len(self.targets))

    @property
    def lagrange(self) -> slice:
        return slice(self.cbr.stop, self.cbr.stop + len(self.lambdas))


class MacroblockStep(NamedTuple):
    """One macroblock: what was predicted, [lanes, 31]; where each lane coded it; and the targets of `cbr`."""

    bits: np.ndarray
    distortion: np.ndarray
    quantisers: np.ndarray
    targets: np.ndarray


def walk(table: MacroblockTable, combination: Combination, controls: Controls) -> Iterator[MacroblockStep]:
    """The model sees a block's bits and distortion only after it has chosen, and only at that quantiser."""
    lanes, (model, updater) = controls.lagrange.stop, combination
    cbr, lagrange, lambdas = controls.cbr, controls.lagrange, controls.lambdas[:, None]
    rate = model.rate_predictor(lanes, updater)
    distortion = model.distortion_predictor(lanes, updater, rate)
    blocks = zip(table.blocks(), table.bits, table.distortion, strict=True)
    for size in table.frame_sizes().tolist():
        budget = FrameBudget(controls.targets * size, size)
        while budget.blocks_left:
            block, real_bits, real_distortion = next(blocks)
            bits, error, targets = ask(rate, block, lanes), ask(distortion, block, lanes), budget.targets()
            cheapest = (error[lagrange] + lambdas * bits[lagrange]).argmin(1) + 1
            quantisers = np.concatenate([QUANTISERS, nearest_quantisers(bits[cbr], targets), cheapest])
            yield MacroblockStep(bits, error, quantisers, targets)
            spent = real_bits[quantisers - 1]
            budget.spend(spent[cbr])
            rate.learn(quantisers, spent)
            distortion.learn(quantisers, real_distortion[quantisers - 1])


@dataclass(frozen=True)
class ModeTrial:
    """One combination on one frame type. Each mode's results are columns, of means over the macroblocks."""

    labels: dict[str, str]
    constant_q: dict[str, np.ndarray]
    cbr: dict[str, np.ndarray]
    lagrange: dict[str, np.ndarray]


def run_trial(table: MacroblockTable, combination: Combination, controls: Controls) -> ModeTrial:
    errors = np.zeros((2, len(QUANTISERS), len(QUANTISERS)))
    chosen = np.empty((len(table), controls.lagrange.stop), np.int8)
    targets = np.empty((len(table), len(controls.targets)))
    with running(combination.name):
        for index, step in enumerate(walk(table, combination, controls)):
            errors[0] += np.abs(step.bits[_TRAINING] - table.bits[index])
            errors[1] += np.abs(step.distortion[_TRAINING] - table.distortion[index])
            chosen[index], targets[index] = step.quantisers, step.targets
    constant_q = {
        "q_train": np.repeat(QUANTISERS, len(QUANTISERS)),
        "q_test": np.tile(QUANTISERS, len(QUANTISERS)),
        "bits_error": errors[0].ravel() / len(table),
        "distortion_error": errors[1].ravel() / len(table),
    }
    lanes = zip(controls.targets, chosen[:, controls.cbr].T, targets.T, strict=True)
    rows = [_cbr_result(table, *lane) for lane in lanes]
    cbr = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return ModeTrial(
        combination.labels(),
        constant_q,
        cbr,
        lagrange_result(table, controls.lambdas, chosen[:, controls.lagrange]),
    )


def _cbr_result(
    table: MacroblockTable, goal: float, chosen: np.ndarray, targets: np.ndarray
) -> dict[str, float]:
    """Where several quantisers are equally near a block's target, the closest to the choice counts."""
    blocks = np.arange(len(table))
    spent = table.bits[blocks, chosen - 1]
    misses = np.abs(table.bits - targets[:, None])
    best = misses <= misses.min(1, keepdims=True) + 1e-6
    sizes = table.frame_sizes()
    frame_bits = np.add.reduceat(spent, sizes.cumsum() - sizes)
    return {
        "target_bits": goal,
        "bits": spent.mean(),
        "distortion": table.distortion[blocks, chosen - 1].mean(),
        "bits_error": np.where(best, np.abs(table.bits - spent[:, None]), np.inf).min(1).mean(),
        "quantiser_error": np.where(best, np.abs(QUANTISERS - chosen[:, None]), np.inf).min(1).mean(),
        "budget_error": np.abs(frame_bits / (goal * sizes) - 1).mean(),
    }


def lagrange_result(table: MacroblockTable, lambdas: np.ndarray, chosen: np.ndarray) -> dict[str, np.ndarray]:
    bits, distortion = (
        np.take_along_axis(array, chosen - 1, 1).mean(0) for array in (table.bits, table.distortion)
    )
    return {"lambda": lambdas, "bits": bits, "distortion": distortion, "cost": distortion + lambdas * bits}


def best_lagrange(table: MacroblockTable, lambdas: np.ndarray) -> dict[str, np.ndarray]:
    chosen = np.stack([(table.distortion + weight * table.bits).argmin(1) + 1 for weight in lambdas], axis=1)
    return lagrange_result(table, lambdas, chosen)
