import shutil

import pandas as pd
import pytest

from gpuqa.experiment import LocalPool, run_experiment


@pytest.fixture(scope="module")
def stored(ffmpeg, tmp_path_factory):
    """A real run whose source is gone, so that nothing can be encoded again."""
    folder = tmp_path_factory.mktemp("stored")
    ffmpeg(
        "-f",
        "lavfi",
        "-i",
        "testsrc2=s=96x64:r=30,noise=alls=12:allf=t",
        "-frames:v",
        12,
        folder / "clip.y4m",
    )
    experiment = {
        "metrics": ["psnr"],
        "bitrates": [100, 300, 900],
        "sequences": [{"path": folder / "clip.y4m"}],
        "codecs": {
            "x264": {"encoder": "libx264"},
            "quick": {"encoder": "libx264", "options": {"preset": "ultrafast"}},
        },
    }
    with LocalPool(1, device="cpu", scratch=folder / "scratch") as pool:
        run_experiment(experiment, folder / "run", executor=pool)
    (folder / "clip.y4m").unlink()
    return folder / "run"


@pytest.fixture
def folder(stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(stored, tmp_path / "old")


def test_a_run_is_rebuilt_from_its_store_and_agrees_with_bdrate(cli, folder, open_report):
    outcome = cli("report", folder)

    assert outcome.status == 0
    page = open_report(folder / "report.html")
    assert page.locator("img").first.evaluate("image => image.naturalWidth") == 96
    ratio = pd.read_csv(folder / "comparison.csv").query("codec == 'quick'")["relative_bitrate"].iloc[0]
    assert f"{ratio - 1:+.1%}" in outcome.out
    pd.read_csv(folder / "points.csv")[["codec", "bitrate_kbps", "psnr_y"]].to_csv("curves.csv", index=False)
    assert f"{ratio - 1:+.2%}" in cli("bdrate", "curves.csv", "--reference", "x264").out


def test_another_method_comes_by_option_and_carries_its_name(cli, folder):
    outcome = cli("report", folder, "--method", "area", "--min-overlap", 0.2)

    row = pd.read_csv(folder / "summary.csv").query("codec == 'quick'").iloc[0]
    assert row.method == "area" and outcome.out.startswith("Area ratio")
    assert f"{row.relative_bitrate:.1%}" in outcome.out and f"{row.bd_rate_percent:+.1f}%" in outcome.out
    by_table = cli("bdrate", folder / "points.csv", "--reference", "x264", "--method", "area")
    assert f"{row.relative_bitrate:.4f}" in by_table.out
    assert "n/a" not in outcome.out
    assert "lacks a sequence" in cli("report", folder, "--min-overlap", 1).out


def test_runs_are_set_side_by_side(cli, folder, open_report):
    shutil.copytree(folder, "new")

    outcome = cli("report", folder, "new", "--tables", "both")

    assert outcome.status == 0
    headings = open_report("side-by-side.html").locator("h2").all_inner_texts()
    assert headings[-2:] == ["Run: old", "Run: new"]
    ratios = pd.read_csv("both/scores.csv").query("metric == 'psnr_y'").set_index("codec")["bitrate_ratio"]
    assert (ratios["new: x264"], ratios["new: quick"]) == (1, ratios["old: quick"])
    assert not (folder / "report.html").exists()


def test_charts_are_saved(cli, folder, tmp_path):
    outcome = cli("report", folder, "--out", "other.html", "--charts", "charts", "--chart-format", "pdf")

    assert outcome.status == 0
    assert (tmp_path / "charts/rd-clip-psnr_y.pdf").read_bytes().startswith(b"%PDF")
    assert not (folder / "points.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent"], "absent"),
        (["old", "old"], "given twice"),
        (["old", "--reference", "x265"], "did you mean 'x264'"),
        (["old", "--out", "old/results.sqlite"], "is not a gpuqa report"),
        (["old", "--chart-format", "gif"], "unknown chart format"),
        (["old", "new", "--tables", "old"], "holds the tables of a run"),
    ],
)
def test_bad_input_is_one_line(cli, folder, arguments, words):
    outcome = cli("report", *arguments)

    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert words in outcome.err
