import json
import shlex
import shutil
from dataclasses import replace

import numpy as np
import pytest

import gpuqa
from gpuqa.metrics.pooling import summarise
from gpuqa.report import write_compare_report
from gpuqa.report.compare.findings import compare_findings
from gpuqa.report.compare.record import repeat_command
from gpuqa.report.compare.view import ComparisonView


@pytest.fixture(scope="module")
def damaged(encode, moving_clip):
    """An encode whose frame 17 has a black box."""
    return encode(
        moving_clip, "box.mp4", "-vf drawbox=8:8:40:30:black:fill:enable=eq(n\\,17) -c:v libx264 -crf 30"
    )


@pytest.fixture(scope="module")
def comparison(moving_clip, damaged):
    return gpuqa.compare(moving_clip, damaged, "psnr,ssim,mean_diff", backend="torch")


def with_scores(comparison, **files):
    """The comparison with made-up results: for each file's name, (bitrate, {column: values})."""
    model, results = comparison.results[0], []
    for name, (bitrate, given) in files.items():
        count = max(map(len, given.values()))
        scores = {
            column.name: np.asarray(given.get(column.name, np.zeros(count)), float)
            for column in comparison.columns
        }
        per_frame = {"frame": np.arange(count), **scores}
        results.append(
            replace(
                model,
                path=name,
                bitrate_kbps=bitrate,
                per_frame=per_frame,
                summary=summarise(scores, {"psnr_y": 30.0}),
            )
        )
    return replace(comparison, results=results)


def test_two_files_one_with_a_hostile_name(
    cli, open_report, moving_clip, damaged, encode, hostile_name, tmp_path
):
    hostile = tmp_path / f"{hostile_name}.mp4"  # The slash of its closing tag makes a folder.
    hostile.parent.mkdir()
    shutil.copy(encode(moving_clip, "fine.mp4", "-c:v libx264 -crf 12"), hostile)
    arguments = ("--backend", "torch", "--report", tmp_path / "page.html", "--charts", tmp_path / "charts")
    assert cli("compare", moving_clip, damaged, hostile, "-m", "psnr", *arguments).status == 0
    page = open_report(tmp_path / "page.html")
    findings = page.inner_text("#findings")
    assert f"{hostile.name} is best by psnr_y" in findings
    assert "The worst frame is frame 17 of box.mp4" in findings
    assert "a higher score does not mean a better codec" in findings
    assert shlex.split(page.inner_text("pre"))[4] == str(hostile)
    assert page.locator("img").evaluate_all("pictures => pictures.map(one => one.naturalWidth)") == [96] * 6
    assert {"rd-psnr_y.svg", "per-frame-psnr_y.svg"} < {path.name for path in (tmp_path / "charts").iterdir()}


@pytest.mark.slow
def test_200_000_frames_of_twelve_files_stay_small_and_keep_the_worst(comparison, open_page, tmp_path):
    noise = np.random.default_rng(0).normal(40, 1, 200_000)
    files = {
        f"gone-{index}.mp4": (100 + index, dict.fromkeys(comparison.results[0].summary, noise))
        for index in range(12)
    }
    dipped = noise.copy()
    dipped[123_457] = 11.25
    files["gone-7.mp4"][1]["psnr_y"] = dipped
    write_compare_report(with_scores(comparison, **files), tmp_path / "page.html")
    assert (tmp_path / "page.html").stat().st_size < 6_000_000  # Pictures may add 4 MB.

    page = open_page(tmp_path / "page.html")
    assert "frame 123457 of gone-7.mp4: psnr_y is 11.25 dB" in page.inner_text("#findings")
    assert "Frame 123457 is not shown" in page.inner_text("main")
    page.wait_for_selector("[data-name='per frame psnr_y'][data-state=drawn]")
    lowest = "all => all.map(point => point.__data__.datum).sort((a, b) => a.quality - b.quality)[0]"
    point = page.locator("[data-name='per frame psnr_y'] .mark-symbol.role-mark path").evaluate_all(lowest)
    assert (point["series"], point["frame"], point["quality"]) == ("gone-7.mp4", 123_457, 11.25)


@pytest.mark.parametrize(
    ("first", "second", "sentence"),
    [
        ({"psnr_y": [30, 32]}, {"psnr_y": [28, 29]}, "a is best by psnr_y, at 31.00 dB: 2.50 dB ahead of b."),
        ({"psnr_y": [30]}, {"psnr_y": [30]}, "tied with b."),
        (
            {"psnr_y": [30]},
            {"psnr_y": [28]},
            "a scores at least as well as b by psnr_y, with 20% less bitrate.",
        ),
        (
            {"psnr_y": [30], "ssim_y": [0.8]},
            {"ssim_y": [0.9]},
            "disagree on the best file: a by psnr_y; b by ssim_y",
        ),
        ({"mean_diff_y": [-2.5]}, {"psnr_y": [1]}, "a is brighter by 2.5 levels"),
        ({"psnr_y": [30]}, {"psnr_y": [30, 30]}, "scored on different frames"),
    ],
)
def test_findings_follow_the_data(comparison, first, second, sentence):
    findings = compare_findings(ComparisonView.of(with_scores(comparison, a=(80, first), b=(100, second))))
    assert [finding for finding in findings if sentence in finding.text]


def test_black_frames_that_one_file_keeps_exactly_do_not_rank_it_first(encode, moving_clip):
    ref = encode(moving_clip, "ref.y4m", "-vf tpad=start=20")
    poor, good = encode(ref, "poor.y4m", "-vf boxblur=2"), encode(ref, "good.y4m", "-vf noise=alls=9")
    found = gpuqa.compare(ref, [poor, good], "psnr")
    assert found.results[0].summary["psnr_y"]["mean"] > found.results[1].summary["psnr_y"]["mean"]
    assert "good.y4m is best by global psnr_y" in compare_findings(ComparisonView.of(found))[0].text


def test_the_command_in_the_report_repeats_the_scores(cli, moving_clip, damaged):
    options = {"start": 3, "every": 4, "offset": -1, "shortest": True, "planes": "y", "backend": "torch"}
    first = gpuqa.compare(
        moving_clip,
        damaged,
        "ssim,vmaf",
        metric_options={"ssim": {"downscale": 2}, "vmaf": {"model": "neg"}},
        **options,
    )
    again = cli(*repeat_command(first)[1:], "--backend", "torch", "--json", "-")
    assert json.loads(again.out)["results"] == first.to_dict()["results"]


def test_a_lead_in_a_signed_metric_is_in_distance_from_zero(comparison):
    files = {"a.mp4": (100, {"mean_diff_y": [1]}), "b.mp4": (100, {"mean_diff_y": [-1.25]})}
    view = ComparisonView.of(with_scores(comparison, **files))
    finding = compare_findings(replace(view, main=view.main[-1:]))[0]
    assert ": 0.25" in finding.text
