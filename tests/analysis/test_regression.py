import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

from gpuqa.analysis.design import balanced_fraction, full_grid
from gpuqa.analysis.regression import regress

COUNTS = {"keyint": 3, "bframes": 2, "rate": 2, "me": 5, "partitions": 3, "subme": 6, "scenecut": 2}
OPTIONS = {name: [f"{name}{level}" for level in range(count)] for name, count in COUNTS.items()}
PLANTED = np.array([0, 0.1, -0.55, 0, -0.5, 0.15, 0.6])  # Standardised; noise makes up the rest of 1.
FULL = full_grid(list(COUNTS.values()))
FRACTION = balanced_fraction(list(COUNTS.values()), 60)


def planted_scores(design, seed=0):
    noise = np.random.default_rng(seed).normal(0, np.sqrt(1 - (PLANTED**2).sum()), len(design))
    return 0.5 + 0.03 * ((design - FULL.mean(0)) / FULL.std(0) @ PLANTED + noise)


def effects_of(design, scores):
    return regress(design, scores, OPTIONS).effects.set_index("option")


@pytest.mark.parametrize(("design", "tolerance"), [(FULL, 0.015), (FRACTION, 0.08)], ids=["full", "fraction"])
def test_planted_effects_are_recovered(design, tolerance):
    effects = effects_of(design, planted_scores(design))

    assert effects["coefficient"].to_numpy() == pytest.approx(PLANTED, abs=tolerance)
    assert effects["variance_share"].to_numpy() == pytest.approx(PLANTED**2, abs=tolerance)
    assert effects["r_squared"].iloc[0] == pytest.approx((PLANTED**2).sum(), abs=tolerance)
    assert list(effects.index[effects["importance"] == "high"]) == ["rate", "partitions", "scenecut"]
    assert effects.loc[["rate", "scenecut"], "best_level"].tolist() == ["rate1", "scenecut0"]
    assert set(effects["note"]) == {""}


def test_an_unbalanced_design_matches_the_formula_interface():
    scores = planted_scores(FRACTION)
    scores[::7] = np.nan
    data = pd.DataFrame(FRACTION, columns=list(COUNTS)).assign(q=scores).dropna()
    linear = ols(f"q ~ {' + '.join(COUNTS)}", (data - data.mean()) / data.std()).fit()
    factors = ols(f"q ~ {' + '.join(f'C({name})' for name in COUNTS)}", data).fit()
    anova = anova_lm(factors, typ=2).iloc[:-1]

    effects = effects_of(FRACTION, scores)

    assert effects["coefficient"].tolist() == pytest.approx(linear.params.iloc[1:].tolist())
    assert effects[["low", "high"]].to_numpy() == pytest.approx(linear.conf_int().to_numpy()[1:])
    assert effects["variance_share"].tolist() == pytest.approx(list(anova["sum_sq"] / factors.centered_tss))
    assert effects["p_value"].tolist() == pytest.approx(anova["PR(>F)"].tolist())
    assert effects["r_squared_factors"].iloc[0] == pytest.approx(factors.rsquared)


def test_a_best_middle_level_shows_as_variance_but_not_as_slope():
    regression = regress(FULL, 1.0 - 0.3 * (FULL[:, 0] == 1), OPTIONS)

    keyint = regression.effects.iloc[0]
    assert (keyint["coefficient"], keyint["variance_share"]) == pytest.approx((0, 1), abs=1e-9)
    assert (keyint["best_level"], keyint["score_range"]) == ("keyint1", pytest.approx(0.3))
    assert regression.levels["mean_score"].iloc[:4].tolist() == pytest.approx([1, 0.7, 1, 0.9])


@pytest.mark.parametrize(
    ("failed", "notes"),
    [
        (FULL[:, 6] == 1, {"scenecut": "only one of its levels"}),
        (FULL[:, 1] != FULL[:, 2], {"bframes": "confounded with other", "rate": "confounded with other"}),
    ],
)
def test_failures_can_leave_an_effect_unidentified(failed, notes):
    effects = effects_of(FULL, np.where(failed, np.nan, planted_scores(FULL)))

    assert list(effects.index[effects["coefficient"].isna()]) == list(notes)
    assert all(words in effects.loc[option, "note"] for option, words in notes.items())
    assert effects.loc["partitions", "coefficient"] < -0.45


@pytest.mark.parametrize("kept", [1.0, 0.5])
def test_an_option_that_changes_no_score_is_named(kept):
    design = FULL[np.random.default_rng(0).random(len(FULL)) < kept]
    others = np.delete(design, 1, axis=1)

    effects = effects_of(design, np.sin(others @ [1, 2, 3, 5, 7, 11]) + others.sum(1))

    assert list(effects.index[effects["note"].str.contains("changed no score")]) == ["bframes"]


def test_a_missing_level_is_named():
    effects = effects_of(FULL, np.where(FULL[:, 3] == 4, np.nan, planted_scores(FULL)))

    assert effects.loc["me", "note"] == "no score at me4"


@pytest.mark.parametrize(("score", "note"), [(0.5, "all scores are equal"), (np.nan, "too few")])
def test_nothing_to_explain_gives_no_numbers(score, note):
    effects = effects_of(FRACTION, np.full(len(FRACTION), score))

    assert effects["coefficient"].isna().all()
    assert note in effects["note"].iloc[0]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_design_with_no_runs_to_spare_gives_no_interval():
    design = np.array([[0, 0], [0, 1], [1, 0]])

    effects = regress(design, np.array([1.0, 2, 4]), {"a": ["x", "y"], "b": ["x", "y"]}).effects

    assert effects["score_range"].tolist() == pytest.approx([3, 1])
    assert effects[["low", "high", "p_value"]].isna().all(axis=None)
    assert "no residual degrees of freedom" in effects["note"].iloc[0]
