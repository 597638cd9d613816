import pytest

from gpuqa.experiment.results import analyse

COSTS = {"a": 0.5, "b": 2.0, "c": 0.8, "d": 0.9}
CLASSES = {name: {"sequence_class": each} for name, each in zip(COSTS, ["A", "A", "B", ""], strict=True)}


def table(simulate, edit=None):
    run = simulate([simulate.codec("ref"), simulate.codec("new", COSTS)], sequences=CLASSES, edit=edit)
    rows = analyse(run).bd_rates.query("metric == 'psnr_y'")
    return rows.set_index(rows["sequence"].astype(object).fillna(rows["class"]).fillna("all"))


def test_means_by_class_and_overall_count_each_sequence_once(simulate):
    rows = table(simulate)
    assert set(rows.codec) == {"new"} and rows.complete.all()
    assert rows.bd_rate_percent.to_dict() == pytest.approx(
        {"a": -50, "b": 100, "c": -20, "d": -10, "A": 25, "B": -20, "all": 5}
    )
    assert rows.geometric_percent[["A", "all"]].tolist() == pytest.approx(
        [0, 100 * (0.72**0.25 - 1)], abs=1e-9
    )
    assert rows.loc["all", ["least_percent", "most_percent", "sequences"]].tolist() == pytest.approx(
        [-50, 100, 4]
    )


@pytest.mark.parametrize("has_qps", [True, False])
def test_a_run_at_fixed_qps_is_ranked_by_its_bd_rates(has_qps, simulate):
    def edit(points):
        points["bitrate_kbps"] *= (points["target_kbps"] / 300) ** (0.3 * (points["codec"] == "new"))
        points["qp"] = 30 if has_qps else float("nan")

    row = analyse(simulate([simulate.codec("ref"), simulate.codec("new")], edit=edit)).comparison.iloc[1]
    assert (100 * row.relative_bitrate - 100 == pytest.approx(row.bd_rate_percent)) == has_qps


@pytest.mark.parametrize("how", ["failed", "absent"])
def test_a_mean_that_lacks_a_sequence_says_so(how, simulate):
    lost = "codec == 'new' and sequence == 'b'"
    rows = table(
        simulate,
        lambda points: simulate.fail(points, lost) if how == "failed" else points.query(f"not ({lost})"),
    )
    assert rows.index[~rows.complete].tolist() == ["b", "A", "all"]


def test_a_note_marks_only_the_means_that_rest_on_it(simulate):
    def edit(points):
        points.loc[points.sequence == "c", "note"] = "odd"

    rows = table(simulate, edit)
    assert rows.index[rows.note != ""].tolist() == ["c", "B", "all"]
