import pytest

from gpuqa.analysis.design import balanced_fraction, full_grid
from gpuqa.experiment.results import analyse_stored
from gpuqa.experiment.run_info import AnalyzerInfo

OPTIONS = {"me": ["dia", "hex", "umh"], "bframes": ["0", "2"], "scenecut": ["on", "off"], "subme": ["1", "7"]}
COUNTS = [len(levels) for levels in OPTIONS.values()]


def planted(me, bframes, scenecut, subme):
    return {"cost": 1 - 0.1 * bframes, "slope": 0.1 + 0.3 * scenecut}


@pytest.mark.parametrize(
    "design", [full_grid(COUNTS), balanced_fraction(COUNTS, 12)], ids=["full", "fraction"]
)
def test_effects_planted_in_the_points_come_out_of_the_regression(simulate, design):
    results = analyse_stored(simulate.grid(OPTIONS, design, planted, analyzers={"decimation": [1, 2]}))

    effects = results.regression.set_index(["analyzer", "metric", "option"]).sort_index()
    overall, decimation = effects.loc["overall", "all"], effects.loc["decimation", "psnr_y"]
    assert overall.loc["bframes", ["coefficient", "variance_share"]].tolist() == pytest.approx([-1, 1])
    assert decimation.loc[list(OPTIONS), "score_range"].tolist() == pytest.approx([0, 0.05, 0.15, 0])
    assert list(decimation.index[decimation["importance"] == "high"]) == ["scenecut"]
    assert set(results.summary["codec"]) == {"base"}


def test_resolutions_and_motion_subsets_are_fitted_apart(simulate):
    def by_size(me, bframes, scenecut, subme):
        return {"cost": {"small": 1 + me, "large": 1 + subme, "m": 1 + scenecut}}

    run = simulate.grid(
        OPTIONS,
        full_grid(COUNTS),
        by_size,
        sequences={"small": {}, "large": {"width": 1280, "height": 720}, "m": {"synthetic": True}},
        analyzers={"motion": [1, 2, 3]},
        analyzer_info={"motion": AnalyzerInfo([1, 2, 3], subsets=[[1, 3]])},
    )

    high = analyse_stored(run).regression.query("importance == 'high' and metric != 'vqm_y'")

    assert set(zip(high["resolution"], high["analyzer"], high["option"], strict=True)) == {
        ("352x288", "overall", "me"),
        ("1280x720", "overall", "subme"),
        ("352x288", "motion", "scenecut"),
        ("352x288", "motion (1, 3)", "scenecut"),
    }


def test_failures_that_hide_an_effect_are_warned_of(simulate):
    def fail(points):
        simulate.fail(points, "codec.str.endswith(',1]')")

    results = analyse_stored(simulate.grid(OPTIONS, full_grid(COUNTS), planted, edit=fail))

    assert "encodes failed (12 combinations)" in results.warnings[0]
    assert any("for subme: effect cannot be estimated" in warning for warning in results.warnings)
