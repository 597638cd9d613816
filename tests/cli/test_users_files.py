"""No command replaces a file that gpuqa did not write, or leaves a user's video open to others."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

import gpuqa
from gpuqa.experiment import LocalPool
from gpuqa.experiment.results import RunResults
from gpuqa.experiment.table_files import TABLE_NAMES
from gpuqa.jobs import local as pool
from gpuqa.points.workspace import Workspace

EXPERIMENT = """
metrics = ["psnr"]
bitrates = [50, 100]
sequences = [{ path = "ref.y4m", frames = 4 }]
codecs.mpeg4.encoder = "mpeg4"
"""
PRECIOUS = "frame,codec,points\n1,mine,2\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, moving_clip, encode):
    monkeypatch.chdir(tmp_path)
    shutil.copy(moving_clip, "ref.y4m")
    shutil.copy(encode(moving_clip, "a.mp4"), "a.mp4")
    Path("e.toml").write_text(EXPERIMENT)
    Path("pairs.csv").write_text("reference,distorted\nref.y4m,a.mp4\n")
    Path("votes.csv").write_text("viewer,ref,low\nv1,5,2\nv2,4,2\nv3,5,1\n")
    Path("rd.csv").write_text("codec,kbps,psnr\na,100,30\na,200,33\nb,90,30\nb,180,33\n")
    Path("out").mkdir()


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("compare ref.y4m a.mp4 --json {}", "source.y4m"),
        ("compare ref.y4m a.mp4 --csv {}", "mine.csv"),
        ("compare ref.y4m a.mp4 --report {}", "index.html"),
        ("mos votes.csv --report {}", "lab1.csv"),
        ("mos votes.csv --json {}", "mine.json"),
        ("bdrate rd.csv --reference a --json {}", "mine.json"),
        ("selftest -m psnr --size 64x64 --backend numba --json {}", "mine.json"),
        ("target ref.y4m --encoder mpeg4 -m psnr_y --value 30 --jobs 1 --json {}", "mine.json"),
        ("run e.toml --out out --jobs 1", "out/points.csv"),
        ("run e.toml --out out --jobs 1", "out/report.html"),
        ("batch pairs.csv --out out --jobs 1", "out/summary.csv"),
        ("inspect ref.y4m a.mp4 --frame 3 --out out", "out/frames.csv"),
        ("inspect ref.y4m a.mp4 --frame 3 --out out", "out/contact-sheet.png"),
        (
            "rdmodels ref.y4m --frames 2 --models rho --closed-loop none --table-csv --out out",
            "out/ranking.csv",
        ),
    ],
)
def test_a_user_s_file_stays_and_an_earlier_output_is_replaced(cli, line, name):
    arguments = line.format(name).split()
    Path(name).write_text(PRECIOUS)
    before = sorted(Path().rglob("*"))
    status, out, err = cli(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1) and name in err and "--overwrite" in err
    assert Path(name).read_text() == PRECIOUS and sorted(Path().rglob("*")) == before
    for more in (["--overwrite"], []):
        outcome = cli(*arguments, *more)
        assert outcome.status == 0, outcome.err
    assert Path(name).read_bytes() != PRECIOUS.encode()


@pytest.mark.parametrize(
    "line", ["modify decimation ref.y4m a.mp4 --level 1", "synth a.mp4 --level 1 --frames 2"]
)
def test_a_video_is_replaced_only_on_request(cli, line):
    before = Path("a.mp4").read_bytes()
    status, _, err = cli(*line.split())
    assert status == 2 and "--overwrite" in err and Path("a.mp4").read_bytes() == before
    assert cli(*line.split(), "--overwrite").status == 0 and Path("a.mp4").read_bytes() != before


def test_an_input_is_never_replaced(cli):
    status, _, err = cli("compare", "ref.y4m", "a.mp4", "--json", "a.mp4", "--overwrite")
    assert status == 2 and "also an input" in err


def test_one_command_s_json_is_not_another_s_to_replace(cli):
    Path("scores.json").touch()
    assert cli("compare", "ref.y4m", "a.mp4", "--json", "scores.json").status == 0
    status, _, err = cli("bdrate", "--json", "scores.json", "rd.csv", "--reference", "a")
    assert status == 2 and "is not JSON from gpuqa bdrate" in err


def test_python_has_the_same_guard():
    comparison = gpuqa.compare("ref.y4m", "a.mp4", "psnr", frames=2)
    with pytest.raises(gpuqa.GpuqaError, match="already exists"):
        comparison.write_csv("votes.csv")
    with gpuqa.overwriting():
        comparison.write_csv("votes.csv")
    assert len(pd.read_csv("votes.csv")) == 2


@pytest.mark.parametrize("suffix", ["svg", "png", "pdf"])
def test_charts_replace_only_earlier_charts(cli, suffix):
    line = "bdrate", "rd.csv", "--reference", "a", "--charts", "out", "--chart-format", suffix
    assert [cli(*line).status for _ in range(2)] == [0, 0]
    chart = min(Path("out").iterdir())
    if suffix == "png":
        Image.open(chart).verify()
    chart.write_text(PRECIOUS)
    assert cli(*line).status == 2 and chart.read_text() == PRECIOUS


def test_a_run_checks_the_name_of_every_table_that_it_can_write():
    tables = [field.name for field in fields(RunResults) if field.type is pd.DataFrame]
    assert [*TABLE_NAMES, "curve_points"] == tables


def test_scratch_folders_are_private(tmp_path):
    class Task:
        def run(self, worker):
            with worker.kept(Workspace).job_folder() as job:
                return [each.stat().st_mode & 0o777 for each in (job, *job.parents)]

    with LocalPool(1, device="cpu", scratch=tmp_path / "shared") as workers:
        [[(_, modes)]] = workers.run([Task()])
    assert modes[:3] == [0o700] * 3 and modes[3] != 0o700


@pytest.mark.parametrize(
    "start", [[Path(sys.executable).with_name("gpuqa")], [sys.executable, "-m", "gpuqa"]]
)
def test_nothing_is_imported_from_the_working_folder(start):
    for name in ("random", "numpy", "tempfile"):
        Path(f"{name}.py").write_text("open('ran', 'w')")
    line = "batch", "pairs.csv", "--out", "out", "-m", "psnr", "--device", "cpu", "--jobs", "1"
    done = subprocess.run([*start, *line], capture_output=True, text=True)
    assert done.returncode == 0 and not Path("ran").exists(), done.stderr


def test_a_batch_runs_in_a_daemon_process():
    def work():
        found = gpuqa.batch("pairs.csv", out="out", metrics="psnr", device="cpu", jobs=1)
        os._exit(len(found.failures))

    pool.LocalPool(1, device="cpu").close()  # The child inherits a fork server that is not its own.
    child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    child.start()
    child.join()
    assert child.exitcode == 0 and len(pd.read_csv("out/summary.csv")) == 1


def test_more_workers_than_windows_can_wait_for(monkeypatch):
    class Task:
        def run(self, _):
            return os.getpid()

    def wait(connections, timeout):
        assert len(connections) <= 2
        return multiprocessing.connection.wait(connections, timeout)

    monkeypatch.setattr(pool, "_MOST_WAITED_FOR", 2)
    monkeypatch.setattr(pool, "wait", wait)
    with pool.LocalPool(5, device="cpu") as workers:
        assert len({pid for finished in workers.run(Task() for _ in range(5)) for _, pid in finished}) == 5
