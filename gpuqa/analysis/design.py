"""Which combinations of options to run: all of them, or a balanced fraction."""

import math
from collections.abc import Sequence

import numpy as np

from gpuqa.core import GpuqaError

_ATTEMPTS = 50
_SWAPS_WEIGHED_AT_ONCE = 256
_FRUITLESS_SWEEPS = 12


def full_grid(level_counts: Sequence[int]) -> np.ndarray:
    """Every combination, as level indexes `[combinations, options]`, the last option changing fastest."""
    return np.indices(tuple(level_counts)).reshape(len(level_counts), -1).T


def least_size(level_counts: Sequence[int]) -> int:
    """The fewest combinations that can tell every option's main effect from the others'."""
    return 1 + sum(count - 1 for count in level_counts)


def balanced_fraction(level_counts: Sequence[int], size: int, *, seed: int = 0) -> np.ndarray:
    """`size` distinct combinations, sorted, from which every main effect can be estimated.

    Each option's levels occur equally often (to within one), and the levels of any two options meet as
    evenly as a local search can make them. The same seed gives the same design.
    """
    if size >= math.prod(level_counts):
        return full_grid(level_counts)
    least = least_size(level_counts)
    if size < least:
        raise GpuqaError(
            f"a fraction of {size} combinations is too small to estimate every option's effect; use at "
            f"least {least}, or {2 * least} or more for useful intervals"
        )
    generator = np.random.default_rng(seed % 2**64)
    for _ in range(_ATTEMPTS):
        design = _balanced_start(level_counts, size, generator)
        _even_out_pairs(design, level_counts, generator)
        if np.linalg.matrix_rank(indicators(design, level_counts)) == least:
            return design[np.lexsort(design.T[::-1])]
    raise GpuqaError(
        f"found no fraction of {size} combinations that can estimate every effect; use a few more"
    )


def indicators(design: np.ndarray, level_counts: Sequence[int]) -> np.ndarray:
    """A column of zeros and ones for each level of each option."""
    return np.hstack([np.eye(count)[levels] for levels, count in zip(design.T, level_counts, strict=True)])


def _balanced_start(level_counts: Sequence[int], size: int, generator: np.random.Generator) -> np.ndarray:
    """Distinct rows with balanced columns, made one option at a time.

    Rows that agree so far lie together, and take the next option's levels in turn. That splits every such
    group as evenly as can be, so no group is left with more rows than there are combinations to come.
    """
    design = np.zeros((size, len(level_counts)), int)
    groups = np.zeros(size, int)
    for option in generator.permutation(len(level_counts)):
        count = level_counts[option]
        order = np.argsort(generator.permutation(groups.max() + 1)[groups], kind="stable")
        design[order, option] = generator.permutation(count)[np.arange(size) % count]
        groups = np.unique(groups * count + design[:, option], return_inverse=True)[1]
    return design


def _even_out_pairs(design: np.ndarray, level_counts: Sequence[int], generator: np.random.Generator) -> None:
    """Swap levels within a column, which keeps its balance, so that pairs of levels meet more evenly."""
    columns = indicators(design, level_counts)
    meetings = columns.T @ columns
    offsets = np.cumsum([0, *level_counts[:-1]])
    taken = {row.tobytes() for row in design}
    fruitless = 0
    while fruitless < _FRUITLESS_SWEEPS:
        fruitless += 1
        for option in range(len(level_counts)):
            rows = generator.integers(len(design), size=(2, _SWAPS_WEIGHED_AT_ONCE))
            changes = _changes(design[rows] + offsets, option, meetings)
            # Level swaps are made too, to walk off a plateau, but only a gain keeps the search going.
            for best in np.argsort(changes, kind="stable")[: np.count_nonzero(changes <= 0)]:
                before = design[rows[:, best]]
                after = before.copy()
                after[:, option] = before[::-1, option]
                if any(row.tobytes() in taken for row in after):
                    continue
                design[rows[:, best]] = after
                for old, new in zip(before, after, strict=True):
                    taken.remove(old.tobytes())
                    taken.add(new.tobytes())
                    meetings[np.ix_(old + offsets, old + offsets)] -= 1
                    meetings[np.ix_(new + offsets, new + offsets)] += 1
                fruitless = 0 if changes[best] < 0 else fruitless
                break


def _changes(pairs: np.ndarray, option: int, meetings: np.ndarray) -> np.ndarray:
    """The change in the sum of squared meeting counts, to scale, if each pair of rows swaps `option`."""
    first, second = np.delete(pairs, option, axis=2)
    mine, yours = pairs[:, :, option, None]
    gained = meetings[yours, first] + meetings[mine, second]
    lost = meetings[mine, first] + meetings[yours, second]
    changes = ((gained - lost + 2) * (first != second)).sum(1)
    return np.where((mine != yours)[:, 0], changes, np.inf)
