"""Every choice here is simulated."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM

from gpuqa.analysis.opinion.bradley_terry import fit_strengths

HEADER = "viewer,left,right,chosen\n"


def scores(document):
    return {one["name"]: one["score"] for one in document["stimuli"]}


def test_planted_strengths_are_recovered(mos):
    planted, rng = {"a": 1.5, "b": 0.5, "c": 0.0, "d": -0.75, "e": -1.25}, np.random.default_rng(1)
    rows = [
        f"v{viewer},{left},{right},{left if rng.logistic() < planted[left] - planted[right] else right}\n"
        for viewer in range(200)
        for left, right in itertools.permutations(planted, 2)
    ]
    outcome, document = mos(HEADER + "".join(rows))
    assert scores(document) == pytest.approx(planted, abs=0.12)
    assert all(one["high"] - one["low"] < 0.3 for one in document["stimuli"])
    assert outcome.err == ""


@given(st.integers(2, 6), st.integers(0, 1000))
def test_scores_and_errors_match_a_logistic_regression(count, seed):
    wins = np.random.default_rng(seed).integers(1, 40, (count, count)) * (1.0 - np.eye(count))
    first, second = np.triu_indices(count, 1)
    centring = np.vstack([np.eye(count - 1), -np.ones(count - 1)])
    outcomes = np.column_stack([wins[first, second], wins[second, first]])
    if count == 2:
        expected = np.log(outcomes[0, :1] / outcomes[0, 1]) / 2, np.array([[(1 / outcomes).sum() / 4]])
    else:
        model = GLM(outcomes, centring[first] - centring[second], Binomial()).fit(tol=1e-12)
        expected = model.params, model.cov_params()
    fit = fit_strengths(wins)
    np.testing.assert_allclose(fit.scores, centring @ expected[0], atol=1e-6)
    np.testing.assert_allclose(fit.errors**2, np.diag(centring @ expected[1] @ centring.T), rtol=1e-4)


@pytest.mark.parametrize(
    "table",
    [
        HEADER + "v,x,y,x\nv,y,x,X\nv,x,y,x\nv,x,y,y\nv,x,x,x\n",
        "viewer,A,B,choice\nv,x,y,a\nv,y,x,b\nv,x,y,tie\nv,x,y,tie\n",
        "viewer,winner,loser\nv,x,y\nv,x,y\nv,x,y\nv,y,x\n",
    ],
)
def test_three_wins_to_one_in_every_layout(mos, table):
    assert scores(mos(table)[1]) == pytest.approx({"x": math.log(3) / 2, "y": -math.log(3) / 2})


def test_a_clip_that_never_loses_gets_a_finite_score_and_a_warning(mos):
    outcome, document = mos(HEADER + "v,x,y,x\nv,y,x,x\n")
    assert scores(document)["x"] == pytest.approx(math.log(2.5 / 0.5) / 2)
    assert "never lost" in outcome.err


def test_a_clip_that_never_loses_does_not_shrink_the_gaps_among_the_rest(mos):
    found = scores(mos(HEADER + "v,top,x,top\n" + "v,x,y,x\n" * 3 + "v,x,y,y\n")[1])
    assert found["x"] - found["y"] == pytest.approx(math.log(3))


def test_a_liking_for_one_side_gets_a_warning(mos):
    assert "the left clip was picked 100% of the time" in mos(HEADER + "v,x,y,x\nv,y,x,y\n" * 6)[0].err


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        ("v,x,y,x\nv,p,q,p\n", [], "no chain of pairs links 'x' with 'p'"),
        ("v,x,y,z\n", [], "line 2, column 'chosen': 'z' was not shown"),
        ("v,a,b,a\nv,b,c,a\n", [], "line 3, column 'chosen': 'a' was not shown"),
        ("v,x,y,x\n", ["--screen"], "screening needs ratings"),
    ],
)
def test_bad_choices_get_one_line(refused, rows, arguments, message):
    assert message in refused(HEADER + rows, *arguments)
