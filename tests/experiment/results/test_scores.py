import numpy as np
import pytest
from scipy.stats import linregress

from gpuqa.analysis import Curve, compare_curves
from gpuqa.analysis.caveats import Caveat
from gpuqa.core.errors import GpuqaError
from gpuqa.experiment.results import analyse_stored
from gpuqa.experiment.run_info import AnalyzerInfo

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DECIMATION = {"decimation": [1, 2, 4]}
MOTION = {"a": {}, "m": {"synthetic": True}}


def pair(simulate, **arguments):
    codecs = [simulate.codec("ref", slope=0.1), simulate.codec("new", cost=0.8, slope=0.16)]
    return analyse_stored(simulate(codecs, **{"analyzers": DECIMATION} | arguments))


def row(table, **wanted):
    wanted = {"codec": "new", "analyzer": "decimation", "metric": "psnr_y"} | wanted
    (index,) = table.index[(table[list(wanted)] == list(wanted.values())).all(axis=1)]
    return table.loc[index]


def test_scores_follow_the_formulas_whichever_way_is_better(simulate):
    results = pair(simulate, gamma=0.25)

    for metric in ("psnr_y", "psnr_u", "vqm_y"):
        score = row(results.scores, metric=metric)
        assert (score["slope"], score["bitrate_ratio"], score["r_squared"]) == pytest.approx((0.16, 0.8, 1))
        assert score["q"] == pytest.approx(0.75 * 0.06 + 0.25 * 0.8)
        assert score["q_absolute"] == pytest.approx(0.75 * 0.16 + 0.25 * 0.8)
    assert set(results.scores.query("codec == 'ref'")["q"]) == {0.25}
    assert "mse_y" not in set(results.scores["metric"])
    level = row(results.levels, level=4)
    assert (level["s"], level["direct_ratio"]) == pytest.approx((1.64, 0.8 * 1.64 / 1.4))


@pytest.mark.parametrize("seed", [0, 1])
def test_shuffled_noisy_points_match_curves_taken_one_at_a_time(simulate, seed):
    def roughen(points):
        generator = np.random.default_rng(seed)
        points["psnr_y"] += generator.normal(0, 1, len(points))
        points.loc[:] = points.sample(frac=1, random_state=seed).set_axis(points.index)

    results = pair(simulate, edit=roughen)
    groups = results.points.query("codec == 'new'").groupby("level")
    curves = {level: Curve.from_points(rows["bitrate_kbps"], rows["psnr_y"]) for level, rows in groups}
    line = linregress(list(curves), [compare_curves(c, curves[0]).bitrate_ratio for c in curves.values()])

    score = row(results.scores)
    assert (score["slope"], score["r_squared"]) == pytest.approx((line.slope, line.rvalue**2))


def test_inserts_are_fitted_on_noise_frames_per_hundred(simulate):
    results = pair(simulate, analyzers={"noise_inserts": [50, 25]})

    assert row(results.levels, analyzer="noise_inserts", level=25)["axis"] == 4
    assert row(results.scores, analyzer="noise_inserts")["slope"] == pytest.approx(0.16)


def test_motion_and_its_subsets_start_from_their_lowest_level(simulate):
    subsets = {"motion": AnalyzerInfo([1, 2, 5], subsets=[[5, 2], [1, 2, 5]])}

    results = pair(simulate, sequences=MOTION, analyzers={"motion": [1, 2, 5]}, analyzer_info=subsets)

    for name, lowest in (("motion", 1), ("motion (2, 5)", 2)):
        score = row(results.scores, analyzer=name)
        assert score["slope"] == pytest.approx(0.16 / (1 + 0.16 * lowest))
        assert score["bitrate_ratio"] == pytest.approx(0.8 * (1 + 0.16 * lowest) / (1 + 0.1 * lowest))
    q = {name: row(results.final_scores, analyzer=name)["q"] for name in ("overall", "motion", "final")}
    assert q["final"] == pytest.approx((q["overall"] + q["motion"]) / 2)


def test_slopes_are_compared_over_the_levels_that_both_codecs_have(simulate):
    def bend_and_fail(points):
        points.loc[points["level"] == 4, "bitrate_kbps"] *= 2
        simulate.fail(points, "codec == 'new' and level == 4")

    results = pair(simulate, edit=bend_and_fail)

    assert not row(results.final_scores)["complete"]
    score = row(results.scores)
    assert (score["slope_difference"], score["levels_fitted"]) == pytest.approx((0.06, 2))
    assert score["caveats"] & Caveat.MISSING_LEVELS


def test_overall_and_the_final_score_average_as_stated(simulate):
    def vqm_differs(points):  # By vqm, `new` gets at half the target what `ref` gets at the whole.
        points["vqm_y"] = 1000 - points["target_kbps"] * np.where(points["codec"] == "new", 2, 1)

    codecs = [simulate.codec("ref"), simulate.codec("new", cost={"a": 0.5, "b": 0.98})]
    weights = {"decimation": AnalyzerInfo([1], weight=3)}
    run = simulate(
        codecs, sequences="ab", analyzers={"decimation": [1]}, analyzer_info=weights, edit=vqm_differs
    )

    finals = analyse_stored(run).final_scores

    overall = 0.5 * np.sqrt(0.7 * 0.35)
    assert row(finals, analyzer="overall")["q"] == pytest.approx(overall)
    decimation = row(finals)
    assert decimation[["q", "q_least", "q_most"]].tolist() == pytest.approx([0.37, 0.25, 0.49])
    assert decimation["q_high"] - decimation["q"] == pytest.approx(12.7062 * 0.12, rel=1e-5)
    final = row(finals, analyzer="final")
    assert final["q"] == pytest.approx((overall + 3 * 0.37) / 4)
    assert final["q_low"] < final["q_least"] < final["q"] < final["q_most"] < final["q_high"]


def test_a_failed_sequence_marks_the_averages(simulate):
    results = pair(
        simulate, sequences="ab", edit=lambda p: simulate.fail(p, "codec == 'new' and sequence == 'b'")
    )

    assert np.isnan(row(results.scores, sequence="b")["q"])
    assert not row(results.final_scores, analyzer="final")["complete"]
    assert row(results.final_scores, analyzer="final", codec="ref")["complete"]
    assert "16 of 64 encodes failed (new)" in results.warnings[0]


@pytest.mark.parametrize(("absent", "ranking_whole"), [("level > 0", True), ("sequence == 'b'", False)])
def test_points_that_were_never_planned_are_gaps_too(simulate, absent, ranking_whole):
    def drop(points):  # As with streams encoded elsewhere, which no analyzer can reach.
        return points.query(f"not (codec == 'new' and {absent})")

    results = pair(simulate, sequences="ab", edit=drop)

    assert not row(results.final_scores, analyzer="final")["complete"]
    assert set(results.summary.query("codec == 'new'")["bitrate_complete"]) == {ranking_whole}


@pytest.mark.parametrize(
    ("query", "gain", "words"),
    [
        ("level == 2", 20, "is missing (new): the curves share no quality range"),
        (
            "level == 2",
            6,
            "is missing (new): the curves share less of their quality range than --min-overlap",
        ),
        ("level == 2", 5, "is valid only for a narrow range (new)"),
        ("level == 2 and target_kbps == 800", -5, "Curves leave out 1 of 32 points (new)"),
        ("level == 2 and target_kbps > 100", 100, "fewer than two usable points"),
        ("level == 1", -3, "far from linear"),
    ],
)
def test_awkward_curves_are_warned_of(simulate, query, gain, words):
    def spoil(points):
        points.loc[points.eval(f"codec == 'new' and {query}"), "psnr_y"] += gain

    assert words in " ".join(pair(simulate, edit=spoil).warnings)


def test_another_reference_can_be_chosen(simulate):
    run = pair(simulate).run

    assert row(analyse_stored(run, reference="new").scores, codec="ref")["bitrate_ratio"] == pytest.approx(
        1.25
    )
    with pytest.raises(GpuqaError, match="did you mean 'new'"):
        analyse_stored(run, reference="neww")
