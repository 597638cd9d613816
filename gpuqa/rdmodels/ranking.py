"""The trials of one frame type as tables, and the ranking drawn from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from gpuqa.rdmodels.interface import MACROBLOCK_SAMPLES
from gpuqa.rdmodels.macroblocks import MacroblockTable
from gpuqa.rdmodels.modes import Controls, ModeTrial, best_lagrange

MEASURES = ("constant_q_bits", "constant_q_distortion", "cbr", "lagrange")
_SAME_TO_DIGITS = 9


@dataclass(frozen=True)
class ModeTables:
    """Each has a column `frame_type`, and is saved as a CSV file under its name."""

    constant_q: pd.DataFrame
    cbr: pd.DataFrame
    lagrange: pd.DataFrame
    ranking: pd.DataFrame
    best_model: pd.DataFrame
    rho_fits: pd.DataFrame

    @classmethod
    def from_trials(cls, table: MacroblockTable, controls: Controls, trials: Sequence[ModeTrial]) -> Self:
        best = best_lagrange(table, controls.lambdas)
        beside_best = {f"best_{name}": best[name] for name in ("bits", "distortion", "cost")}

        def stacked(columns: Sequence[Mapping[str, Sequence[float] | np.ndarray]]) -> pd.DataFrame:
            pairs, kind = zip(trials, columns, strict=True), str(table.frame_type[0])
            labelled = ({"frame_type": kind, **trial.labels, **values} for trial, values in pairs)
            return pd.concat(map(pd.DataFrame, labelled), ignore_index=True)

        constant_q = stacked([trial.constant_q for trial in trials])
        return cls(
            constant_q,
            stacked([trial.cbr for trial in trials]),
            stacked([trial.lagrange | beside_best for trial in trials]),
            _ranked(stacked([_measures(table, trial, best["cost"]) for trial in trials])),
            best_models(constant_q),
            _rho_fits(table),
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        tables = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(pd.concat(table, ignore_index=True) for table in tables))


def _share(error: np.ndarray, whole: np.ndarray | float) -> list[float]:
    """The mean of `error / whole`. On a flat clip the whole is zero, and the error then counts as it is."""
    return [float(np.mean(error / np.where(whole > 0, whole, 1.0)))]


def _measures(table: MacroblockTable, trial: ModeTrial, best_cost: np.ndarray) -> dict[str, list[float]]:
    shares = (
        _share(trial.constant_q["bits_error"], table.bits.mean()),
        _share(trial.constant_q["distortion_error"], table.distortion.mean()),
        _share(trial.cbr["bits_error"], trial.cbr["target_bits"]),
        _share(np.maximum(trial.lagrange["cost"] - best_cost, 0), best_cost),
    )
    return dict(zip(MEASURES, shares, strict=True))


def best_models(constant_q: pd.DataFrame) -> pd.DataFrame:
    """For bits and for distortion, the combination with the least error in each cell of the surface."""
    cell = ["frame_type", "q_train", "q_test"]
    winners = []
    for quantity in ("bits", "distortion"):
        error = constant_q[f"{quantity}_error"]
        least = error.round(_SAME_TO_DIGITS).groupby([constant_q[key] for key in cell]).idxmin()
        rows = constant_q.loc[least, [*cell, "name", "model", "updater"]]
        winners.append(rows.assign(quantity=quantity, error=error[least]))
    return pd.concat(winners, ignore_index=True)


def _rho_fits(table: MacroblockTable) -> pd.DataFrame:
    """The two lines through all macroblocks at all quantisers, fitted with hindsight."""
    bits, survivors = table.bits.ravel(), MACROBLOCK_SAMPLES * (1 - table.rho.ravel())
    rows = []
    for model, terms in (("rho", [survivors]), ("rho_offset", [survivors, np.ones_like(bits)])):
        fit = np.linalg.lstsq(np.transpose(terms), bits)[0]
        explained = 1 - np.square(bits - fit @ terms).mean() / bits.var() if bits.var() else np.nan
        rows.append((str(table.frame_type[0]), model, fit[0], fit[1:].sum(), explained))
    return pd.DataFrame(rows, columns=["frame_type", "model", "theta", "offset", "r_squared"])


def _ranked(measures: pd.DataFrame) -> pd.DataFrame:
    """Best first, by the mean of the places in the four measures. Equal values share a place."""
    places = measures[list(MEASURES)].round(_SAME_TO_DIGITS).rank().mean(axis=1)
    table = measures.assign(mean_place=places, rank=places.rank(method="min").astype(int))
    return table.sort_values("rank", kind="stable", ignore_index=True)
