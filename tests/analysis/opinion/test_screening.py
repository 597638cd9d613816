"""Every rating here is simulated."""

import numpy as np
import pandas as pd
from hypothesis import given, strategies as st
from scipy import stats

from gpuqa.analysis.opinion.screening import screen_viewers


def simulated_panel(seed, viewers=18, stimuli=60):
    rng = np.random.default_rng(seed)
    ratings = rng.uniform(35, 65, stimuli) + rng.uniform(-8, 8, (viewers, stimuli))
    return pd.DataFrame(ratings, index=[f"v{index}" for index in range(viewers)]).add_prefix("clip")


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
    np.testing.assert_allclose([one["mos"] for one in document["stimuli"]], ratings.drop("v0").mean())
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
    screening = screen_viewers(ratings)
    assert (screening["high"].tolist(), screening["low"].tolist()) == (high.tolist(), low.tolist())


def test_full_agreement_makes_nobody_an_outlier():
    screening = screen_viewers(pd.DataFrame(np.tile([5, 3, 0.1], (8, 1))))
    assert not screening[["high", "low", "rejected"]].to_numpy().any()
