"""Every rating here is made up."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import curve_fit

from gpuqa.analysis.opinion.agreement import measure_agreement

RATINGS = "viewer,low,crf22.5,high\nv1,1,3,5\nv2,2,3,4\n"


def logistic(values, base, rise, middle, width):
    return base + rise / (1 + np.exp((middle - values) / width))


@pytest.mark.parametrize("planted", [(1, 4, 33, 2.5), (5, -4, 0.95, 0.01)])
def test_a_planted_curve_is_recovered(planted):
    values = planted[2] + planted[3] * np.linspace(-5, 3, 15)
    agreement = measure_agreement("m", values, logistic(values, *planted))
    assert agreement.logistic == pytest.approx(planted, rel=1e-4)
    assert (agreement.spearman, agreement.kendall) == pytest.approx([np.sign(planted[1])] * 2)
    assert abs(agreement.pearson) < 0.98 < agreement.pearson_fitted


@given(st.integers(0, 1000))
def test_the_fit_is_as_good_as_scipys_from_the_true_curve(seed):
    rng = np.random.default_rng(seed)
    values = rng.uniform(22, 44, 30)
    opinions = logistic(values, 1, 4, 33, 3) + rng.normal(0, 0.25, 30)
    peer = logistic(values, *curve_fit(logistic, values, opinions, (1, 4, 33, 3), maxfev=10_000)[0])
    agreement = measure_agreement("m", values, opinions)
    assert agreement.pearson_fitted == pytest.approx(np.corrcoef(peer, opinions)[0, 1], abs=1e-5)
    assert agreement.pearson_fitted >= agreement.pearson == pytest.approx(np.corrcoef(values, opinions)[0, 1])


def test_a_constant_metric_has_no_correlation():
    assert np.isnan(measure_agreement("m", np.ones(8), np.arange(8.0)).spearman)


def comparison(*paths):
    results = [
        {
            "distorted": {"path": path},
            "summary": {"psnr_y": {"mean": 30 + index}, "vqm_y": {"mean": 9 - index}},
        }
        for index, path in enumerate(paths)
    ]
    return {"format_version": 1, "results": results}


@pytest.mark.parametrize(
    "objective",
    [
        comparison("out/low.mp4", "C:\\out\\crf22.5.mkv", "/out/high.264", "out/unrated.mp4"),
        "File;Bitrate;PSNR-Y (dB);vqm_y\nHIGH.mp4;900;32,5;7\nlow.mp4;100;30;9\ncrf22.5.mp4;300;31;8\n",
    ],
    ids=["json", "csv"],
)
def test_stimuli_are_matched_by_file_name(mos, objective):
    correlations = mos(RATINGS, objective=objective)[1]["correlations"]
    assert {one["metric"]: (one["stimuli"], one["spearman"]) for one in correlations} == {
        "psnr_y": (3, 1),
        "vqm_y": (3, -1),
    }


def test_stimuli_without_values_are_named(mos):
    outcome, document = mos(RATINGS, "-m", "vqm_y", objective=comparison("low.mp4", "high.mp4", "crf22.mp4"))
    assert "they have no metric values: crf22.5" in outcome.err
    assert [(one["metric"], one["pearson"]) for one in document["correlations"]] == [("vqm_y", None)]


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (
            comparison("a/low.mp4", "b/low.mp4"),
            "'a/low.mp4' and 'b/low.mp4' could both be the stimulus 'low'",
        ),
        (comparison("other.mp4"), "names none of the rated stimuli"),
        (comparison("low.mp4") | {"format_version": 2}, "upgrade gpuqa"),
        ({"format_version": 1, "results": [{}]}, "does not hold the results of a comparison"),
        ("stimulus,psnr_y\nlow,30\nlow,31\n", "'low' has several values of one metric"),
    ],
    ids=["ambiguous", "unrelated", "newer", "other json", "per frame"],
)
def test_bad_metric_values_get_one_line(refused, objective, message):
    assert message in refused(RATINGS, objective=objective)
