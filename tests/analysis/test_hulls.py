import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import brentq
from scipy.spatial import ConvexHull

from gpuqa.analysis.bitrate_ladder import LEAST_STEP, choose_rungs
from gpuqa.analysis.hulls import SizeCurves

seeds = st.integers(0, 10_000)


def scipy_hull(bitrates, qualities, sizes):
    """AOM's: seven points between each two encodes, in log bitrate; then the sides that face up and left."""
    dense = []
    for size in np.unique(sizes):
        own = sorted(zip(bitrates[sizes == size], qualities[sizes == size], strict=True))
        for (x0, y0), (x1, y1) in zip(own, own[1:], strict=False):  # noqa: RUF007
            dense += zip(np.geomspace(x0, x1, 9), np.linspace(y0, y1, 9), strict=True)
    hull = ConvexHull(np.unique(dense, axis=0))
    facing = hull.simplices[(hull.equations[:, 0] < 0) & (hull.equations[:, 1] > 0)]
    return hull.points[np.unique(facing)].T


def title(seed):
    """Smaller sizes start better, and level off sooner."""
    random = np.random.default_rng(seed)
    sizes = np.repeat(np.arange(random.integers(2, 6)), 6)
    bitrates = 80 * 1.9 ** (np.arange(len(sizes)) % 6 + random.uniform(0, 0.5, len(sizes))) / 1.7**sizes
    tops, halves = 99 - 7 * sizes - random.uniform(0, 3), 150 / random.uniform(1.2, 1.8) ** sizes
    return bitrates, tops * bitrates / (bitrates + halves), sizes


def curves_of(bitrates, qualities, sizes, direction="higher", **more):
    return SizeCurves.from_points(
        *map(np.asarray, (bitrates, qualities, sizes)), direction=direction, **more
    )[0]


@given(seeds)
def test_the_hull_is_scipy_s_in_any_order_and_direction(seed):
    bitrates, qualities, sizes = title(seed)
    order = np.random.default_rng(seed).permutation(len(sizes))
    for sign, direction in ((1, "higher"), (-1, "lower")):
        hull = curves_of(bitrates[order], sign * qualities[order], sizes[order], direction).hull()
        np.testing.assert_allclose(
            [hull.bitrates, hull.signed_qualities], scipy_hull(bitrates, qualities, sizes)
        )
        assert np.array_equal(hull.measured, np.isin(hull.bitrates, bitrates))


def test_failed_and_capped_points_stay_out_of_the_hull():
    hull = curves_of(
        [100, 200, 400, np.nan, 50], [80, 90, 100, np.nan, 60], [0, 0, 0, 1, 2], ceiling=100
    ).hull()
    assert (hull.bitrates[[0, -1]].tolist(), set(hull.sizes)) == ([50, 200], {0, 2})
    assert len(curves_of([np.nan] * 2, [np.nan] * 2, [0, 1]).hull().bitrates) == 0


@given(seeds)
def test_the_best_size_changes_where_the_curves_cross(seed):
    bitrates, qualities, sizes = title(seed)

    def quality(size, bitrate):
        return np.interp(np.log(bitrate), np.log(bitrates[sizes == size]), qualities[sizes == size], -np.inf)

    switches = curves_of(bitrates, qualities, sizes).switches()
    assert [each.below for each in switches] + [0] == [sizes.max()] + [each.above for each in switches]
    for bitrate, signed_quality, below, above, cross in switches:
        near = bitrate * (1 - 1e-6), bitrate * (1 + 1e-6)
        assert [np.argmax([quality(size, each) for size in np.unique(sizes)]) for each in near] == [
            below,
            above,
        ]
        if cross:
            root = brentq(lambda x: quality(below, x) - quality(above, x), *near)  # noqa: B023
            assert (bitrate, signed_quality) == pytest.approx((root, quality(above, root)))


def test_a_change_is_no_crossing_where_a_curve_ends():
    (meeting,) = curves_of([100, 400, 100, 400], [30, 34, 28, 36], [1, 1, 0, 0]).switches()
    assert meeting == (pytest.approx(200), pytest.approx(32), 1, 0, True)
    (apart,) = curves_of([100, 200, 300, 600], [30, 32, 35, 38], [1, 1, 0, 0]).switches()
    assert apart == (300, 35, 1, 0, False)


@given(seeds)
def test_rungs_are_unbeaten_encodes_well_apart(seed):
    bitrates, qualities, sizes = title(seed)
    rungs = choose_rungs(curves_of(bitrates, qualities, sizes), {size: -size for size in sizes}, enough=80)
    chosen = [bitrates.tolist().index(bitrate) for _, bitrate in rungs]
    assert sizes[chosen].tolist() == [size for size, _ in rungs] == sorted(sizes[chosen], reverse=True)
    assert (bitrates[chosen][1:] >= LEAST_STEP * bitrates[chosen][:-1]).all()
    assert not any(((bitrates <= bitrates[at]) & (qualities > qualities[at])).any() for at in chosen)
    assert (qualities[chosen] >= 80).tolist() == [False] * (len(chosen) - 1) + [True]
