"""What 0.1.0 stored still opens, whole. It wrote all that is in `0.1.0`, from the clips that are there."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpuqa
from gpuqa.experiment import load_run, run_experiment
from gpuqa.rdmodels import MacroblockTable
from tests.released.checks import as_if_encoded_by_this_pyav, assert_holds, edit_parts


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("0.1.0"), tmp_path / "files"))


METRICS = "psnr,ssim,ssim_ffmpeg,bi_psnr,sup_diff,mean_diff,vqm,vmaf"


@pytest.mark.parametrize(
    ("line", "skip"),
    [
        (  # The bitrate was the whole file's.
            f"compare clip.mkv deeper_8.mp4 deeper_20.mp4 -m {METRICS} --frames 3 --device cpu",
            ["backends", "bitrate_kbps"],
        ),
        ("bdrate points.csv --reference a --method geometric", ["bd_rate_percent"]),  # It was not PCHIP.
        # It reads the old key, votes and scores. Version 2 has no `mos`, which repeated `score`.
        ("mos study --objective compare.json", ["format_version", "mos"]),
        ("selftest -m psnr --size 64x64 --device cpu", ["machine", "planes_per_second"]),
    ],
)
def test_commands_give_the_json_that_they_gave(cli, line, skip):
    outcome = cli(*line.split(), "--json", "new.json")
    assert outcome.status == 0, outcome.err
    now, before = (json.loads(Path(f"{name}.json").read_text()) for name in ("new", line.split()[0]))
    assert_holds(now, before, skip)


def test_the_bitrates_of_whole_files():
    stored = json.loads(Path("compare.json").read_text())["results"]
    now = gpuqa.compare("clip.mkv", ["deeper_8.mp4", "deeper_20.mp4"], "psnr").results
    assert [one.bitrate_kbps for one in now] == pytest.approx(
        [one["distorted"]["bitrate_kbps"] for one in stored]
    )


def test_macroblocks():
    table, stored = MacroblockTable.load("rd/macroblocks.npz"), np.load("rd/macroblocks.npz")
    assert len(table) == 24
    for name in set(stored) - {"format_version"}:
        np.testing.assert_array_equal(getattr(table, name), stored[name])


def test_a_store_opens_whole_and_unchanged(cli):
    before = Path("streams/results.sqlite").read_bytes()
    as_it_ranked = "--method", "area", "--min-overlap", 0
    outcome = cli("report", "streams", "--out", "new.html", "--tables", "new", *as_it_ranked)
    assert outcome.status == 0 and "gpuqa 0.1.0 made this run" in outcome.err
    for path in Path("streams").glob("*.csv"):
        old = pd.read_csv(path)
        old = old if path.name == "points.csv" else old.drop(columns="note", errors="ignore")
        old = old.replace(r"^workstation \(", "machine 1 (", regex=True).replace("/videos/", "", regex=True)
        pd.testing.assert_frame_equal(pd.read_csv(Path("new", path.name))[old.columns], old)
    run, frames = load_run("streams"), json.loads(Path("streams/frames.json").read_text())
    assert run.per_frame(0)["psnr_y"].tolist() == frames["per_frame"]
    assert run.frame_types([0, 4]) == frames["frame_types"]
    assert [list(each[:6]) for each in run.worst_frames()] == frames["worst"]
    assert Path("streams/results.sqlite").read_bytes() == before


def test_old_points_that_may_be_wrong_are_measured_again_once_and_the_run_says_so(cli):
    as_if_encoded_by_this_pyav("streams")
    old = load_run("streams").points
    outcome = cli("run", "streams.toml", "--out", "streams", "--jobs", 1, "--device", "cpu")
    assert (
        "measured again: 2 points that gpuqa 0.1.0" in outcome.err
        and "2 encodes made, 8 reused" in outcome.err
    )
    new, deeper = load_run("streams").points, old.codec == "deeper"
    assert new.psnr_y[~deeper].equals(old.psnr_y[~deeper])
    right = [
        each.summary["psnr_y"]["mean"]
        for each in gpuqa.compare("clip.mkv", ["deeper_8.mp4", "deeper_20.mp4"]).results
    ]
    assert new.psnr_y[deeper].tolist() == pytest.approx(right) != old.psnr_y[deeper].tolist()
    assert run_experiment("streams.toml", "streams").measured == 0
    assert not any("0.1.0" in note for note in load_run("streams").info.notes)


@pytest.mark.parametrize(
    ("device", "measured"), [("cpu", ["tagged", "vfr"]), ("A GPU", ["clip", "tagged", "vfr"])]
)
def test_which_old_encodes_are_made_again(device, measured):
    as_if_encoded_by_this_pyav("sources")
    edit_parts("sources", '"device": "cpu"', f'"device": "{device}"')
    run_experiment("sources.toml", "sources")
    points = load_run("sources").points
    assert points.sequence[~points.machine.str.startswith("workstation")].tolist() == measured


def test_old_scores_under_another_metric_do_not_come_back():
    keys = gpuqa.experiment.load_experiment
    run_experiment(keys("streams.toml", changes=['metrics=["psnr"]']), "streams")
    run_experiment(keys("streams.toml", changes=['metrics=["ssim"]']), "streams")
    (right,) = gpuqa.compare("clip.mkv", "deeper_8.mp4").results
    assert (
        load_run("streams").points.query("codec == 'deeper'").ssim_y.iloc[0]
        == right.summary["ssim_y"]["mean"]
    )
