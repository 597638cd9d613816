"""Strengths from choices between pairs: i is picked over j with probability 1 / (1 + exp(s_j - s_i)).

The likelihood's curvature is the Laplacian of the graph of pairs, so it is as sparse as the test.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg, splu
from scipy.special import expit, log_expit

MOST_WITH_EXACT_ERRORS = 4000  # They take a dense inverse. Beyond this, they are estimated from samples.
_FEWEST_SAMPLES, _TOLERANCE = 50, 0.02  # The standard error of an estimated error, as a share of it.
_MOST_FACTORED_AT_ONCE = 200
_MOST_GRADIENT_STEPS = 500


class Strengths(NamedTuple):
    """Log strengths with mean zero, and their standard errors."""

    scores: np.ndarray
    errors: np.ndarray
    smoothed: bool


def linked_groups(wins: Any) -> np.ndarray:
    """A group number for each stimulus. Stimuli of different groups have no chain of pairs between them."""
    return connected_components(wins, directed=False)[1]


def fit_strengths(wins: Any) -> Strengths:
    """The most likely strengths, where `wins[i, j]` counts i picked over j and all stimuli are linked.

    If some stimuli never lose to the rest, the likelihood has no maximum. Each pair shown between them and
    the rest then gets half a win on both sides, and the result is marked `smoothed`. `wins` may be sparse.
    """
    wins = sparse.csr_array(wins)
    tier_count, tiers = connected_components(wins, connection="strong")
    if smoothed := tier_count > 1:
        halves = (wins + wins.T).tocoo()
        halves.data = 0.5 * (tiers[halves.row] != tiers[halves.col])
        wins = wins + halves
    outcomes, count = wins.tocoo(), wins.shape[0]
    # A row for each outcome, which gives the winner's lead over the loser.
    identity = sparse.eye_array(count, format="csr")
    leads, times = identity[outcomes.row] - identity[outcomes.col], outcomes.data

    def cost(scores: np.ndarray) -> float:
        return -(times * log_expit(leads @ scores)).sum()

    scores = np.zeros(count)
    for _ in range(200):  # Newton's method, with the step halved until it helps.
        upsets = expit(-(leads @ scores))
        root = sparse.diags_array(np.sqrt(times * upsets * (1 - upsets))) @ leads
        solve = _solver((root.T @ root).tocsr())
        step, before = solve(leads.T @ (times * upsets)), cost(scores)
        if np.abs(step).max() < 1e-8:
            break
        while cost(scores + step) > before * (1 + 1e-12):
            step /= 2
        scores += step
    variances = _exact_variances(root) if count <= MOST_WITH_EXACT_ERRORS else _sampled_variances(root, solve)
    return Strengths(scores, np.sqrt(variances), smoothed)


def _solver(laplacian: Any) -> Callable[[np.ndarray], np.ndarray]:
    """Gives the solution with mean zero.

    Conjugate gradients are quick on well-mixed pairs, whose factors would be dense. On long chains they are
    slow, but there the factors are sparse.
    """
    scaling, factors = sparse.diags_array(1 / laplacian.diagonal()), None

    def solve(target: np.ndarray) -> np.ndarray:
        nonlocal factors
        target = target - target.mean()
        if factors is None and len(target) > _MOST_FACTORED_AT_ONCE:
            solution, failed = cg(laplacian, target, rtol=1e-7, maxiter=_MOST_GRADIENT_STEPS, M=scaling)
            if not failed:
                return solution - solution.mean()
        if factors is None:
            factors = splu(laplacian[1:, 1:].tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        solution = np.append(0, factors.solve(target[1:]))
        return solution - solution.mean()

    return solve


def _exact_variances(root: Any) -> np.ndarray:
    """The diagonal of the Laplacian's pseudo-inverse. A constant added to every entry makes it invertible."""
    curvature, count = (root.T @ root).toarray(order="F"), root.shape[1]
    constant = curvature.diagonal().mean() / count
    curvature += constant
    inverse_factor = lapack.dtrtri(lapack.dpotrf(curvature, overwrite_a=True)[0], overwrite_c=True)[0]
    return np.einsum("ij,ij->i", inverse_factor, inverse_factor) - 1 / (constant * count**2)


def _sampled_variances(root: Any, solve: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A score's variance about its rivals' mean is known, so only the variance of that mean is sampled."""
    generator, (outcomes, count) = np.random.default_rng(0), root.shape
    information, squares = root.power(2).sum(axis=0), np.zeros(count)
    for samples in itertools.count(1):
        noise = root.T @ generator.standard_normal(outcomes)
        squares += (solve(noise) - noise / information) ** 2
        variances = (1 - 2 / count) / information + squares / samples
        uncertainty = (squares / samples / variances).max() / np.sqrt(2 * samples)
        if samples >= _FEWEST_SAMPLES and not uncertainty > _TOLERANCE:
            break
    return variances
