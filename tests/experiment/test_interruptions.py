"""Real `gpuqa run` processes that are killed, interrupted, or run out of disk."""

import os
import resource
import signal
import subprocess
import sys
import time

import psutil
import pytest

from gpuqa.core.errors import GpuqaError
from gpuqa.experiment import load_run

# x264, but at 300 kbit/s it first waits for a file to exist.
EXPERIMENT = """
metrics = ["psnr"]
bitrates = [100, 200, 300]
[[sequences]]
path = "clip.y4m"
[codecs.gated]
command = ["sh", "gate.sh", '{folder}', "{{bitrate}}", "{{output}}", "{{input}}"]
"""
GATE = """
if [ "$2" = 300 ]; then touch "$1/waiting"; until [ -e "$1/open" ]; do sleep 0.1; done; fi
exec x264 --threads 1 --cpu-independent --bitrate "$2" -o "$3" "$4"
"""


@pytest.fixture
def experiment(clip, program, tmp_path):
    program("x264")
    (tmp_path / "gate.sh").write_text(GATE)
    (tmp_path / "e.toml").write_text(EXPERIMENT.format(folder=tmp_path))
    return tmp_path / "e.toml"


@pytest.fixture
def start(experiment, tmp_path):
    started = []

    def call(**options):
        command = [sys.executable, "-m", "gpuqa", "run", experiment, "--out", tmp_path / "out", "--jobs", "1"]
        started.append(
            subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0, **options)
        )
        return started[-1]

    yield call
    (tmp_path / "open").touch()
    for process in started:
        process.kill()
        process.communicate()


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    "how", ["kill -9", pytest.param("kill -9 the group", marks=pytest.mark.slow), "ctrl-c"]
)
def test_a_stopped_run_leaves_no_process_and_goes_on_to_the_same_points(
    how, start, experiment, run, same_points, tmp_path
):
    process = start()
    wait_until((tmp_path / "waiting").exists)
    wait_until(lambda: (load_run(tmp_path / "out").points.status == "ok").sum() == 2)
    family = psutil.Process(process.pid).children(recursive=True)
    assert len(family) >= 3  # The fork server, the worker and the encoder.
    send = os.kill if how == "kill -9" else os.killpg
    send(process.pid, signal.SIGINT if how == "ctrl-c" else signal.SIGKILL)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    wait_until(lambda: all(map(has_ended, family)))
    assert load_run(tmp_path / "out").points.status.tolist() == ["ok", "ok", "pending"]

    (tmp_path / "open").touch()
    outcome, points = run(experiment)
    assert (outcome.measured, outcome.reused) == (1, 2)
    same_points(points, run(experiment, "undisturbed")[1])
    assert {path.name for path in (tmp_path / "out").iterdir()} <= {"results.sqlite", ".lock"}


def test_no_room_for_the_clip_stops_the_run_and_blames_no_encoder(start, clip, experiment, run, tmp_path):
    limit = clip.stat().st_size - 1  # As a full disk does, this makes a write fail.
    process = start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)))
    (message,) = process.communicate(timeout=180)[1].splitlines()
    assert process.returncode == 2
    assert "free space" in message
    assert set(load_run(tmp_path / "out").points.status) == {"pending"}
    (tmp_path / "open").touch()
    assert set(run(experiment)[1].status) == {"ok"}


@pytest.mark.slow
def test_no_room_for_the_store_loses_nothing(keys, run, same_points, tmp_path):
    keys["bitrates"] = list(range(100, 130))
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    expected = run(keys, "undisturbed")[1]  # This also starts the workers, before any limit.

    def fill_the_disk(progress):
        if progress.done:
            size = (tmp_path / "out" / "results.sqlite").stat().st_size
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))

    try:
        with pytest.raises(GpuqaError, match=r"results\.sqlite: .*free space"):
            run(keys, progress=fill_the_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    outcome, points = run(keys)
    assert 0 < outcome.reused < 30
    same_points(points, expected)
