import os
import re
import shutil
import time
from contextlib import contextmanager

import pytest

from gpuqa.core.errors import GpuqaError
from gpuqa.encoders.pyav import PyAvEncoder
from gpuqa.experiment import load_run
from gpuqa.experiment.planning.plan import make_plan
from gpuqa.experiment.preparing import as_experiment
from gpuqa.jobs.worker import Worker


def test_vp8_gives_a_real_curve(keys, run):
    keys["codecs"] = {"vp8": {"encoder": "libvpx", "options": {"cpu-used": 4}, "qualities": [2, 15, 40, 60]}}
    points = run(keys)[1].sort_values("bitrate_kbps")
    assert (points["bitrate_kbps"].pct_change()[1:] > 0.3).all() and (points["psnr_y"].diff()[1:] > 1).all()


@pytest.mark.parametrize("encoder", ["libx264", "mpeg4"])
def test_a_dry_run_refuses_two_passes_at_a_constant_quality(encoder, clip, cli, tmp_path):
    (path := tmp_path / "two.toml").write_text(
        f'metrics = ["psnr"]\nsequences = [{{ path = "{clip.name}" }}]\n'
        f'codecs.it = {{ encoder = "{encoder}", passes = 2, qualities = [5, 25] }}\n'
    )
    outcome = cli("run", path, "--dry-run", "--jobs", 1)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1) and "set passes = 1" in outcome.err


@pytest.mark.skipif(not shutil.which("nice"), reason="needs POSIX's tools")
def test_a_rebuilt_program_behind_a_wrapper_is_run_again(keys, run, ffmpeg_path, tmp_path):
    (folder := tmp_path / "bin").mkdir()
    path = f"PATH={folder}{os.pathsep}{os.environ['PATH']}"
    keys["codecs"] = {"it": {"command": ["env", path, "nice", "mine", "{input}", "{bitrate}k", "{output}"]}}

    def build(flags):
        (folder / "mine").write_text(f'#!/bin/sh\nexec "{ffmpeg_path}" -i "$1" -b:v "$2" {flags} "$3"\n')
        (folder / "mine").chmod(0o755)
        return run(keys)

    (_, before), (again, _), (rebuilt, after) = map(build, ["-c:v mpeg4", "-c:v mpeg4", "-c:v mpeg2video"])
    assert (again.measured, rebuilt.measured) == (0, 2) and (before["psnr_y"] != after["psnr_y"]).all()
    assert re.search("again: 2 points .* of an encoder's program$", load_run(tmp_path / "out").info.notes[-1])
    keys["bitrates"] = [200]  # A new point is not measured again.
    assert build("-c:v mpeg4")[0].measured == 1 and not load_run(tmp_path / "out").info.notes


def test_only_vp8_s_stored_qualities_are_made_again(keys, run, monkeypatch):
    keys["codecs"] = {
        "by_bitrate": {"encoder": "libvpx", "bitrates": [100]},
        "by_quality": {"encoder": "libvpx", "qualities": [20, 40]},
        "other": {"encoder": "mpeg4", "qualities": [9]},
    }
    with monkeypatch.context() as as_before:
        as_before.setattr(PyAvEncoder, "revision", lambda *_: "")
        run(keys)
    outcome, _ = run(keys)
    assert (outcome.measured, outcome.reused) == (2, 2)


def test_an_option_that_needs_colour_tags_is_refused_before_any_encode(keys, run):
    keys["codecs"] = {"x265": {"encoder": "libx265", "options": {"x265-params": "hdr10-opt=1"}}}
    with pytest.raises(GpuqaError, match="Disabling hdr10-opt"):
        run(keys)


def test_the_wait_for_a_session_is_not_encoding_time(keys, monkeypatch, tmp_path):
    clock, sessions = time.perf_counter, []

    @contextmanager
    def session(*_):  # The clock jumps by the wait for the first.
        sessions.append(None)
        yield

    monkeypatch.setattr(PyAvEncoder, "session", session)
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 1000 * bool(sessions))
    plan = make_plan(as_experiment(keys), {})
    measured = next(plan.tasks(plan.points)).run(Worker(tmp_path / "worker", "cpu"))
    assert sessions and measured.encode_seconds < 1000
