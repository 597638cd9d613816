import itertools
import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

from gpuqa.analysis.design import balanced_fraction, full_grid, least_size
from gpuqa.core.errors import GpuqaError

X264_GRID = (3, 2, 2, 5, 3, 6, 2)


def test_full_grid_is_the_cartesian_product():
    assert full_grid([2, 3]).tolist() == [list(row) for row in itertools.product(range(2), range(3))]
    assert len(balanced_fraction(X264_GRID, 5000)) == 2160


@given(st.lists(st.integers(1, 5), min_size=1, max_size=5), st.data())
def test_fractions_are_distinct_balanced_and_identify_every_effect(counts, data):
    size = data.draw(st.integers(least_size(counts), min(math.prod(counts), 200)))

    design = balanced_fraction(counts, size, seed=data.draw(st.integers(-5, 5)))

    assert len(np.unique(design, axis=0)) == size
    for levels, count in zip(design.T, counts, strict=True):
        assert np.ptp(np.bincount(levels, minlength=count)) <= 1
    dummies = [design[:, option] == level for option, count in enumerate(counts) for level in range(1, count)]
    assert np.linalg.matrix_rank(np.column_stack([np.ones(size), *dummies])) == 1 + len(dummies)


def test_a_fraction_of_the_x264_grid_is_nearly_orthogonal():
    correlations = np.corrcoef(balanced_fraction(X264_GRID, 60).T) - np.eye(7)

    assert np.abs(correlations).max() < 0.08  # A random choice of 60 reaches about 0.3.


def test_the_seed_decides_the_design():
    first, again, other = (balanced_fraction(X264_GRID, 30, seed=seed) for seed in (1, 1, 2))

    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_too_small_a_fraction_is_refused():
    with pytest.raises(GpuqaError, match="at least 17"):
        balanced_fraction(X264_GRID, 16)
