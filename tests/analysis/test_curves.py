import numpy as np
import pytest
from hypothesis import given, strategies as st

from gpuqa.analysis.curves import Curve, ceiling_of
from gpuqa.core.errors import GpuqaError


def test_points_are_sorted_and_dominated_ones_named():
    curve = Curve.from_points([400, 100, 800, 200, 200], [33, 30, 38, 34, 31])

    assert curve.bitrates.tolist() == [100, 200, 800]
    assert curve.qualities.tolist() == [30, 34, 38]
    assert [(point.bitrate, point.quality) for point in curve.dropped] == [(200, 31), (400, 33)]
    assert "(400 kbit/s, 33)" in str(curve.dropped[1])


def test_lower_is_better_keeps_falling_points():
    curve = Curve.from_points([100, 200, 400], [3.0, 3.5, 1.0], direction="lower")

    assert curve.qualities.tolist() == [3.0, 1.0]


def test_a_plateau_keeps_its_cheapest_point():
    curve = Curve.from_points([100, 200, 400], [30, 40, 40])

    assert curve.bitrates.tolist() == [100, 200]
    assert "stopped rising" in curve.dropped[0].reason


def test_points_at_the_cap_end_no_segment():
    curve = Curve.from_points([100, 200, 400, 800], [40, 50, 100, 100], ceiling=ceiling_of("psnr_y"))

    assert curve.qualities.tolist() == [40, 50]
    assert ["cap" in point.reason for point in curve.dropped] == [True, True]


def test_ceilings_go_by_the_whole_metric_name():
    names = ["ms_ssim_y", "vmaf", "psnr_yuv", "ssim_db", "vqm_y"]

    assert [ceiling_of(name) for name in names] == [1, 100, 100, None, None]


def test_unusable_points_are_dropped():
    curve = Curve.from_points([0, np.nan, 100, 200, 300, -5], [20, 25, 30, np.inf, np.nan, 50])

    assert curve.bitrates.tolist() == [100]
    assert len(curve.dropped) == 5


@pytest.mark.parametrize(
    ("qualities", "direction", "message"),
    [([1], "higher", "one quality for each bitrate"), ([1, 2], "zero", "higher or lower")],
)
def test_bad_arguments(qualities, direction, message):
    with pytest.raises(GpuqaError, match=message):
        Curve.from_points([1, 2], qualities, direction=direction)


@given(st.lists(st.tuples(st.integers(1, 8), st.integers(1, 8)), min_size=1, max_size=12))
def test_kept_points_are_the_pareto_front(points):
    front = {
        (rate, quality)
        for rate, quality in points
        if not any(r <= rate and q >= quality and (r, q) != (rate, quality) for r, q in points)
    }

    curve = Curve.from_points(*zip(*points, strict=True))

    assert list(zip(curve.bitrates, curve.qualities, strict=True)) == sorted(front)
    assert len(curve.dropped) == len(points) - len(front)
