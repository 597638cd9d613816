"""Crowds, in which each viewer sees few of the stimuli. Every vote here is simulated."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gpuqa.analysis.opinion import bradley_terry, objective, read_objective, read_panel, score_panel
from gpuqa.report.opinion.page import build_opinion_page


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_follows_the_votes(tmp_path, monkeypatch):
    monkeypatch.setattr("gpuqa.analysis.tables.decoding.MOST_BYTES", 1 << 20)  # Reserved, but never touched.
    rng, path = np.random.default_rng(0), tmp_path / "crowd.csv"
    votes = pd.DataFrame({"viewer": np.arange(9000) // 3, "stimulus": np.arange(9000) % 4500})
    votes.assign(rating=(ratings := rng.integers(1, 6, 9000))).to_csv(path, index=False)
    opinions, peak = peak_bytes(lambda: score_panel(read_panel([path]), screen=True))
    assert peak < 1000 * len(votes)  # One matrix of viewers by stimuli would be twelve times that.
    np.testing.assert_allclose(opinions.scores.stimuli["score"], ratings.reshape(2, -1).mean(0))


@pytest.mark.parametrize("name", ["clip{}", "take{}/out.mp4"])
def test_matching_metrics_is_linear_and_the_charts_stay_small(tmp_path, monkeypatch, name):
    names, calls, parts = [name.format(n) for n in range(2500)], [], objective._parts
    monkeypatch.setattr(objective, "_parts", lambda text: calls.append(text) or parts(text))
    means = np.linspace(1, 5, len(names))
    pd.DataFrame({"stimulus": names, "MOS": means}).to_csv(tmp_path / "mos.csv", index=False)
    paths = [f"/data/{one.removesuffix('.mp4')}.mp4" for one in names]
    pd.DataFrame({"name": paths, "vmaf": 20 * means})[::-1].to_csv(tmp_path / "vmaf.csv", index=False)
    opinions = score_panel(read_panel([tmp_path / "mos.csv"]), read_objective([tmp_path / "vmaf.csv"]))
    assert (opinions.agreements[0].stimuli, opinions.agreements[0].pearson) == (2500, pytest.approx(1))
    assert len(calls) < 10 * len(names)
    scores, _, metrics, *_ = build_opinion_page(opinions).sections
    assert scores.blocks[0].chart.data["count"].sum() == len(scores.blocks[1].rows) == 2500
    assert len(metrics.blocks[0].options["vmaf"][0].chart.data) == 2000


def test_a_long_chain_of_pairs_has_its_closed_form():
    count = 5000
    wins = sparse.diags_array([np.full(count - 1, 3.0), np.full(count - 1, 2.0)], offsets=[1, -1])
    fit, peak = peak_bytes(lambda: bradley_terry.fit_strengths(wins))
    np.testing.assert_allclose(np.diff(fit.scores), np.log(2 / 3), atol=1e-6)
    # Each link is independent, with the variance of a log odds ratio.
    before, after = (np.cumsum(np.arange(count) ** 2)[::step] for step in (1, -1))
    np.testing.assert_allclose(fit.errors, np.sqrt((1 / 3 + 1 / 2) * (before + after)) / count, rtol=0.06)
    assert peak < 2000 * count


def test_sampled_errors_match_the_exact_ones_on_mixed_pairs(monkeypatch):
    rng = np.random.default_rng(0)
    planted, (left, right) = rng.normal(size=400), rng.integers(400, size=(2, 8000))
    won = rng.logistic(size=8000) < planted[left] - planted[right]
    places = np.where(won, left, right)[left != right], np.where(won, right, left)[left != right]
    wins = sparse.csr_array((np.ones(len(places[0])), places))
    exact = bradley_terry.fit_strengths(wins)
    monkeypatch.setattr(bradley_terry, "MOST_WITH_EXACT_ERRORS", 0)
    np.testing.assert_allclose(bradley_terry.fit_strengths(wins).errors, exact.errors, rtol=0.05)
    assert np.corrcoef(exact.scores, planted)[0, 1] > 0.9
