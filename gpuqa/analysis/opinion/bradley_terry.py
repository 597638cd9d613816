"""Strengths from choices between pairs: i is picked over j with probability 1 / (1 + exp(s_j - s_i))."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, log_expit


class Strengths(NamedTuple):
    """Log strengths with mean zero, and their standard errors."""

    scores: np.ndarray
    errors: np.ndarray
    smoothed: bool


def linked_groups(wins: np.ndarray) -> np.ndarray:
    """A group number for each stimulus. Stimuli of different groups have no chain of pairs between them."""
    return connected_components(wins, directed=False)[1]


def fit_strengths(wins: np.ndarray) -> Strengths:
    """The most likely strengths, where `wins[i, j]` counts i picked over j and all stimuli are linked.

    If some stimuli never lose to the rest, the likelihood has no maximum. Each pair that was shown then
    gets half a win on both sides, and the result is marked `smoothed`.
    """
    smoothed = connected_components(wins, connection="strong")[0] > 1
    if smoothed:
        wins = wins + 0.5 * (wins + wins.T > 0)
    shown = wins + wins.T

    # The likelihood depends only on differences; the term in the sum pins the scores' mean to zero.
    def cost(scores: np.ndarray) -> tuple[float, np.ndarray]:
        leads = scores[:, None] - scores
        slope = (shown * expit(leads) - wins).sum(axis=1) + scores.sum()
        return scores.sum() ** 2 / 2 - (wins * log_expit(leads)).sum(), slope

    def curvature(scores: np.ndarray) -> np.ndarray:
        chances = expit(scores[:, None] - scores)
        weights = shown * chances * chances.T
        return np.diag(weights.sum(axis=1)) - weights + 1

    count = len(wins)
    scores = minimize(cost, np.zeros(count), jac=True, hess=curvature, method="trust-exact", tol=1e-9).x
    variances = np.diag(np.linalg.inv(curvature(scores))) - 1 / count**2
    return Strengths(scores, np.sqrt(variances), smoothed)
