import numpy as np
import pytest

from gpuqa.experiment.results import analyse_stored
from gpuqa.experiment.run_info import UseCaseInfo

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def by_codec(table):
    rows = table[table["metric"] == "psnr_y"] if "metric" in table else table
    return rows.set_index("codec")


def two_codecs(simulate, **arguments):
    return analyse_stored(
        simulate([simulate.codec("ref"), simulate.codec("new", 0.8, seconds=3)], **arguments)
    )


def setting(query, **values):
    def edit(points):
        points.loc[points.eval(query), list(values)] = list(values.values())

    return edit


def test_bitrate_time_handling_and_variance(simulate):
    results = two_codecs(simulate, edit=setting("codec == 'new' and target_kbps == 100", encode_seconds=8.8))

    new = by_codec(results.comparison).loc["new"]
    assert (new["relative_bitrate"], new["bd_rate_percent"]) == pytest.approx((0.8, -20))
    assert new["bd_quality"] == pytest.approx(-8 * np.log10(0.8))
    assert new["relative_time"] == pytest.approx(4)  # The sums are 22 and 5.5 seconds.
    assert (new["to_target_mean"], new["quality_variance"]) == pytest.approx((0.8, 0.5))


@pytest.mark.parametrize(
    "ranges", [{"bitrate_range": (0, 320)}, {"use_cases": {"": UseCaseInfo(bitrate_range=(0, 320))}}]
)
def test_a_bitrate_range_leaves_the_rest_of_the_curve_out(simulate, ranges):
    edit = setting("codec == 'new' and target_kbps == 800", bitrate_kbps=5000)

    assert by_codec(two_codecs(simulate, edit=edit).comparison).loc["new", "relative_bitrate"] > 1
    run = two_codecs(simulate, edit=edit, **ranges).run
    for method, tolerance in (("area", 1e-9), ("pchip", 0.005)):  # The cut moves a knot of PCHIP.
        ratio = by_codec(analyse_stored(run, method=method).comparison).loc["new", "relative_bitrate"]
        assert ratio == pytest.approx(0.8, abs=tolerance)


@pytest.mark.parametrize(
    ("values", "time", "warning"),
    [
        ({"machine": "elsewhere"}, np.nan, "different machines"),
        ({"timed": False}, 3, "times are approximate"),
        ({"encode_seconds": np.nan}, np.nan, ""),
    ],
)
def test_doubtful_times(simulate, values, time, warning):
    results = two_codecs(simulate, edit=setting("codec == 'new'", **values))

    new = by_codec(results.comparison).loc["new"]
    assert (new["relative_bitrate"], new["relative_time"]) == pytest.approx((0.8, time), nan_ok=True)
    assert warning in " ".join(results.warnings)


def test_a_failed_encode_leaves_a_bitrate_but_no_time(simulate):
    results = two_codecs(simulate, edit=lambda p: simulate.fail(p, "codec == 'new' and target_kbps == 800"))

    new = by_codec(results.comparison).loc["new"]
    assert (new["relative_bitrate"], new["relative_time"]) == pytest.approx((0.8, np.nan), nan_ok=True)


def test_presets_are_ranked_apart_and_share_one_envelope(simulate):
    facts = [
        ("ref", "fast", 1, 1),
        ("ref", "slow", 0.9, 4),
        ("new", "fast", 0.85, 2),
        ("new", "slow", 0.63, 9),
    ]
    codecs = [simulate.codec(name, cost, seconds=time, preset=preset) for name, preset, cost, time in facts]

    results = analyse_stored(simulate(codecs))

    assert by_codec(results.comparison).loc["new", "relative_bitrate"].tolist() == pytest.approx([0.85, 0.7])
    tradeoff = by_codec(results.tradeoff).set_index("preset", append=True)
    for name, preset, cost, time in facts:
        assert tradeoff.loc[(name, preset), ["relative_bitrate", "relative_time"]].tolist() == pytest.approx(
            [cost, time]
        )
    assert list(tradeoff.index[~tradeoff["envelope"]]) == [("ref", "slow")]


@pytest.mark.parametrize(
    ("speed_kbps", "seconds", "note"),
    [(750, 1.75, ""), (None, 1.8, ""), (1000, 1.8, "nearest encode is at 800")],
)
def test_least_speed_is_judged_at_its_bitrate(simulate, speed_kbps, seconds, note):
    use_cases = {"movies": UseCaseInfo(least_speed={"": 20}, speed_kbps=speed_kbps)}

    results = two_codecs(simulate, sequences={"a": {"use_case": "movies"}}, use_cases=use_cases)

    speeds = by_codec(results.speeds)
    assert speeds["frames_per_second"].tolist() == pytest.approx([60 / seconds, 20 / seconds])
    assert speeds["verdict"].to_dict() == {"ref": "pass", "new": "fail"}
    assert note in speeds.loc["new", "note"]
    assert results.too_slow


@pytest.mark.parametrize(
    ("rule", "least", "verdicts"),
    [
        ({"speed_size": "176x144"}, 5, ["pass", "pass"]),
        ({"speed_size": "704x576"}, 80, ["fail", "fail"]),
        ({"speed_kbps": 3000}, 20, ["n/a", "fail"]),
        ({"speed_kbps": 10}, 20, ["pass", "n/a"]),
    ],
)
def test_a_least_speed_for_other_conditions_is_scaled_or_left_open(simulate, rule, least, verdicts):
    cases = {"movies": UseCaseInfo(least_speed={"": 20}, **rule)}
    sequences = {"a": {"use_case": "movies", "width": 352, "height": 288}}
    speeds = by_codec(two_codecs(simulate, sequences=sequences, use_cases=cases).speeds).loc[["ref", "new"]]
    assert speeds["verdict"].tolist() == verdicts and (speeds["least_frames_per_second"] == least).all()
    assert speeds["note"].str.contains("speed_bitrate").tolist() == [each == "n/a" for each in verdicts]


def test_a_lead_within_the_spread_is_called_noise(simulate):
    def warnings(*costs):
        codecs = [simulate.codec("ref"), simulate.codec("new", dict(zip("abc", costs, strict=True)))]
        return analyse_stored(simulate(codecs, sequences="abc")).warnings

    assert "lead of new over ref may be noise" in warnings(0.8, 1.1, 0.95)[0]
    assert warnings(0.8, 0.82, 0.79) == []


def test_crossing_curves_are_warned_of(simulate):
    crossing = setting("codec == 'new' and target_kbps == 800", bitrate_kbps=900)

    assert "curves of new and ref cross on a" in two_codecs(simulate, edit=crossing).warnings[-1]
    assert not any("cross" in warning for warning in two_codecs(simulate).warnings)


def test_only_a_codec_that_gains_more_than_the_others_shifts_brightness(simulate):
    def add_gains(points):
        points["bi_psnr_y"] = points["psnr_y"] + points["codec"].map({"a": 0.4, "b": 0.45, "c": 1.2})

    gains = by_codec(
        analyse_stored(simulate([simulate.codec(name) for name in "abc"], edit=add_gains)).brightness
    )

    assert gains["shifts_brightness"].to_dict() == {"a": False, "b": False, "c": True}
    assert gains.loc["c", ["gain_db", "others_gain_db"]].tolist() == pytest.approx([1.2, 0.425])


@pytest.mark.parametrize(
    ("values", "differs"),
    [({"b_frames": 0}, True), ({"longest_gop": 12}, True), ({"longest_gop": 55, "b_frames": 27}, False)],
)
def test_differing_gop_structures_are_warned_of(simulate, values, differs):
    results = two_codecs(simulate, analyzers={"decimation": [1]}, edit=setting("codec == 'new'", **values))

    assert (
        any("GOP structure of new" in text and "Decimation" in text for text in results.warnings) == differs
    )


def test_frame_types_show_who_saw_the_scene_change(simulate):
    run = simulate([simulate.codec("ref"), simulate.codec("blind")], analyzers={"noise_frames": [1, 3]})

    shares = analyse_stored(run).frame_types.set_index(["codec", "offset"])

    assert shares.loc["ref", "i_share"].tolist() == pytest.approx([6 / 120, 1, 0, 0, 0, 0, 0])
    assert shares.loc[("blind", "0"), ["frames", "p_share"]].tolist() == [16, 1]
