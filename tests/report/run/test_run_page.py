import csv

import numpy as np
import pytest

from gpuqa.analysis.design import full_grid
from gpuqa.experiment.results import analyse_stored, write_tables
from gpuqa.experiment.run_info import CodecInfo, UseCaseInfo
from gpuqa.report.run import build_run_page, write_run_report
from gpuqa.report.specs import chart_spec

PSNR_ONLY = {"metrics": {"psnr": ["psnr_y"]}, "columns": {"psnr_y": "higher"}}


@pytest.mark.slow
def test_twelve_codecs_draw_offline_each_in_its_own_colour(simulate, open_report, tmp_path):
    codecs = [simulate.codec(f"codec {n}", 1 - n / 20, slope=n / 50, seconds=1 + n) for n in range(12)]
    run = simulate(codecs, sequences="ab", analyzers={"noise_frames": [1, 4]}, **PSNR_ONLY)
    write_run_report([analyse_stored(run)], tmp_path / "report.html")

    page = open_report(tmp_path / "report.html")

    assert page.locator("h2").all_inner_texts() == [
        *("Findings", "Ranking", "BD-rate", "Rate-distortion curves", "Speed", "Analyzer scores"),
        "Sensitivity to harder content",
        *(
            "Scene changes",
            "Bitrate handling",
            "Frame by frame",
            "Worst frames",
            "Checks",
            "How to reproduce this",
        ),
    ]
    assert page.locator("#findings li").first.inner_text().startswith("codec 11 needs the lowest bitrate")
    pairs = page.evaluate(
        """() => [...document.querySelectorAll("svg .role-mark > path")]
            .map(mark => [mark.__data__?.datum?.codec, mark.getAttribute("fill")])
            .filter(([codec, fill]) => codec && fill?.startsWith("#"))"""
    )
    assert len({tuple(pair) for pair in pairs}) == len({fill for _, fill in pairs}) == 12


def test_sizes_and_classes_are_drawn_and_tabulated(simulate, open_report, hostile_name, tmp_path):
    codecs = [simulate.codec("old"), simulate.codec(hostile_name, {"a": 0.5, "b": 2})]
    classes = {name: {"sequence_class": hostile_name} for name in "ab"}
    run = simulate(codecs, sequences=classes, edit=simulate.at_two_sizes, **PSNR_ONLY)
    write_run_report([analyse_stored(run)], tmp_path / "report.html")

    page = open_report(tmp_path / "report.html")

    assert "mean of the BD-rate between convex hulls is +25.0%" in page.locator("#findings").inner_text()
    assert "352x288 from 200 kbit/s on a" in page.locator("#findings").inner_text()
    assert page.locator("table", has_text="Overall").locator("td:last-child").all_inner_texts()[:4] == [
        *("-50.00%", "+100.00%", "+25.00%", "+25.00%")
    ]
    assert page.locator("figure.chart[data-name^=sizes]").count() == 4


def test_hostile_names_stay_text_everywhere(simulate, open_report, hostile_name, tmp_path):
    name = hostile_name
    options = {name: [name, "plain"], "me": ["dia", "hex", "umh"]}

    def rename(points):
        points["preset"] = f"={name}"
        points.loc[points["codec"] == "base[0,0]", "codec"] = name
        points.loc[0, ["status", "error", "bitrate_kbps"]] = ["failed", f"={name}", np.nan]

    run = simulate.grid(
        options,
        full_grid([2, 3]),
        lambda first, me: {"cost": 0.7 + 0.2 * first + 0.01 * me**2, "seconds": 3 - me},
        sequences={name: {"use_case": name, "path": name}},
        analyzers={"noise_frames": [2]},
        edit=rename,
        use_cases={name: UseCaseInfo(least_speed={"": 1000})},
        codec_info=[CodecInfo(name, name, name, name, {name: name}, command=[name])],
        name=name,
        notes=[name],
        config_text=name,
        machines={name: {"cpu": name}},
        **PSNR_ONLY,
    )
    results = analyse_stored(run)
    write_run_report([results], tmp_path / "report.html")

    page = open_report(tmp_path / "report.html")

    assert page.locator("h1").inner_text() == name
    assert name in page.locator("#findings li").first.inner_text()
    assert any(name in text for text in page.locator("svg text").all_text_contents())
    for path in write_tables(results, tmp_path):
        with path.open(newline="") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert not any(cell.startswith("=") for cell in cells)


def test_a_grid_of_thousands_makes_a_small_page(simulate, tmp_path):
    counts = [3, 2, 2, 5, 3, 6, 3]
    options = {f"option {n}": list("abcdef"[:count]) for n, count in enumerate(counts)}
    run = simulate.grid(options, full_grid(counts), lambda *row: {"cost": 1 + sum(row) / 20}, **PSNR_ONLY)

    write_run_report([analyse_stored(run)], tmp_path / "report.html")

    text = (tmp_path / "report.html").read_text()
    assert len(text) < 2_000_000
    assert "The best combination tested is option 0 a, option 1 a" in text
    assert "2,500 of 3,240 are drawn" in text


def test_many_codecs_and_sequences_are_cut_short_with_a_note(simulate, monkeypatch):
    monkeypatch.setattr("gpuqa.report.run.view.MOST_CODECS", 3)
    codecs = [simulate.codec(name, cost) for name, cost in zip("abcde", (1, 3, 0.5, 2, 0.7), strict=True)]

    page = build_run_page(
        [analyse_stored(simulate(codecs, sequences=list("abcdefghijklmnopqrstuvw"), **PSNR_ONLY))]
    )

    assert list(next(page.charts()).chart.data["codec"]) == ["c", "e", "a"]
    assert "shows the best 3 codecs" in page.findings[-1].text
    (frames,) = (section for section in page.sections if section.title == "Frame by frame")
    assert "first 20 of 23 views" in frames.blocks[-1].text


def test_two_hundred_thousand_frames_stay_small_and_keep_their_worst(simulate, tmp_path):
    codecs = [simulate.codec("a"), simulate.codec("b", 0.8)]
    results = analyse_stored(simulate(codecs, sequences={"long": {"frames": 200_000}}, **PSNR_ONLY))

    write_run_report([results], tmp_path / "report.html")

    assert (tmp_path / "report.html").stat().st_size < 2_000_000
    (chart,) = (chart for chart in build_run_page([results]).charts() if chart.name.startswith("frames"))
    assert "133333" in str(chart_spec(chart.chart))
