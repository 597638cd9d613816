"""A run's folder, on systems that differ from ours."""

import errno
import fcntl
import os
import signal
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import gpuqa
from gpuqa import GpuqaError
from gpuqa.experiment import load_run

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def test_accented_names_work_in_an_ascii_locale(clip, encode, tmp_path):
    folder = tmp_path / "été"
    folder.mkdir()
    encode(clip.rename(folder / "café.y4m"), "a.mp4", "-crf 30").rename(folder / "déjà.mp4")
    (folder / "é.toml").write_text(
        'metrics = ["psnr"]\nqps = [30]\nkeep_streams = true\nsequences = [{ path = "café.y4m" }]\n'
        'codecs."é".encoder = "libx264"\ncodecs.b.streams = "déjà.mp4"\n',
        encoding="utf-8",
    )
    (folder / "pairs.csv").write_text("reference,distorted\ncafé.y4m,déjà.mp4\n", encoding="utf-8")
    for command, name in (("run", "é.toml"), ("batch", "pairs.csv")):
        line = [sys.executable, "-m", "gpuqa", command, folder / name, "--out", folder / command]
        line += ["--jobs", "1", "--device", "cpu"]
        done = subprocess.run(line, env=os.environ | ASCII, capture_output=True, check=False)
        assert done.returncode == 0, done.stderr
    points, (pair,) = (
        pd.read_csv(folder / "run/points.csv"),
        pd.read_csv(folder / "batch/summary.csv").itertuples(),
    )
    assert set(points.sequence) == {"café"} and (folder / "run" / points.stream[0]).is_file()
    assert pair.distorted.endswith("été/déjà.mp4") and pair.psnr_y == pytest.approx(points.psnr_y[1])


def test_a_file_system_without_locks_gets_the_advice_to_use_a_local_folder(keys, run, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.raises(GpuqaError, match="folder on a local disk"):
        run(keys)


@pytest.mark.parametrize("command", ["run", "batch"])
def test_so_does_one_where_only_sqlite_s_locks_fail(keys, run, clip, tmp_path, monkeypatch, command):
    def connect(*_, **__):
        error = sqlite3.OperationalError("disk I/O error")
        error.sqlite_errorcode = sqlite3.SQLITE_IOERR_LOCK
        raise error

    monkeypatch.setattr(sqlite3, "connect", connect)
    with pytest.raises(GpuqaError, match="folder on a local disk"):
        run(keys) if command == "run" else gpuqa.batch([(clip, clip)], out=tmp_path / "out", device="cpu")


def test_a_store_is_not_opened_by_a_uri_which_cannot_name_a_windows_share(keys, run, monkeypatch):
    as_uri = Path.as_uri
    monkeypatch.setattr(Path, "as_uri", lambda path: as_uri(path).replace("file://", "file://server"))
    assert (run(keys, "100% #1?")[1].status == "ok").all()


def test_ctrl_c_ends_the_wait_for_a_store_that_another_program_holds(keys, run, tmp_path):
    run(keys)
    with closing(sqlite3.connect(tmp_path / "out" / "results.sqlite")) as other:
        other.execute("BEGIN EXCLUSIVE")
        before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
        try:
            with pytest.raises(KeyboardInterrupt):
                threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGUSR1)).start()
                load_run(tmp_path / "out")
        finally:
            signal.signal(signal.SIGUSR1, before)


@pytest.mark.parametrize("name", ["points.csv", "report.html"])
def test_a_folder_with_a_user_s_file_is_refused_before_any_work(cli, tmp_path, name):
    (tmp_path / "a.toml").write_text('sequences = [{ path = "gone.y4m" }]\ncodecs.x.encoder = "mpeg4"\n')
    (tmp_path / name).write_text("mine")
    outcome = cli("run", tmp_path / "a.toml", "--out", tmp_path)
    assert outcome.status == 2 and name in outcome.err and "--overwrite" in outcome.err
    assert {each.name for each in tmp_path.iterdir()} == {"a.toml", name}
