"""`gpuqa batch`, against `compare` and FFmpeg."""

import csv
import os
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import pytest

import gpuqa
from gpuqa import GpuqaError
from gpuqa.batching.folders import match_folders
from gpuqa.batching.pairs import read_pairs
from gpuqa.metrics import METRICS, Column, PlaneMetric
from tests.refusals import refused


def rows_of(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def batch(**options):
    return gpuqa.batch("ref", "dist", **{"out": "out", "metrics": "psnr", "device": "cpu"} | options)


def test_two_folders_give_ffmpeg_s_scores(files, cli, ffmpeg):
    Path("dist/extra.mp4").touch()
    outcome = cli("batch", "ref", "dist", "--out", "out", "-m", "psnr", "--every", 2, "--device", "cpu")
    assert (outcome.status, outcome.err) == (0, "no partner: dist/extra.mp4\n")
    assert outcome.out.splitlines()[1].startswith("dist/40/") and "4 scored, 0 reused" in outcome.out
    rows = rows_of("out/summary.csv")
    assert [*rows[0]][:5] == ["reference", "distorted", "frames", "bitrate_kbps", "psnr_y"]
    assert [*rows[0]][-2:] == ["notes", "error"] and len(rows) == 4
    by_frame = {each[0]["distorted"]: each for each in map(rows_of, Path("out/frames").iterdir())}
    for row in rows:
        graph = "psnr,metadata=print:lavfi.psnr.psnr.y:file=-"
        printed = ffmpeg("-i", row["distorted"], "-i", row["reference"], "-lavfi", graph, "-f", "null", "-")
        expected = list(map(float, re.findall(rb"y=(\S+)", printed)))[::2]
        assert [float(each["psnr_y"]) for each in by_frame[row["distorted"]]] == pytest.approx(
            expected, abs=1e-4
        )
        assert float(row["psnr_y"]) == pytest.approx(sum(expected) / 4, abs=1e-4)
    page = Path("out/report.html").read_text()
    assert page.index("dist/40/") < page.index("dist/20/") < page.index("dist/extra.mp4")


def test_pairs_share_their_reference_and_score_as_alone(tasks):
    found = batch(metrics="psnr,ssim", start=1)
    assert tasks == [["20/a.mp4", "40/a.mp4"], ["20/b.mp4", "40/b.mp4"]]
    for each in found.results:
        (alone,) = gpuqa.compare(each.reference, each.distorted, start=1).results
        assert (each.summary, each.bitrate_kbps, each.frames) == (alone.summary, alone.bitrate_kbps, 7)


def test_only_what_changed_is_scored_again(tasks):
    first = batch()
    assert (batch().results, len(tasks)) == (first.results, 2)
    before = Path("dist/20/a.mp4").stat()
    shutil.copyfile("dist/40/a.mp4", "dist/20/a.mp4")
    os.utime("dist/20/a.mp4", ns=(before.st_atime_ns, before.st_mtime_ns))
    Path("out", first.results[3].frames_file).unlink()
    again = batch()
    assert (again.reused, tasks[2:]) == (2, [["20/a.mp4"], ["40/b.mp4"]])
    assert again.results[0].summary == first.results[2].summary
    assert [batch(**other).reused for other in ({"threads": 1}, {"planes": "y"}, {"frames": 2})] == [4, 0, 0]


def test_a_bad_pair_costs_only_itself(tasks, cli):
    assert len(batch().results) == 4
    Path("dist/20/a.mp4").write_bytes(b"junk")
    Path("ref/a.y4m").touch()
    outcome = cli("batch", "ref", "dist", "--out", "out", "-m", "psnr", "--device", "cpu")
    assert outcome.status == 1 and re.fullmatch(r"error: .*dist/20/a\.mp4: .*\n", outcome.err)
    rows = rows_of("out/summary.csv")
    assert [(bool(row["error"]), bool(row["psnr_y"])) for row in rows] == [
        (True, False),
        *[(False, True)] * 3,
    ]
    assert len(list(Path("out/frames").iterdir())) == 4  # Nothing has replaced the old scores.


def test_thresholds_apply_to_reused_pairs_too(tasks, cli):
    limit = sum(each.summary["psnr_y"]["mean"] for each in batch().results) / 4
    outcome = cli("batch", "ref", "dist", "--out", "out", "-m", "psnr", "--fail-below", f"psnr_y={limit}")
    assert (outcome.status, re.findall(r"failed: dist/(\d+)", outcome.err)) == (1, ["40", "40"])
    assert "4 reused" in outcome.out


def test_a_crash_costs_only_its_pair_and_a_registered_metric_reaches_workers(files, monkeypatch):
    def measure(ref, dist, plane):
        error = (ref.double() - dist.double()).abs().mean((1, 2))
        return os._exit(3) if ref.shape[1] == 64 and error.max() > 6 else error

    metric = PlaneMetric(
        name="fragile", description="", columns=(Column("fragile", "", "lower"),), measure=measure
    )
    monkeypatch.setitem(METRICS._items, "fragile", metric)
    found = batch(metrics="fragile", planes="y", jobs=1)
    assert [("worker" in each.error, "fragile_y" in each.summary) for each in found.results] == [
        (False, True)
    ] * 2 + [(True, False)] * 2


def test_after_a_kill_it_goes_on(files):
    for number in range(150):
        os.link("ref/a.y4m", f"ref/{number}.y4m")
        os.link("dist/40/a.mp4", f"dist/{number}.mp4")
    command = [sys.executable, "-m", "gpuqa", "batch", "ref", "dist", "--out", "out", "-m", "psnr"]
    with subprocess.Popen([*command, "--jobs", "1", "--device", "cpu"]) as process:
        while process.poll() is None and len(list(Path().glob("out/frames/*.csv"))) < 4:
            time.sleep(0.005)
        process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(GpuqaError, match="another run is using it"):
                batch()
        finally:
            process.kill()
    found = batch()
    assert 0 < found.reused < len(found.results) == 154 and not found.failures
    assert len({repr(each.summary) for each in found.results}) == 4


def test_tables_as_spreadsheets_save_them(files):
    Path("lists").mkdir()
    rows = "Source;Encode;crf\r\n..\\ref\\a.y4m;../dist/20/a.mp4;20\r\n\r\n../ref/a.y4m ; gone.mp4;40\r\n"
    Path("lists/a.csv").write_bytes(rows.encode("utf-16"))
    found = read_pairs("lists/a.csv")
    assert found.pairs == [
        ("lists/../ref/a.y4m", "lists/../dist/20/a.mp4"),
        ("lists/../ref/a.y4m", "lists/gone.mp4"),
    ]
    assert "'crf' is not used" in found.notes[-1]
    Path("lists/b.csv").write_text("distorted,reference\ndist/20/a.mp4,ref/a.y4m\n")
    assert read_pairs("lists/b.csv").pairs == [("ref/a.y4m", "dist/20/a.mp4")]


def test_a_name_that_two_references_have_is_refused(files):
    Path("ref/a.yuv").touch()
    with refused("ambiguous_name", r"ref/a\.y4m.*ref/a\.yuv"):
        match_folders("ref", "dist", Path("out"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("ref --out out", "is a folder"),
        ("ref ref --out out", "the references too"),
        ("dist/20/a.mp4 dist --out out", "not a folder"),
        ("summary.csv --out .", "is also an input"),
        ("ref dist --out .", "is not a table from gpuqa batch"),
        ("blank.csv --out out", "line 2, column 'reference': is empty"),
        ("ref dist --out newer", "from a newer gpuqa"),
        ("ref dist --out broken", "delete it"),
        ("ref dist --out out --backend none", "unknown backend"),
        ("ref dist --out out --vmaf-model gone.json -m vmaf", "gone.json"),
    ],
)
def test_refusals(tasks, cli, line, cause):
    Path("summary.csv").write_text("reference,distorted\nref/a.y4m,dist/20/a.mp4\n")
    Path("blank.csv").write_text("reference,distorted\n,dist/20/a.mp4\n")
    for name in ("newer", "broken"):
        Path(name).mkdir()
    sqlite3.connect("newer/batch.sqlite").executescript("PRAGMA user_version = 3").connection.close()
    Path("broken/batch.sqlite").write_text("not a database" * 99)
    outcome = cli("batch", *line.split())
    assert outcome.status in (2, 1 + ("gone" not in cause)) and cause in outcome.err
