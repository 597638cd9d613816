"""Rates and chains of filters that would take without end to read or to run."""

from fractions import Fraction

import pytest

from gpuqa import GpuqaError
from gpuqa.video.parsing import parse_filters, parse_rate


@pytest.mark.parametrize("rate", ["1e999999999", "1E-999999999", "1e9_999_999_999", "9" * 200, "inf", "nan"])
def test_an_absurd_rate_is_refused(rate):
    with pytest.raises(GpuqaError, match=r"not from 0\.001 to 100000"):
        parse_rate(rate)


def test_a_rate_may_have_an_exponent():
    assert [parse_rate(rate) for rate in ("2.5e1", 1e-3, "1e+05")] == [25, Fraction(1, 1000), 100_000]


def test_a_chain_has_limits():
    assert len(parse_filters(",".join(["select='gte(n,0)'"] * 256))) == 256
    for chain in (",".join(["null"] * 257), ",".join(["null"] * 20_000), "scale=" + "1" * 100_000):
        with pytest.raises(GpuqaError, match="outside the limits") as error:
            parse_filters(chain)
        assert len(str(error.value)) < 200
