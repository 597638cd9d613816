import math

import pytest

from gpuqa.analysis.intervals import spread


def test_interval_is_students():
    result = spread([1, 2, 3, math.nan])

    half = 4.302653 / math.sqrt(3)  # The tabled t for two degrees of freedom.
    assert result == pytest.approx((2, 2 - half, 2 + half, 1, 3, 3))


def test_ratios_average_geometrically():
    result = spread([0.5, 2], geometric=True)

    assert (result.mean, result.low * result.high) == pytest.approx((1, 1))


def test_too_few_values_give_no_interval():
    assert spread([3]) == pytest.approx((3, math.nan, math.nan, 3, 3, 1), nan_ok=True)
    assert math.isnan(spread([]).mean)
