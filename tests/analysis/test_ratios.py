import bjontegaard
import numpy as np
import pytest
from hypothesis import assume, given, strategies as st
from scipy.interpolate import PchipInterpolator

from gpuqa.analysis import Curve, compare_curves
from gpuqa.analysis.pchip import pchip_means
from gpuqa.analysis.ratios import METHOD_NAMES
from gpuqa.core.errors import GpuqaError

ANCHOR = Curve.from_points([100, 400, 1200, 3000], [29.0, 35.0, 39.5, 43.0])
TESTED = Curve.from_points([90, 300, 1000, 2800], [29.5, 34.6, 39.9, 43.6])


@st.composite
def curves(draw):
    steps = draw(st.lists(st.tuples(st.floats(1.05, 3), st.floats(0.5, 6)), min_size=2, max_size=7))
    factors, gains = zip(*steps, strict=True)
    return Curve.from_points(50 * np.cumprod(factors), 28 + np.cumsum(gains))


@pytest.mark.parametrize(
    ("method", "ratio"), [("geometric", 0.790304), ("area", 0.796939), ("pchip", 0.793993)]
)
def test_worked_values(method, ratio):
    result = compare_curves(TESTED, ANCHOR, method)

    assert result.bitrate_ratio == pytest.approx(ratio, abs=5e-7)
    assert result.quality_range == (29.5, 43.0)
    assert result.overlap == pytest.approx(13.5 / 14.6)
    assert result.warnings == ()


@given(curves(), curves())
def test_closed_forms_match_numerical_integration(tested, reference):
    geometric, area = (compare_curves(tested, reference, method) for method in ("geometric", "area"))
    assume(geometric.bitrate_ratio is not None)
    edges = np.linspace(*geometric.quality_range, 20_001)
    middles = (edges[1:] + edges[:-1]) / 2
    first, second = (np.interp(middles, curve.qualities, curve.bitrates) for curve in (tested, reference))

    assert geometric.bitrate_ratio == pytest.approx(np.exp(np.log(first / second).mean()), rel=1e-6)
    assert area.bitrate_ratio == pytest.approx(first.sum() / second.sum(), rel=1e-6)


@given(curves(), curves())
def test_pchip_matches_the_bjontegaard_package(tested, reference):
    result = compare_curves(tested, reference, "pchip")
    assume(result.bitrate_ratio is not None and result.bd_quality is not None)
    points = reference.bitrates, reference.qualities, tested.bitrates, tested.qualities
    options = {"method": "pchip", "require_matching_points": False, "min_overlap": 0}

    assert result.bitrate_ratio == pytest.approx(1 + bjontegaard.bd_rate(*points, **options) / 100)
    assert result.bd_quality == pytest.approx(bjontegaard.bd_psnr(*points, **options), abs=1e-9)


@given(curves(), st.floats(0.1, 10), st.sampled_from(list(METHOD_NAMES)))
def test_scaled_bitrates_give_their_factor_whichever_way_is_better(curve, factor, method):
    for sign, direction in ((1, "higher"), (-1, "lower")):
        reference, tested = (
            Curve.from_points(scale * curve.bitrates, sign * curve.qualities, direction=direction)
            for scale in (1, factor)
        )

        result = compare_curves(tested, reference, method)

        assert result.bitrate_ratio == pytest.approx(factor)
        assert result.quality_range == tuple(sorted(sign * curve.qualities[[0, -1]]))


def test_bd_quality_keeps_the_metrics_own_sign():
    worse = Curve.from_points([100, 400], [3.5, 1.5], direction="lower")
    better = Curve.from_points([100, 400], [3.0, 1.0], direction="lower")

    assert compare_curves(worse, better).bd_quality == pytest.approx(0.5)


@pytest.mark.parametrize("method", METHOD_NAMES)
@pytest.mark.parametrize(
    ("bitrates", "qualities", "reason"),
    [
        ([100, 200], [44, 50], "no quality range"),
        ([100, 200], [43, 50], "no quality range"),
        ([100], [35], "fewer than two"),
        ([100, 200], [35, 34], "fewer than two"),
        ([], [], "fewer than two"),
    ],
)
def test_no_overlap_gives_a_reason_and_no_number(method, bitrates, qualities, reason):
    result = compare_curves(Curve.from_points(bitrates, qualities), ANCHOR, method)

    assert result.bitrate_ratio is None
    assert reason in result.reason


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_a_thin_overlap_gives_no_number(method):
    thin, enough = (
        compare_curves(Curve.from_points([2000, 6000], [start, 49]), ANCHOR, method) for start in (41.1, 40.9)
    )

    assert (thin.bitrate_ratio, thin.overlap) == (None, pytest.approx(0.095))
    assert "only 9.5%" in thin.reason and "--min-overlap" in thin.reason
    assert enough.bitrate_ratio > 0


def test_pchip_in_bulk_is_scipys():
    rng = np.random.default_rng(1)
    x, y = np.cumsum(rng.lognormal(0, 1.5, (2, 300, 7)), axis=2)
    for row in range(len(x)):  # Short rows repeat their last knot, and cut ones their first.
        knots = np.arange(7).clip(*np.sort(rng.choice(7, 2, replace=False)))
        x[row], y[row] = x[row, knots], y[row, knots]
    low, high = np.sort(rng.uniform(x[:, :1], x[:, -1:], (2, len(x), 1)), axis=0)

    right = [
        PchipInterpolator(np.unique(own_x), np.unique(own_y)).integrate(a, b) / (b - a)
        for own_x, own_y, (a,), (b,) in zip(x, y, low, high, strict=True)
    ]
    assert pchip_means(x, y, low, high) == pytest.approx(right, rel=1e-9)


def test_little_overlap_and_dropped_points_are_warned_of():
    result = compare_curves(Curve.from_points([2000, 3000, 6000], [42, 41, 49]), ANCHOR, min_overlap=0.04)

    assert result.bitrate_ratio is not None
    assert "(3000 kbit/s, 41)" in result.warnings[0]
    assert "only 5%" in result.warnings[1]


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_a_bitrate_range_cuts_both_curves(method):
    def cut(curve):
        rates = [350, *(rate for rate in curve.bitrates if 350 < rate < 1100), 1100]
        return Curve.from_points(rates, np.interp(rates, curve.bitrates, curve.qualities))

    result = compare_curves(TESTED, ANCHOR, method, bitrate_range=(350, 1100))

    assert result.bitrate_ratio == pytest.approx(
        compare_curves(cut(TESTED), cut(ANCHOR), method).bitrate_ratio
    )
    assert "within the bitrate range" in compare_curves(TESTED, ANCHOR, bitrate_range=(5000, 6000)).reason


def test_bad_arguments():
    with pytest.raises(GpuqaError, match="did you mean 'pchip'"):
        compare_curves(TESTED, ANCHOR, "pchp")
    with pytest.raises(GpuqaError, match="lower bound first"):
        compare_curves(TESTED, ANCHOR, bitrate_range=(900, 100))
    with pytest.raises(GpuqaError, match="direction"):
        compare_curves(TESTED, Curve.from_points([1, 2], [2, 1], direction="lower"))
