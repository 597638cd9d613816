import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from gpuqa.analysis.ranking import on_envelope, summarise


def summary_of(rows, method="area"):
    columns = ["use_case", "preset", "sequence", "codec", "relative_bitrate", "relative_time"]
    table = pd.DataFrame(rows, columns=columns).assign(metric="psnr_y")
    summary = summarise(table.assign(bd_rate_percent=100 * table.relative_bitrate - 100), method)
    return {scope: part.set_index("codec") for scope, part in summary.groupby("scope")}


def test_published_check_values():
    published = {"a": [(78, 94), (77, 100), (100, 100)], "b": [(62, 100), (79, 20), (72, 30)]}
    rows = [
        (f"case {index}", "", f"clip {index}", codec, bitrate, 0.07 * (index + 1) * time)
        for codec, results in published.items()
        for index, (bitrate, time) in enumerate(results)
    ]

    total = summary_of(rows)["all"]

    assert total["relative_bitrate"].round().to_dict() == {"a": 84, "b": 71}
    assert (100 * total["time_share"]).round().to_dict() == {"a": 98, "b": 50}
    assert total["rank"].to_dict() == {"a": 2, "b": 1}


def test_presets_are_averaged_before_use_cases():
    rows = [
        ("movies", "fast", "m", "a", 1, 1),
        ("movies", "slow", "m", "a", 16, 1),
        ("hd", "", "h", "a", 1, 1),
    ]

    assert summary_of(rows)["all"].loc["a", "relative_bitrate"] == pytest.approx(2)


def test_sequences_average_bitrate_geometrically_and_time_arithmetically():
    row = summary_of([("", "", "one", "a", 0.5, 1), ("", "", "two", "a", 2, 4)])["preset"].loc["a"]

    assert (row["relative_bitrate"], row["relative_time"]) == pytest.approx((1, 2.5))
    assert (row["bitrate_least"], row["bitrate_most"]) == pytest.approx((0.5, 2))


def test_gaps_are_marked_and_not_ranked():
    rows = [("", preset, "s", codec, 1, 1) for preset in ("fast", "slow") for codec in ("a", "b")]
    rows += [("", "fast", "s", "absent", 0.5, 1), ("", "fast", "s", "failed", 0.5, 1)]
    rows += [("", "slow", "s", "failed", np.nan, np.nan)]

    total = summary_of(rows)["all"]

    assert set(total.index[~total["bitrate_complete"]]) == {"absent", "failed"}
    assert set(total.index[total["rank"].isna()]) == {"absent", "failed"}
    assert total.loc["absent", "relative_bitrate"] == pytest.approx(0.5)  # It has every sequence.
    assert np.isnan(total.loc["failed", "relative_bitrate"])


@pytest.mark.parametrize("method", ["pchip", "area"])
def test_the_mean_bd_rate_is_arithmetic_with_students_interval_whatever_ranks(method):
    rates = [-50, 100, -20]
    rows = [("", "", f"clip {rate}", "a", 1 + rate / 100, 1) for rate in rates]

    for part in summary_of(rows, method).values():
        found = part.loc["a", ["bd_rate_percent", "bd_rate_low_percent", "bd_rate_high_percent"]].tolist()
        assert found == pytest.approx([10, *stats.t.interval(0.95, 2, 10, stats.sem(rates))])
        assert part.loc["a", "relative_bitrate"] == pytest.approx(
            1.1 if method == "pchip" else 0.8 ** (1 / 3)
        )


def test_a_codec_that_sat_out_a_whole_use_case_has_no_grand_mean():
    rows = [("movies", "", "m", "a", 1, 1), ("hd", "", "h", "a", 1, 1), ("hd", "", "h", "b", 0.5, 1)]

    assert summary_of(rows)["all"]["relative_bitrate"].isna().to_dict() == {"a": False, "b": True}


@given(st.lists(st.tuples(st.sampled_from([1, 2, 3, np.nan]), st.integers(1, 4)), max_size=10))
def test_the_envelope_is_what_no_other_beats_on_both(points):
    unbeaten = [
        time > 0 and not any(t <= time and b <= bitrate and (t, b) != (time, bitrate) for t, b in points)
        for time, bitrate in points
    ]

    assert on_envelope(*np.array(points, float).reshape(-1, 2).T).tolist() == unbeaten
