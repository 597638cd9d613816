"""Which options matter: least-squares regression of a score on the levels of each option."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import qr
from statsmodels.regression.linear_model import OLS

from gpuqa.analysis.design import indicators

_TOLERANCE = 1e-9
_EFFECT_COLUMNS = ["coefficient", "low", "high", "variance_share", "p_value", "score_range", "best_level"]


class Regression(NamedTuple):
    """`effects` has a row for each option, and `levels` one for each level of an identified option."""

    effects: pd.DataFrame
    levels: pd.DataFrame


def regress(design: np.ndarray, scores: np.ndarray, options: Mapping[str, Sequence[str]]) -> Regression:
    """Fit `scores` (NaN where there is none; lower is better) to level indexes `[combinations, options]`.

    Two models are fitted. One takes each option's level index as a number, and gives the standardised
    `coefficient` with its 95% interval. The other takes each option as a factor, and gives the share of the
    variance that only this option explains, and the mean score at each level with the others held equal.
    """
    known = np.isfinite(scores)
    design, scores = design[known], scores[known]
    effects = pd.DataFrame(np.nan, pd.Index(options, name="option"), _EFFECT_COLUMNS)
    effects = effects.astype({"best_level": object}).assign(r_squared=np.nan, r_squared_factors=np.nan)
    effects = effects.assign(combinations=len(scores), importance="", note="")
    levels = []
    if len(scores) < 2 or np.ptp(scores) < _TOLERANCE:
        effects["note"] = "too few combinations have a score" if len(scores) < 2 else "all scores are equal"
    else:
        levels = _fit_factors(design, scores, options, effects)
        _fit_slopes(design, scores, effects)
        for index, option in enumerate(options):
            if effects.loc[option, "score_range"] < _TOLERANCE or _twins_agree(design, scores, index):
                effects.loc[option, "note"] = "it changed no score; check that no other option overrides it"
    level_columns = ["option", "level", "combinations", "mean_score"]
    return Regression(effects.reset_index(), pd.DataFrame(levels, columns=level_columns))


def _twins_agree(design: np.ndarray, scores: np.ndarray, option: int) -> bool:
    """Whether combinations that differ only in this option score the same, with all its levels among them."""
    table = pd.DataFrame(np.delete(design, option, axis=1)).assign(alike=0)
    twins = pd.Series(scores).groupby(table.groupby(list(table.columns)).ngroup())
    tested = design[twins.transform("size") > 1, option]
    return set(tested) == set(design[:, option]) and (twins.max() - twins.min()).max() < _TOLERANCE


def _independent_columns(columns: np.ndarray) -> np.ndarray:
    """The indexes of a largest set of columns that depend neither on each other nor on a constant."""
    if not columns.size:
        return np.zeros(0, int)
    triangle, pivots = qr(columns - columns.mean(0), mode="r", pivoting=True)
    return np.sort(pivots[: np.count_nonzero(np.abs(np.diag(triangle)) > _TOLERANCE * len(columns))])


def _fit(scores: np.ndarray, columns: np.ndarray) -> tuple[Any, np.ndarray]:
    """A fit to a constant, which comes last, and to the independent columns, whose indexes come with it."""
    used = _independent_columns(columns)
    return OLS(scores, np.column_stack([columns[:, used], np.ones(len(scores))])).fit(), used


def _fit_factors(
    design: np.ndarray, scores: np.ndarray, options: Mapping[str, Sequence[str]], effects: pd.DataFrame
) -> list[tuple[str, str, int, float]]:
    """Fill in what the factor model says of each option, and return the rows of the table of levels."""
    level_counts = [len(levels) for levels in options.values()]
    columns, owners = indicators(design, level_counts), np.repeat(np.arange(len(options)), level_counts)
    full, used = _fit(scores, columns)
    parameters = np.zeros(len(owners))
    parameters[used] = full.params[:-1]
    effects["r_squared_factors"] = full.rsquared

    rows = []
    for index, (option, names) in enumerate(options.items()):
        counts = columns[:, owners == index].sum(0)
        seen = np.flatnonzero(counts).tolist()
        without, _ = _fit(scores, columns[:, owners != index])
        if len(seen) < 2 or without.df_resid - full.df_resid < len(seen) - 1:
            cause = (
                "only one of its levels has a score"
                if len(seen) < 2
                else ("it is confounded with other options")
            )
            effects.loc[option, "note"] = f"effect cannot be estimated: {cause}"
            continue
        if not full.df_resid:
            effects.loc[option, "note"] = (
                "there are no residual degrees of freedom, so noise can look like an effect"
            )
        if len(seen) < len(names):
            unseen = ", ".join(name for name, count in zip(names, counts, strict=True) if not count)
            effects.loc[option, "note"] = f"no score at {unseen}"
        shifts = parameters[owners == index]
        means = (scores.mean() + shifts - np.average(shifts, weights=counts))[seen]
        rows += [(option, names[at], int(counts[at]), mean) for at, mean in zip(seen, means, strict=True)]
        effects.loc[option, "variance_share"] = max(0, without.ssr - full.ssr) / full.centered_tss
        effects.loc[option, "score_range"] = np.ptp(means)
        effects.loc[option, "best_level"] = names[seen[means.argmin()]]
        if full.df_resid and full.ssr > _TOLERANCE**2:
            effects.loc[option, "p_value"] = full.compare_f_test(without)[1]
    return rows


def _fit_slopes(design: np.ndarray, scores: np.ndarray, effects: pd.DataFrame) -> None:
    """Fill in the standardised coefficients of the options that the factor model identified."""
    deviations = design.std(0)
    fit, used = _fit(scores / scores.std(), design / np.where(deviations > 0, deviations, np.inf))
    estimates = np.full((len(effects), 3), np.nan)
    estimates[used, 0] = fit.params[:-1]
    if fit.df_resid:
        estimates[used, 1:] = fit.conf_int(0.05)[:-1]
    estimates[effects["variance_share"].isna()] = np.nan
    effects[["coefficient", "low", "high"]] = estimates
    effects["r_squared"] = fit.rsquared

    sizes = effects["coefficient"].abs()
    if sizes.count() > 1:
        is_high = sizes > (sizes.max() + sizes.min()) / 2
        effects["importance"] = np.where(sizes.isna(), "", np.where(is_high, "high", "low"))
