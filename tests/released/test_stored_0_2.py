"""What 0.2.0 stored still opens, whole. It wrote all that is in `0.2.0`, from the clips that are there."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gpuqa
from gpuqa.batching import ledger
from gpuqa.experiment import load_run, run_experiment
from tests.released.checks import as_if_encoded_by_this_pyav, assert_holds

FROZEN = Path(__file__).with_name("0.2.0")
SCORES = json.loads((FROZEN / "compare.json").read_text())


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FROZEN, tmp_path / "files"))


@pytest.mark.parametrize("metric", SCORES["backends"])
def test_scaled_pairs_get_the_per_frame_scores_that_they_got(metric):
    """Processors round float32 sums differently. One sample that is scaled differently changes `mse_y`."""
    encodes = [result["distorted"]["path"] for result in SCORES["results"]]
    found = gpuqa.compare("ref.mp4", encodes, metric, device="cpu")
    is_exact = metric in ("psnr", "sup_diff", "mean_diff", "bi_psnr")
    for now, before in zip(found.results, SCORES["results"], strict=True):
        assert now.frames == 6
        for column, scores in now.per_frame.items():
            np.testing.assert_allclose(
                scores, before["per_frame"][column], rtol=1e-12 if is_exact else 2e-5, err_msg=column
            )


@pytest.mark.parametrize(
    ("line", "skip"),
    [
        ("mos study", ["format_version", "mos"]),
        (
            "target clip.mkv --encoder mpeg4 --metric psnr_y --value 34 --device cpu --jobs 1",
            ["format_version"],
        ),
        (
            "selftest -m psnr --size 64x64 --device cpu",
            ["machine", "notes", "planes_per_second", "frames_per_second"],
        ),
    ],
)
def test_commands_give_the_json_that_they_gave(cli, line, skip):
    outcome = cli(*line.split(), "--json", "new.json")
    assert outcome.status == 0, outcome.err
    now, before = (json.loads(Path(f"{name}.json").read_text()) for name in ("new", line.split()[0]))
    assert_holds(now["results"][0] | now if "encoder" in now else now, before, skip)


def test_bdrate_gives_its_old_figures_by_option_and_under_their_names(cli):
    now = json.loads(
        cli("bdrate", "points.csv", "--reference", "a", "--method", "geometric", "--json", "-").out
    )
    for result in now["results"]:
        result["bd_rate_percent"] = result["geometric_percent"]
    assert_holds(now, json.loads(Path("bdrate.json").read_text()))


def test_compare_gives_the_json_that_it_gave_and_mos_reads_it(cli):
    encodes = [result["distorted"]["path"] for result in SCORES["results"]]
    now = gpuqa.compare("ref.mp4", encodes, "psnr", device="cpu").to_dict()
    assert_holds(now, SCORES, ["backends", "settings", "notes", "summary", "per_frame"])
    outcome = cli("mos", "study", "--objective", "compare.json", "--json", "-")
    assert outcome.status == 0 and len(json.loads(outcome.out)["stimuli"]) == 3, outcome.err


def test_a_store_opens_whole_and_unchanged(cli):
    before = Path("kept/results.sqlite").read_bytes()
    outcome = cli("report", "kept", "--out", "new.html", "--tables", "new")
    assert outcome.status == 0, outcome.err
    for path in Path("kept").glob("*.csv"):
        old = pd.read_csv(path).replace(r"^workstation \(", "machine 1 (", regex=True)
        pd.testing.assert_frame_equal(pd.read_csv(Path("new", path.name))[old.columns], old, obj=path.name)
    assert Path("kept/results.sqlite").read_bytes() == before


def test_stored_points_are_reused_and_kept_streams_serve_a_new_metric():
    as_if_encoded_by_this_pyav("kept")
    old = load_run("kept").points
    outcome = run_experiment("kept.toml", "kept")
    assert (outcome.measured, outcome.reused) == (0, 16)
    more = gpuqa.experiment.load_experiment("kept.toml", changes=['metrics=["psnr", "sup_diff"]'])
    outcome, new = run_experiment(more, "kept"), load_run("kept").points
    assert (outcome.measured, outcome.rescored) == (0, 16)
    assert new.psnr_y.equals(old.psnr_y) and new.stream.equals(old.stream) and new.sup_diff_y.notna().all()


def test_a_search_starts_from_the_stored_probes(cli):
    as_if_encoded_by_this_pyav("search/probes")
    flags = "--encoder mpeg4 --metric psnr_y --value 34 --device cpu --jobs 1 --out search --json -"
    (now,) = json.loads(cli("target", "clip.mkv", *flags.split()).out)["results"]
    (before,) = json.loads(Path("target.json").read_text())["results"]
    assert (now["quality"], now["score"]) == (before["quality"], before["score"])
    assert [probe["reused"] for probe in now["probes"]] == [True] * 3


@pytest.fixture
def as_if_the_batch_ran_here(monkeypatch):
    """A batch knows its inputs by their paths, times and inodes, none of which a checkout keeps."""
    recorded = json.loads(Path("batch_inputs.json").read_text())
    names = "st_size", "st_mtime_ns", "st_ctime_ns", "st_ino"
    stat = Path.stat

    def as_it_was(path, **options):
        now = stat(path, **options)
        if path.name not in recorded:
            return now
        return SimpleNamespace(st_mode=now.st_mode, **dict(zip(names, recorded[path.name], strict=True)))

    monkeypatch.setattr(Path, "stat", as_it_was)
    with closing(sqlite3.connect("batch/batch.sqlite")) as store, store:
        for old, text in store.execute("SELECT frames_file, result FROM pairs").fetchall():
            result = json.loads(text)
            new = ledger.frames_file(ledger.FilePair(result["reference"], result["distorted"]))
            Path("batch", old).rename(Path("batch", new))
            query = "UPDATE pairs SET frames_file = ?, result = ? WHERE frames_file = ?"
            store.execute(query, (new, text.replace(old, new), old))


def test_a_batch_reuses_every_stored_pair(as_if_the_batch_ran_here):
    before = pd.read_csv("batch/summary.csv")
    assert gpuqa.batch("pairs.csv", out="batch", device="cpu", jobs=1).reused == 3
    pd.testing.assert_frame_equal(pd.read_csv("batch/summary.csv")[before.columns], before)
