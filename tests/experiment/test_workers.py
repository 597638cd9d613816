"""Failures, timing, plug-ins and scratch space on the local pool."""

import os
import signal
import socket
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gpuqa.core.errors import GpuqaError
from gpuqa.encoders import ENCODERS, Encoder
from gpuqa.experiment import Experiment, LocalPool, load_run
from gpuqa.experiment.planning.plan import make_plan
from gpuqa.jobs.worker import Worker
from gpuqa.metrics import METRICS, Column, PlaneMetric
from gpuqa.modify import MODIFICATIONS, Modification
from gpuqa.points import tasks


@pytest.fixture
def register(monkeypatch):
    """Register for this test alone."""

    def call(registry, item):
        monkeypatch.setattr(registry, "_items", dict(registry._items))
        return registry.register(item)

    return call


@pytest.fixture
def x264_after(register):
    """Register an encoder that calls `act(clip, settings)`, and then is x264."""

    x264 = ENCODERS.get("libx264")

    def call(name, act):
        class Wrapped(Encoder):
            def version(self):
                return "1"

            def encode(self, clip, output, settings):
                act(clip, settings)
                x264.encode(clip, output, settings)

        Wrapped.name = name
        register(ENCODERS, Wrapped())
        return {"encoder": name}

    return call


def test_a_failing_or_crashing_encoder_costs_only_its_own_points(keys, run, x264_after, ffmpeg_path):
    def crash(clip, settings):
        if settings.bitrate_kbps == 100:
            os.kill(os.getpid(), signal.SIGKILL)

    python = [sys.executable, "-S", "-c"]
    keys["codecs"] |= {
        "crashes": x264_after("crashes", crash),
        "raises": x264_after("raises", lambda *_: 1 / 0),
        "fails": {"command": [*python, "raise SystemExit('bad luck')", "{bitrate}"]},
        "hangs": {"command": [*python, "import time; time.sleep(99)", "{bitrate}"], "time_limit": 0.2},
        "babbles": {"command": [*python, "print('no video')", "{bitrate}"]},
        "drops": {
            "command": [ffmpeg_path, "-i", "{input}", "-b:v", "{bitrate}k", "-frames:v", "11", "{output}"]
        },
    }
    outcome, points = run(keys)
    errors = dict(points.query("target_kbps == 100")[["codec", "error"]].values)
    assert "ended by SIGKILL" in errors["crashes"]
    assert "ZeroDivisionError" in errors["raises"]
    assert "status 1: bad luck" in errors["fails"]
    assert "timed out" in errors["hangs"]
    assert errors["babbles"].startswith("stream.mkv: FFmpeg cannot read it")
    assert "has 11 frames and the clip has 12" in errors["drops"]
    assert points.query("status == 'ok'").codec.tolist() == ["x264", "x264", "crashes"]
    assert points.query("status == 'failed'").psnr_y.isna().sum() == len(outcome.failures) == 11


def test_failed_points_are_tried_again(keys, run, x264_after, tmp_path):
    keys["codecs"]["needy"] = x264_after("needy", lambda *_: (tmp_path / "licence").stat())
    assert len(run(keys)[0].failures) == 2
    (tmp_path / "licence").touch()
    outcome, points = run(keys)
    assert (outcome.measured, outcome.reused, set(points.status)) == (2, 2, {"ok"})


def test_a_source_that_changes_during_the_run_stops_it(keys, run, clip, x264_after):
    keys["codecs"] = {
        "edits": x264_after("edits", lambda *_: clip.write_bytes(clip.read_bytes()[:-1] + b"\0"))
    }
    with pytest.raises(GpuqaError, match=r"clip\.y4m: on the worker at .* it differs"):
        run(keys | {"sequences": [{"path": clip, "name": f"{n}", "frames": n} for n in (5, 6, 7)]})


def test_a_script_that_is_edited_during_the_run_stops_it(keys, run, ffmpeg_path, tmp_path):
    (script := tmp_path / "wrap.sh").write_text('echo >> "$0"; exec "$@"\n')
    keys["codecs"] = {
        "wrapped": {"command": ["sh", script, ffmpeg_path, "-i", "{input}", "-b:v", "{bitrate}k", "{output}"]}
    }
    with pytest.raises(GpuqaError, match=r"wrap\.sh: on the worker at .* it differs"):
        run(keys | {"bitrates": [100]})
    assert load_run(tmp_path / "out").points.status.tolist() == ["pending"]


def test_a_worker_scores_with_the_metric_that_was_planned(keys, run, monkeypatch):
    def constant(value):
        def measure(ref, dist, plane):
            return ref.new_full((len(ref),), value)

        columns = (Column("same", "", "higher"),)
        return PlaneMetric(name="same", description="", columns=columns, measure=measure, version=value)

    for value in (1, 2):
        monkeypatch.setitem(METRICS._items, "same", constant(value))
        assert run(keys | {"metrics": ["same"]})[1].same_y.tolist() == [value] * 2
    monkeypatch.setitem(METRICS._items, "psnr", replace(METRICS.get("psnr"), version=99))
    with pytest.raises(GpuqaError, match=r"has psnr as \d+, not 99"):
        run(keys)


def test_a_time_is_the_median_of_three_runs(keys, tmp_path, monkeypatch):
    plan = make_plan(Experiment.from_dict(keys | {"timing": True}), {})
    ticks = iter([0, 1, 10, 19, 20, 22])
    monkeypatch.setattr(tasks, "time", SimpleNamespace(perf_counter=lambda: next(ticks)))
    assert next(plan.tasks(plan.points)).run(Worker(tmp_path / "worker", "cpu")).encode_seconds == 2


def test_timed_encodes_run_last_and_alone_and_name_their_machine(keys, run, x264_after, tmp_path):
    log = tmp_path / "log"

    def note(clip, settings):
        started = time.monotonic()
        time.sleep(0.1)
        with log.open("a") as file:
            print(clip.frames, started, time.monotonic(), file=file)

    keys |= {"codecs": {"slow": x264_after("slow", note)}, "analyzers": {"decimation": {"levels": [1]}}}
    _, points = run(keys | {"timing": True})
    frames, starts, ends = np.loadtxt(log).T
    assert frames.tolist() == [6] * 2 + [12] * 6
    assert all(starts[at] > ends[:at].max() for at in range(2, 8))
    assert points.timed.tolist() == [True, True, False, False]
    assert load_run(tmp_path / "out").info.machines[points.machine[0]]["host"] == socket.gethostname()


def test_careful_times_replace_rough_ones_and_are_then_kept(keys, run):
    run(keys)
    outcome, timed = run(keys | {"timing": True})
    assert outcome.measured == 2
    _, more_metrics = run(keys | {"metrics": ["psnr", "sup_diff"]})
    assert more_metrics.encode_seconds.equals(timed.encode_seconds)
    assert more_metrics.timed.all()
    assert run(keys | {"timing": True})[0].measured == 0
    assert run(keys | {"timing": True}, retime=True)[0].measured == 2


def test_what_a_call_registered_reaches_the_workers(keys, run, register):
    class Shorten(Modification):
        name, description, default_levels = "shorten", "Keep the first frames.", (4,)

        def output_frames(self, level, frame_count):
            return level

        def apply(self, batches, level, *, seed, frame_count):
            frames = (batch[at : at + 1] for batch in batches for at in range(len(batch)))
            return (frame for frame, _ in zip(frames, range(level), strict=False))

    def width(ref, dist, plane):
        return ref.new_full((len(ref),), plane.width)

    register(MODIFICATIONS, Shorten())
    register(
        METRICS,
        PlaneMetric(name="width", description="", columns=(Column("width", "", "higher"),), measure=width),
    )
    _, points = run(keys | {"metrics": ["width"], "analyzers": {"shorten": {}}})
    assert points[["frames", "width_y", "width_u"]].values.tolist() == [[12, 96, 48]] * 2 + [[4, 96, 48]] * 2


def test_scratch_holds_two_clips_for_each_worker_and_is_removed(keys, run, x264_after, tmp_path):
    def count_clips(clip, settings):
        found = list(clip.path.parent.parent.glob("*/[!.]*.y4m"))
        with (tmp_path / "counts").open("a") as file:
            print(len(found), file=file)

    keys |= {"codecs": {"x": x264_after("counts", count_clips)}, "analyzers": {"decimation": {}}}
    seen = []
    with LocalPool(2, device="cpu", scratch=tmp_path / "scratch") as own_pool:
        run(keys, executor=own_pool, progress=seen.append)
    assert set((tmp_path / "counts").read_text().split()) <= set("1234")
    assert not list((tmp_path / "scratch").iterdir())
    assert (seen[0].done, seen[-1].done, seen[-1].total, seen[-1].seconds_left) == (0, 18, 18, 0)
    assert seen[1].seconds_left > 0


@pytest.mark.gpu
def test_a_run_on_the_gpus_gives_the_cpus_points(keys, run):
    keys |= {"metrics": ["psnr", "ssim"], "analyzers": {"noise_blocks": {"levels": [2]}}}
    with LocalPool(2, device="cuda") as gpu_pool:
        _, on_gpu = run(keys, "gpu", executor=gpu_pool)
    _, on_cpu = run(keys)
    assert on_gpu.bitrate_kbps.equals(on_cpu.bitrate_kbps)
    for column in ("psnr_y", "ssim_y"):
        assert on_gpu[column].tolist() == pytest.approx(on_cpu[column].tolist(), abs=1e-5)
