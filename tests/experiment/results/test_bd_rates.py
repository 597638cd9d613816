import bjontegaard
import pytest

from gpuqa.analysis import Curve, compare_curves
from gpuqa.experiment.results import analyse_stored
from gpuqa.scoring.first_pipeline import UNCODED

COSTS = {"a": 0.5, "b": 2.0, "c": 0.8, "d": 0.9}
CLASSES = {name: {"sequence_class": each} for name, each in zip(COSTS, ["A", "A", "B", ""], strict=True)}


def table(simulate, edit=None):
    run = simulate([simulate.codec("ref"), simulate.codec("new", COSTS)], sequences=CLASSES, edit=edit)
    rows = analyse_stored(run).bd_rates.query("metric == 'psnr_y'")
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


@pytest.mark.parametrize(
    ("facts", "option", "method"),
    [
        ({}, None, "pchip"),
        ({"sequence_class": "A"}, None, "pchip"),
        ({"use_case": "movies"}, None, "area"),
        ({"use_case": "movies", "sequence_class": "A"}, None, "area"),
        ({"use_case": "movies"}, "pchip", "pchip"),
        ({}, "geometric", "geometric"),
    ],
)
def test_only_use_cases_and_the_option_change_what_ranks(facts, option, method, simulate):
    def edit(points):
        points["bitrate_kbps"] *= (points["target_kbps"] / 300) ** (0.3 * (points["codec"] == "new"))

    run = simulate([simulate.codec("ref"), simulate.codec("new")], sequences={"a": facts}, edit=edit)
    ref, new = (
        Curve.from_points(own.bitrate_kbps, own.psnr_y)
        for _, own in run.points.groupby("codec", observed=True)
    )
    bd_rate = bjontegaard.bd_rate(ref.bitrates, ref.qualities, new.bitrates, new.qualities, method="pchip")

    results = analyse_stored(run, method=option)

    for rows in (results.comparison, results.summary):
        row = rows.query("codec == 'new' and metric == 'psnr_y'").iloc[-1]
        assert (row.method, row.bd_rate_percent) == (method, pytest.approx(bd_rate))
        assert row.relative_bitrate == pytest.approx(compare_curves(new, ref, method).bitrate_ratio)
    assert set(results.scores.method) == {"geometric"}
    assert (
        results.scores.query("codec == 'new'").bitrate_ratio.iloc[0] == compare_curves(new, ref).bitrate_ratio
    )


def test_a_thin_overlap_gives_no_number_and_so_no_mean(simulate):
    def edit(points):
        points.loc[(points.codec == "new") & (points.sequence == "b"), "psnr_y"] += 6.5

    run = simulate([simulate.codec("ref"), simulate.codec("new", 0.8)], sequences="ab", edit=edit)

    for options, has_number in (({}, False), ({"min_overlap": 0.05}, True)):
        results = analyse_stored(run, **options)
        rates, summary, finals = (
            rows.query("codec == 'new' and metric == 'psnr_y'")
            for rows in (results.bd_rates, results.summary, results.final_scores)
        )
        assert rates.bd_rate_percent.notna().tolist() == [True, has_number, has_number]
        assert {*summary.relative_bitrate.notna(), *finals.q.notna()} == {has_number}
        assert ("--min-overlap" in " ".join(results.warnings)) != has_number


@pytest.mark.parametrize("how", ["failed", "absent"])
def test_a_mean_that_lacks_a_sequence_is_not_given(how, simulate):
    lost = "codec == 'new' and sequence == 'b'"
    rows = table(
        simulate,
        lambda points: simulate.fail(points, lost) if how == "failed" else points.query(f"not ({lost})"),
    )
    assert rows.index[~rows.complete].tolist() == ["b", "A", "all"]
    assert rows.bd_rate_percent.isna().equals(~rows.complete)


@pytest.mark.parametrize("is_old", [True, False])
def test_an_old_store_s_points_that_were_out_of_step_are_called_wrong(simulate, is_old):
    def edit(points):
        codes = f"{UNCODED} out_of_step" if is_old else "out_of_step"
        points.loc[points.codec == "new", ["note", "note_codes"]] = "they fall out of step", codes

    warnings = analyse_stored(simulate([simulate.codec("ref"), simulate.codec("new")], edit=edit)).warnings
    assert ("4 points of new out of step" in " ".join(warnings)) == is_old


def test_a_note_marks_only_the_means_that_rest_on_it(simulate):
    def edit(points):
        points.loc[points.sequence == "c", "note"] = "odd"

    rows = table(simulate, edit)
    assert rows.index[rows.note != ""].tolist() == ["c", "B", "all"]
