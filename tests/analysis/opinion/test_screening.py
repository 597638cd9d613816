"""Every rating here is simulated."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from gpuqa.analysis.opinion.screening import screen_viewers


def simulated_panel(seed, viewers=18, stimuli=60):
    rng = np.random.default_rng(seed)
    ratings = rng.uniform(35, 65, stimuli) + rng.uniform(-8, 8, (viewers, stimuli))
    return pd.DataFrame(ratings, index=[f"v{index}" for index in range(viewers)]).add_prefix("clip")


def as_votes(ratings):
    return (
        ratings.rename_axis("viewer")
        .reset_index()
        .melt("viewer", var_name="presentation", value_name="rating")
    )


def test_an_erratic_viewer_goes_and_a_strict_one_stays(mos):
    ratings = simulated_panel(0)
    others = ratings.iloc[2:].mean()
    ratings.loc["v0"] = others + np.resize([15, -15], 60)
    ratings.loc["v1"] = others - 15
    table = ratings.rename_axis("viewer").to_csv()
    outcome, document = mos(table, "--scale", "0:100", "--screen")
    assert [one["viewer"] for one in document["screening"] if one["rejected"]] == ["v0"]
    assert document["screening"][1]["low"] > 3
    assert "screening rejects v0" in outcome.err
    np.testing.assert_allclose([one["score"] for one in document["stimuli"]], ratings.drop("v0").mean())
    assert len(mos(table, "--scale", "0:100")[1]["viewers"]) == 18


@given(st.integers(0, 1000))
def test_outliers_are_counted_as_the_rule_reads(seed):
    ratings = (simulated_panel(seed, 12, 20) + np.random.default_rng(seed).standard_t(2, (12, 20))).round()
    ratings.iloc[3, ::2] = np.nan
    high, low = pd.Series(0, ratings.index), pd.Series(0, ratings.index)
    for _, column in ratings.items():
        given_ratings = column.dropna()
        scores = stats.zscore(given_ratings.to_numpy(), ddof=1)
        limit = 2 if 2 <= stats.kurtosis(given_ratings, fisher=False) <= 4 else 20**0.5
        high[given_ratings.index] += scores >= limit
        low[given_ratings.index] += scores <= -limit
    screening = screen_viewers(as_votes(ratings))
    assert (screening["high"].tolist(), screening["low"].tolist()) == (high.tolist(), low.tolist())


def test_full_agreement_makes_nobody_an_outlier():
    screening = screen_viewers(as_votes(pd.DataFrame(np.tile([5, 3, 0.1], (8, 1)))))
    assert not screening[["high", "low", "rejected"]].to_numpy().any()


@pytest.mark.parametrize("layout", ["long", "numbered and shuffled", "wide"])
def test_each_presentation_is_screened_by_itself(mos, layout):
    """v0 is far too kind at one showing and far too harsh at the other, which averages out."""
    showings = [simulated_panel(4) + shift for shift in (-10, 10)]
    for ratings, stray in zip(showings, (15, -15), strict=True):
        ratings.loc["v0"] = ratings.iloc[1:].mean() + stray
    wide = pd.concat(showings, keys=[1, 2], names=["repetition", "viewer"]).reset_index()
    long = wide.melt(["viewer", "repetition"], var_name="stimulus", value_name="rating")
    table = {"long": long.drop(columns="repetition"), "wide": wide}.get(
        layout, long.sample(frac=1, random_state=0)
    )
    outcome, document = mos(table.to_csv(index=False), "--scale", "0:100", "--screen")
    assert [(one["viewer"], one["rated"]) for one in document["screening"] if one["rejected"]] == [
        ("v0", 120)
    ]
    assert "warning" not in outcome.err


@pytest.mark.parametrize("viewers", [14, 15])
def test_screening_asks_for_fifteen_viewers(mos, viewers):
    table = simulated_panel(0, viewers).rename_axis("viewer").to_csv()
    assert ("at least 15 viewers" in mos(table, "--scale", "0:100", "--screen")[0].err) == (viewers < 15)


def test_screening_that_would_leave_nobody_is_refused(refused):
    others = np.array([-3, -2, -1, 0, 0, 1, 2, 3])
    columns = [np.roll([stray, *others], viewer) for viewer in range(9) for stray in (7, -7)]
    table = pd.DataFrame(np.transpose(columns) + 50).add_prefix("clip").rename_axis("viewer").to_csv()
    assert "drop --screen" in refused(table, "--scale", "0:100", "--screen")
