import json

import bjontegaard
import numpy as np
import pytest

from gpuqa.analysis.curves import CurveSet

RATES = (100, 300, 900, 2700)
SEQUENCES = "sequence,codec,bitrate_kbps,quality\n"


def curve(codec, factor, prefix="", extra=lambda rate: ""):
    """Rows of a curve that needs exactly `factor` times the bitrate of one with factor 1."""
    return "".join(
        f"{prefix}{codec},{rate * factor},{10 + 4 * np.log(rate)}{extra(rate)}\n" for rate in RATES
    )


@pytest.fixture
def bdrate(cli, tmp_path):
    def call(text, *arguments):
        (points := tmp_path / "points.csv").write_text(text)
        outcome = cli("bdrate", points, "--reference", "anchor", "--json", tmp_path / "out.json", *arguments)
        return outcome, None if outcome.status else json.loads((tmp_path / "out.json").read_text())["results"]

    return call


@pytest.mark.parametrize(
    ("method", "ratio"), [("geometric", 0.790304), ("area", 0.796939), ("pchip", 0.793993)]
)
def test_the_worked_values(bdrate, shared, method, ratio):
    outcome, (result,) = bdrate((shared / "tables/rd_points.csv").read_text(), "--method", method)
    assert (result["codec"], result["bitrate_ratio"]) == ("tested", pytest.approx(ratio, abs=1e-6))
    assert "-20.60%" in outcome.out
    assert (
        (f"{method.capitalize()} ratio" in outcome.out)
        == (f"{ratio:.4f}" in outcome.out)
        == (method != "pchip")
    )
    assert result["sequences"][0]["quality_range"] == [29.5, 43]


@pytest.mark.parametrize("method", ["geometric", "area", "pchip"])
def test_bd_rate_agrees_with_the_bjontegaard_package_whatever_the_method(bdrate, method):
    anchor, tested = (
        ([100, 250, 700, 2000], [30, 34, 37.5, 41]),
        ([90, 200, 650, 1500], [30.5, 33.5, 38, 40.5]),
    )
    rows = [
        f"{name},{r},{q}"
        for name, points in (("anchor", anchor), ("b", tested))
        for r, q in zip(*points, strict=True)
    ]
    outcome, (result,) = bdrate("\n".join(["Encoder,Bitrate (kbps),PSNR-Y (dB)", *rows]), "--method", method)
    assert result["metric"] == "psnr_y"
    right = bjontegaard.bd_rate(*anchor, *tested, method="pchip")
    assert [one["bd_rate_percent"] for one in (result, *result["sequences"])] == pytest.approx([right] * 2)
    assert f"{right:+.2f}%" in outcome.out
    assert result["bd_quality"] == pytest.approx(bjontegaard.bd_psnr(*anchor, *tested, method="pchip"))


@pytest.mark.parametrize(("arguments", "ratio"), [([], 1.25), (["--method", "geometric"], 1)])
def test_bd_rates_are_averaged_arithmetically_and_other_ratios_geometrically(bdrate, arguments, ratio):
    rows = [("anchor", 1, "a,"), ("anchor", 1, "b,"), ("x", 0.5, "a,"), ("x", 2, "b,")]
    outcome, (x,) = bdrate(SEQUENCES + "".join(curve(*row) for row in rows), *arguments)
    assert (x["bitrate_ratio"], x["bd_rate_percent"]) == pytest.approx((ratio, 25))
    assert x["geometric_percent"] == pytest.approx(0, abs=1e-9)
    assert x["bd_rate_interval_percent"] == pytest.approx([25 - 12.7062 * 75, 25 + 12.7062 * 75], rel=1e-5)
    assert [one["bitrate_ratio"] for one in x["sequences"]] == pytest.approx([0.5, 2])
    assert "arithmetic mean" in outcome.out


@pytest.mark.parametrize("bad_rows", ["", "b,y,100,1\nb,y,200,2\n", "b,y,100,30\n"])
def test_a_codec_that_lacks_a_sequence_has_no_mean(bdrate, bad_rows):
    rows = [("anchor", 1, "a,"), ("anchor", 1, "b,"), ("x", 0.8, "a,"), ("x", 0.9, "b,"), ("y", 0.7, "a,")]
    text = SEQUENCES + "".join(curve(*row) for row in rows) + bad_rows
    outcome, (x, y) = bdrate(text)
    assert x["bd_rate_percent"] == pytest.approx(-15)
    assert [y[name] for name in ("bd_rate_percent", "bitrate_ratio", "bd_quality", "interval")] == [None] * 4
    assert (y["sequences"][0]["bd_rate_percent"], y["sequences_compared"]) == (pytest.approx(-30), 1)
    assert "no number for b; --common-sequences" in y["reason"]
    assert "y on b, quality: no number" in outcome.err

    outcome, results = bdrate(text, "--common-sequences")
    assert [one["bd_rate_percent"] for one in results] == pytest.approx([-20, -30])
    assert "every mean leaves out b" in outcome.err


def test_a_sequence_that_nobody_measured_by_a_metric_is_no_gap_in_it(bdrate):
    def rows(name, extra):
        return curve("anchor", 1, name, extra) + curve("x", 0.8, name, extra)

    text = "sequence,codec,bitrate_kbps,psnr,vmaf\n" + rows("a,", lambda rate: f",{rate / 30}")
    results = bdrate(text + rows("b,", lambda rate: ","))[1]
    assert [one["bd_rate_percent"] for one in results] == pytest.approx([-20, -20])


def test_a_thin_overlap_needs_the_option(bdrate):
    text = "codec,bitrate_kbps,vmaf\nanchor,100,40\nanchor,1000,80\nb,800,79\nb,4000,99\n"
    outcome, (result,) = bdrate(text)
    assert (outcome.status, result["bd_rate_percent"], result["bitrate_ratio"]) == (0, None, None)
    assert "1.7%" in result["reason"] and "--min-overlap" in outcome.err
    assert bdrate(text, "--min-overlap", "0.01")[1][0]["bd_rate_percent"] < 0


def test_the_curves_of_many_sequences_are_compared_in_bulk(bdrate, monkeypatch):
    calls, from_rows = [], CurveSet.from_rows
    monkeypatch.setattr(
        CurveSet, "from_rows", lambda *given, **keys: calls.append(1) or from_rows(*given, **keys)
    )
    rows = (curve("anchor", 1, f"s{at},") + curve("b", 0.9, f"s{at},") for at in range(300))
    assert bdrate(SEQUENCES + "".join(rows))[1][0]["bd_rate_percent"] == pytest.approx(-10)
    assert len(calls) < 10


def test_metric_columns_are_found_with_their_direction(bdrate):
    def extra(rate):
        return f",{1 / rate},{np.log(rate)},{50 - np.log(rate)},{rate / 50},ok"

    text = "codec,bitrate_kbps,psnr_y,LPIPS,SSIM (dB),CRF,b_frames,remark\n"
    text += curve("anchor", 1, extra=extra) + curve("b", 0.75, extra=extra)
    outcome, results = bdrate(text)
    assert {one["metric"]: round(one["bitrate_ratio"], 9) for one in results} == dict.fromkeys(
        ["psnr_y", "LPIPS", "SSIM (dB)"], 0.75
    )
    assert "LPIPS falls as the bitrate rises" in outcome.err
    assert [one["metric"] for one in bdrate(text, "-m", "lpips")[1]] == ["LPIPS"]


def test_disjoint_curves_get_a_reason_and_no_number(bdrate):
    outcome, (result,) = bdrate("codec,bitrate_kbps,quality\nanchor,1,1\nanchor,2,2\nb,1,3\nb,2,4\n")
    assert result["bitrate_ratio"] is None
    assert "share no quality range" in result["reason"]
    assert "share no quality range" in outcome.err


def test_curves_of_several_presets_are_never_mixed(bdrate):
    rows = [("anchor", 1, "slow,"), ("b", 0.5, "slow,"), ("anchor", 2, "fast,"), ("b", 3, "fast,")]
    text = "preset,codec,bitrate_kbps,quality\n" + "".join(curve(*row) for row in rows)
    assert "--where preset=VALUE" in bdrate(text)[0].err
    assert bdrate(text, "--where", "Preset=FAST")[1][0]["bitrate_ratio"] == pytest.approx(1.5)


GOOD = "codec,bitrate_kbps,quality\n" + curve("anchor", 1) + curve("b", 2)


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (GOOD.replace("anchor", "anchors"), [], "unknown codec 'anchor' (did you mean 'anchors'?)"),
        (GOOD.replace("b,", "anchor,"), [], "holds only the codec 'anchor'"),
        (GOOD.replace("bitrate_kbps", "size"), [], "has no column 'bitrate_kbps'"),
        (GOOD.replace("quality", "qp"), [], "has no column of quality values"),
        (GOOD.replace(",200,", ",0,"), [], "line 6, column 'bitrate_kbps': '0' is not a bitrate"),
        (GOOD, ["--method", "cubic"], "unknown method 'cubic'"),
        (GOOD, ["--min-overlap", "10"], "give a number from 0 to 1"),
        (GOOD, ["--metrics", "vmaf"], "unknown column 'vmaf'"),
        (GOOD, ["--where", "codec"], "write COLUMN=VALUE"),
        (GOOD, ["--decimal", "comma"], "give . or ,"),
        (GOOD, ["--chart-format", "gif"], "unknown chart format 'gif'"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_input_gets_one_line(bdrate, text, arguments, message):
    outcome, _ = bdrate(text, *arguments)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err


def test_the_input_is_never_overwritten(bdrate, tmp_path):
    assert bdrate(GOOD, "--report", tmp_path / "points.csv")[0].status == 2
    assert (tmp_path / "points.csv").read_text() == GOOD


@pytest.mark.parametrize("name", ["Actual bitrate (kbps)", "real_kbps", "bitrate_measured"])
def test_the_real_bitrate_is_preferred_to_the_target(bdrate, name):
    rows = (
        curve(codec, factor, extra=lambda rate: f",{rate}") for codec, factor in (("anchor", 1), ("b", 2))
    )
    (result,) = bdrate(f"codec,{name},quality,bitrate\n" + "".join(rows))[1]
    assert result["bitrate_ratio"] == pytest.approx(2)


def test_rows_that_average_the_sequences_are_no_sequence(bdrate):
    factors = (("HD", 1), ("SD", 4), ("Average", 9))
    rows = (curve("anchor", 1, f"{name},") + curve("b", factor, f"{name},") for name, factor in factors)
    (result,) = bdrate("sequence,codec,bitrate_kbps,quality\n" + "".join(rows))[1]
    assert (result["bitrate_ratio"], result["sequences_compared"]) == (pytest.approx((1 + 4) / 2), 2)
