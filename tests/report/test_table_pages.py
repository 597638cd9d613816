"""The pages of `gpuqa bdrate` and `gpuqa mos`. Every point and rating here is made up."""

import itertools

import numpy as np
import pytest

from gpuqa.core.outputs import write_csv


@pytest.fixture
def report(cli, open_report, tmp_path):
    def call(command, header, rows, *arguments):
        (tmp_path / "table.csv").unlink(missing_ok=True)
        write_csv(tmp_path / "table.csv", header, rows)
        outcome = cli(command, tmp_path / "table.csv", "--report", tmp_path / "page.html", *arguments)
        assert outcome.status == 0, outcome.err
        page = open_report(tmp_path / "page.html")
        return page, page.inner_text("#findings")

    return call


@pytest.mark.slow
def test_bdrate_with_twelve_codecs_and_hostile_names(report, hostile_name, tmp_path):
    factors = {hostile_name: 0.6, "anchor": 1, **{f"c{index}": 1 + index / 10 for index in range(1, 11)}}
    rows = [
        (codec, sequence, rate * factor, np.log(rate))
        for (codec, factor), sequence, rate in itertools.product(factors.items(), "ab", (100, 300, 900, 2700))
    ]
    header = ["codec", "sequence", "bitrate_kbps", hostile_name]
    page, findings = report("bdrate", header, rows, "--reference", "anchor", "--charts", tmp_path / "charts")
    assert f"For the same {hostile_name}, {hostile_name} needs 40.0% less bitrate" in findings
    assert "The weakest, c10, needs 100.0% more bitrate" in findings
    assert page.locator("figure.chart").count() == len(list((tmp_path / "charts").iterdir())) == 3
    assert "BD-rate against anchor, lower is better" in page.locator("svg.marks").first.text_content()


@pytest.mark.parametrize("count", [7, 20])
def test_mos_with_metrics_and_screening(report, hostile_name, tmp_path, count):
    names, decibels = (
        [*(f"clip {index}" for index in range(count - 1)), hostile_name],
        np.linspace(22, 44, count),
    )
    write_csv(
        tmp_path / "scores.csv",
        ["stimulus", "psnr_y", "noise"],
        zip(names, decibels, np.sin(decibels), strict=True),
    )
    rows = [(f"v{viewer}", *(3 + 1.8 * np.tanh((decibels - 33) / 6) + viewer / 40)) for viewer in range(6)]
    page, findings = report(
        "mos", ["viewer", *names], rows, "--objective", tmp_path / "scores.csv", "--screen"
    )
    assert f"{hostile_name} scores highest" in findings
    assert (
        "too few to judge" if count < 10 else "psnr_y correlates best with the opinion scores"
    ) in findings
    guides = ["rough PSNR guide" in text for text in page.locator("svg.marks").all_text_contents()]
    assert guides == [False, True, False]


def test_mos_of_continuous_ratings(report):
    rows = [
        (f"v{viewer}", name, time, base + viewer - 30 * (time == 2))
        for viewer, (name, base), time in itertools.product(range(4), [("a", 80), ("b", 50)], range(1, 5))
    ]
    page, findings = report("mos", ["viewer", "stimulus", "time_s", "rating"], rows)
    assert "The opinion score is lowest 2 s into b, at 21.5" in findings
    assert page.locator(".mark-area.role-mark").count() == 2


def test_the_findings_give_the_bd_rate_whatever_the_method(report):
    # By PCHIP, two points are a line in log bitrate: half way up, b needs twice the bits.
    rows = [("a", 1, 30), ("a", 2, 40), ("b", 1, 30), ("b", 8, 40)]
    page, findings = report("bdrate", ["codec", "bpp", "psnr"], rows, "--reference", "a", "--method", "area")
    assert "b needs 100.0% more bitrate" in findings
    assert "bit/pixel" in page.locator("svg.marks").last.text_content()


def test_mos_of_pairs(report):
    _, findings = report("mos", ["viewer", "winner", "loser"], [("v", "a", "b")] * 3 + [("v", "b", "a")])
    assert "a scores highest (0.55)" in findings
    assert "The lead of a over b is within the 95% intervals" in findings
    assert "a panel of 1 is too small" in findings


def test_a_tie_is_not_called_a_lead(report):
    rows = [
        (codec, sequence, rate * factor, np.log(rate))
        for codec, sequence, factor in (("old", "a", 1), ("old", "b", 1), ("new", "a", 1), ("new", "b", 0.5))
        for rate in (100, 300, 900, 2700)
    ]
    _, findings = report("bdrate", ["codec", "sequence", "bitrate_kbps", "psnr"], rows, "--reference", "old")
    assert "new is ahead or tied on all 2 sequences" in findings
    votes = [(viewer, clip, rating) for viewer in "pq" for clip, rating in zip("abc", (5, 5, 1), strict=True)]
    _, findings = report("mos", ["viewer", "stimulus", "rating"], votes)
    assert "a and b score highest (5.00), and c lowest (1.00)" in findings and "lead" not in findings
