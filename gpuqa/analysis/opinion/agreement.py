"""How well a metric agrees with opinion."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import least_squares
from scipy.special import expit

FEWEST_TO_CORRELATE = 3
FEWEST_TO_FIT = 6  # The curve has four parameters, and would pass through fewer points whatever they are.
FEWEST_TO_CONCLUDE = 10

# A rule of thumb from PSNR in dB to the five-grade scale.
PSNR_GUIDE = ((20, 1), (25, 2), (30, 3), (35, 4), (45, 5))


class Logistic(NamedTuple):
    base: float
    rise: float
    middle: float
    width: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.base + self.rise * expit((values - self.middle) / self.width)


@dataclass(frozen=True)
class Agreement:
    """Correlations keep their sign, so they are negative where lower is better. NaN means not computable."""

    metric: str
    stimuli: int
    pearson: float = np.nan
    pearson_interval: tuple[float, float] | None = None
    spearman: float = np.nan
    kendall: float = np.nan
    pearson_fitted: float = np.nan
    rmse_fitted: float = np.nan
    logistic: Logistic | None = None


def measure_agreement(metric: str, values: np.ndarray, opinions: np.ndarray) -> Agreement:
    """Correlate a metric with opinion scores, over the stimuli that have both."""
    both = np.isfinite(values) & np.isfinite(opinions)
    values, opinions, count = values[both], opinions[both], int(both.sum())
    if count < FEWEST_TO_CORRELATE or np.ptp(values) == 0 or np.ptp(opinions) == 0:
        return Agreement(metric, count)
    linear = stats.pearsonr(values, opinions)
    curve = fit_logistic(values, opinions) if count >= FEWEST_TO_FIT else None
    errors = curve(values) - opinions if curve else np.array([np.nan])
    return Agreement(
        metric,
        count,
        pearson=float(linear.statistic),
        pearson_interval=tuple(map(float, linear.confidence_interval())) if count > 3 else None,  # type: ignore[arg-type]
        spearman=float(stats.spearmanr(values, opinions).statistic),
        kendall=float(stats.kendalltau(values, opinions).statistic),
        # For a least-squares fit with a free base and rise, this equals the correlation of fit and opinion.
        pearson_fitted=float(np.sqrt(np.maximum(1 - np.mean(errors**2) / opinions.var(), 0))),
        rmse_fitted=float(np.sqrt(np.mean(errors**2))),
        logistic=curve,
    )


def fit_logistic(values: np.ndarray, opinions: np.ndarray) -> Logistic:
    """The least-squares logistic curve. Only its middle and width need a search: the rest is linear."""
    centre, spread = values.mean(), values.std()

    def curve(shape: np.ndarray) -> Logistic:
        middle, width = centre + spread * shape[0], spread * np.exp(shape[1])
        steps = expit((values - middle) / width)
        (base, rise), *_ = np.linalg.lstsq(
            np.column_stack([np.ones_like(steps), steps]), opinions, rcond=1e-9
        )
        return Logistic(float(base), float(rise), float(middle), float(width))

    def errors(shape: np.ndarray) -> np.ndarray:
        return (curve(shape)(values) - opinions) / opinions.std()

    # The widest start is all but a straight line, so the fit is never worse than that.
    starts = [np.array([middle, width]) for middle in np.linspace(-2, 2, 9) for width in (-2, -1, 0, 1, 5)]
    start = min(starts, key=lambda shape: np.sum(errors(shape) ** 2))
    return curve(least_squares(errors, start, bounds=([-6, -3], [6, 6])).x)
