import json
import os
import signal
import subprocess
import sys
import sysconfig
import time
import venv
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil
import pytest
import torch
from gpu_steps import clips, commands, driver, judging, kernels, machine, modifications, plan, scores
from gpu_steps.report import Report
from gpu_steps.runner import Outcome, run_steps
from gpu_steps.step import Settings, Step

from gpuqa.metrics.listing import OPERATIONS
from gpuqa.metrics.runtime import selftest
from gpuqa.video import count_frames
from tests.gpu.test_whole_runs import workers_run_here  # noqa: F401
from tests.standins.nvdec import build_libraries

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the check needs process groups")

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"
OPTIONAL = "av", "kornia", "ffmpeg_quality_metrics", "altair", "pydantic", "python_calamine", "vl_convert"
PLANTED = """
import os, signal, subprocess, sys, time

def passes(settings):
    settings.path("clip").touch()
    yield {"status": "ok"}

def reads(settings):
    yield {"status": "ok", "found": settings.path("clip").exists()}

def crashes(settings):
    yield {"name": "first", "status": "ok"}
    print("last words")
    os.kill(os.getpid(), signal.SIGKILL)

def hangs(settings):
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    yield {"name": "first", "status": "ok", "pids": [os.getpid(), child.pid]}
    time.sleep(600)

def lacks(settings):
    import no_such_package
"""
HIDING = f"""
import sys
from importlib.machinery import PathFinder

class Hiding(PathFinder):
    @classmethod
    def find_spec(cls, name, *rest):
        return None if name in {OPTIONAL} else super().find_spec(name, *rest)

sys.meta_path[sys.meta_path.index(PathFinder)] = Hiding
"""


@pytest.fixture
def planted(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text(PLANTED)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    return lambda name, **more: Step("compare", name, f"planted:{name}", **more)


def rows_after(steps, folder, seconds=600, jobs=2):
    report = Report(folder / "out", "cpu")
    run_steps(steps, Settings("cpu", str(folder)), time.monotonic() + seconds, jobs, report.record)
    return {row["name"]: row for row in written(folder / "out")["rows"]}


def written(folder):
    return json.loads((folder / "gpu-check.json").read_text())


def eventually(condition):
    for _ in range(600):
        if found := condition():
            return found
        time.sleep(0.05)
    return None


def have_ended(pids):
    def is_alive(pid):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE

    return eventually(lambda: not any(map(is_alive, pids)))


def test_a_crash_loses_neither_its_rows_nor_other_steps(planted, tmp_path):
    rows = rows_after([planted("crashes"), planted("passes")], tmp_path, jobs=1)
    assert {name: row["status"] for name, row in rows.items()} == {
        "first": "ok", "crashes": "failed", "passes": "ok",
    }  # fmt: skip
    assert "crashed" in rows["crashes"]["detail"]
    assert "last words" in (tmp_path / "out" / "gpu-check.log").read_text()


def test_a_hanging_step_is_ended_with_its_children(planted, tmp_path):
    rows = rows_after([planted("hangs", seconds=3), planted("passes")], tmp_path)
    assert "timed out" in rows["hangs"]["detail"] and rows["passes"]["status"] == "ok"
    assert have_ended(rows["first"]["pids"])


def test_a_step_waits_for_those_that_it_follows(planted, tmp_path):
    first = planted("passes")
    assert rows_after([planted("reads", after=(first,)), first], tmp_path)["reads"]["found"]


def test_no_step_starts_once_the_time_is_spent(planted, tmp_path):
    assert "no time was left" in rows_after([planted("passes")], tmp_path, seconds=0)["passes"]["detail"]
    assert not (tmp_path / "clip").exists()


def test_a_package_that_a_step_turns_out_to_need_is_named(planted, tmp_path):
    row = rows_after([planted("lacks")], tmp_path)["lacks"]
    assert (row["status"], row["detail"]) == ("skipped", "needs no_such_package")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_ending_the_driver_keeps_the_rows_and_ends_the_steps(planted, tmp_path, number):
    program = (
        "import sys; from gpu_steps import driver, plan, step; "
        "plan.MACHINE = step.Step('compare', 'hangs', 'planted:hangs'); sys.exit(driver.main())"
    )
    out, scratch = tmp_path / "out", tmp_path / "scratch"
    scratch.mkdir()
    command = [sys.executable, "-c", program, "--out", out]
    with subprocess.Popen(command, cwd=SCRIPTS, env=os.environ | {"TMPDIR": str(scratch)}) as process:
        eventually(lambda: (out / "gpu-check.txt").exists() and "1 ok" in (out / "gpu-check.txt").read_text())
        process.send_signal(number)
    assert process.returncode and not written(out)["complete"]
    assert have_ended(written(out)["rows"][0]["pids"])
    assert number == signal.SIGKILL or not list(scratch.iterdir())


def test_no_file_that_was_there_is_replaced(tmp_path):
    (tmp_path / "gpu-check.log").write_text("mine")
    (tmp_path / "gpu-check-2.json").symlink_to("elsewhere")
    Report(tmp_path, "cpu").finish()
    assert (tmp_path / "gpu-check.log").read_text() == "mine" and len(list(tmp_path.iterdir())) == 5
    assert json.loads((tmp_path / "gpu-check-3.json").read_text())["format_version"] == 1


@pytest.mark.parametrize(("name", "status"), [("passes", 0), ("lacks", 0), ("crashes", 1)])
def test_only_a_failure_sets_the_exit_status(planted, tmp_path, monkeypatch, name, status):
    def run(settings, seconds, report):
        run_steps([planted(name)], settings, time.monotonic() + seconds, 1, report.record)

    monkeypatch.setattr(driver, "_run", run)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    assert driver.main(["--out", str(tmp_path / "out")]) == status


@pytest.mark.parametrize(
    ("packages", "cause"),
    [("", "needs torch"), (sysconfig.get_path("purelib"), "--device cpu")],
    ids=["bare", "no GPU"],
)
def test_uninstalled_and_from_another_folder_it_says_why_it_cannot_run(tmp_path, packages, cause):
    """PYTHONPATH brings the packages, but not the file that makes this checkout importable."""
    venv.create(tmp_path / "bare", symlinks=True)
    done = subprocess.run(
        [tmp_path / "bare" / "bin" / "python", SCRIPTS / "gpu_check.py", "--out", "out"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": packages, "CUDA_VISIBLE_DEVICES": ""},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and cause in done.stderr
    assert len(written(tmp_path / "out")["rows"]) == 1


def test_missing_packages_skip_only_what_needs_them(tiny, monkeypatch):
    for name in ("av", "kornia", "ffmpeg_quality_metrics"):
        monkeypatch.setitem(sys.modules, name, None)
    facts = {"kernels": ["vif"], "backend": "numba", "why_no_nvdec": None}
    for step in [*plan.checks(facts), *plan.timings(tiny, facts, [])]:
        needs_av = any(word in step.title for word in ("H.264", "rung", "encodes", "batch", "segments"))
        assert step.skip == ("needs av" if needs_av else None), step.title
    rows = scores.check_compare(replace(tiny, device="cpu"), plan.Y4M, "psnr,vmaf,ssimulacra2", False)
    assert [row.get("detail", row.get("metrics")) for row in rows] == [
        "needs ffmpeg-quality-metrics", "needs kornia", "psnr",
    ]  # fmt: skip


def test_the_steps_cover_every_metric_that_has_a_kernel():
    from gpuqa.metrics import METRICS

    steps = plan.checks({"kernels": [], "backend": "numba", "why_no_nvdec": None})
    compared = [step for step in steps if step.function.endswith("check_compare")]
    named = {name for step in compared for name in step.arguments[1].split(",")}
    assert named == {metric.name for metric in METRICS if metric.operations}


def test_looped_clips_have_all_their_frames(tiny):
    list(clips.make_h264(tiny)), list(clips.make_long_y4m(tiny))
    clips.loop(tiny.path(plan.RUNG), tiny.path("looped.mp4"), 5)
    assert [count_frames(tiny.path(name)) for name in ("ref.mp4", "looped.mp4", plan.LONG_Y4M)] == [3, 15, 9]


def test_a_gpu_is_described_checked_and_timed(gpus, tiny, monkeypatch, tmp_path):
    gpu = gpus().gpus[0]
    monkeypatch.setattr(selftest, "CONTENTS", ["similar"])
    monkeypatch.setattr(kernels, "_RUNS", 2)
    monkeypatch.setitem(plan.JOBS, "Y4M", plan.JOBS["Y4M"]._replace(metrics="psnr"))
    list(clips.make_long_y4m(tiny))
    steps = {
        ("machine", "description"): machine.describe(replace(tiny, device="cuda")),
        ("kernels", "differences"): kernels.check_kernel(tiny, "differences"),
        ("modifications", "all"): modifications.check_modifications(tiny),
        ("compare", "Y4M"): scores.check_compare(tiny, plan.Y4M, "psnr", False),
        ("batch", "Y4M"): scores.check_batch(tiny, (*plan.Y4M, plan.Y4M[0]), "psnr", False),
        ("kernel speed", "all"): kernels.time_kernels(
            tiny, ["differences", "motion", "vif"], ["differences", "motion"]
        ),
        ("command speed", "Y4M, CPU"): commands.time_command(tiny, "Y4M", "cpu"),
        ("command speed", "Y4M, cuda:0"): commands.time_command(tiny, "Y4M", "device"),
    }
    report = Report(tmp_path / "out", "cuda")
    for names, rows in steps.items():
        report.record(Outcome(Step(*names, ""), list(rows)))
    assert [row["name"] for row in report.rows if row["status"] != "ok"] == ["vif"], report.table()
    assert {"differences_kernel", "motion_kernel", "bitwise_xor_", "upload"} <= {
        each.name for each in gpu.work
    }
    assert [row["bytes_per_frame"] for row in report.rows if "share_of_copy" in row] == [2 * 96 * 66] * 2
    assert report.rows[-1]["frames"] == 6
    assert all(words in report.table() for words in ("cuda:0: Stand-in GPU", "upload from", "Y4M, cuda:0"))


def test_a_wrong_kernel_fails_its_check_and_torch_does_not_pass_in_its_place(gpus, tiny, monkeypatch):
    from gpuqa.operations.backends import TRITON

    gpus()
    function = next(
        each.run for each in TRITON.kernels_for(OPERATIONS.values()) if each.operations == ("differences",)
    )
    right = function._function
    monkeypatch.setitem(vars(function), "_function", lambda frames: right(frames) + 1)
    assert "where the definition gives" in next(kernels.check_kernel(tiny, "differences"))["detail"]
    monkeypatch.setitem(plan.JOBS, "start-up", plan.JOBS["start-up"]._replace(metrics="psnr"))
    with pytest.warns(RuntimeWarning, match="the triton kernel"):
        rows = [
            *scores.check_compare(tiny, plan.Y4M, "psnr", False),
            *scores.check_batch(tiny, plan.Y4M, "psnr", False),
            *commands.time_command(tiny, "start-up", "device"),
        ]
    assert [row["detail"] for row in rows] == ["psnr ran on the backend torch, not on triton"] * 3
    assert "frames_per_second" not in rows[-1]


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (lambda found, values: values.__setitem__(0, values[0] + 0.02), "gave psnr_y"),
        (lambda found, values: values.__setitem__(0, None), "gave psnr_y None for frame 0"),
        (lambda found, values: values.clear(), "for 0 frames"),
        (lambda found, values: found.update(device="cpu"), "ran on cpu, not on cuda:0"),
    ],
    ids=["wrong", "NaN", "lost", "CPU"],
)
def test_a_planted_fault_in_a_gpu_s_results_is_found(gpus, tiny, monkeypatch, plant, cause):
    def spoilt(words, run=judging.run_compare):
        found, seconds = run(words)
        if found["device"] != "cpu":
            plant(found, found["results"][0]["per_frame"]["psnr_y"])
        return found, seconds

    gpus()
    monkeypatch.setattr(judging, "run_compare", spoilt)
    monkeypatch.setitem(plan.JOBS, "start-up", plan.JOBS["start-up"]._replace(metrics="psnr"))
    list(commands.time_command(tiny, "start-up", "cpu"))
    rows = [
        *scores.check_compare(tiny, plan.Y4M, "psnr", False),
        *commands.time_command(tiny, "start-up", "device"),
    ]
    assert [(row["status"], cause in row["detail"]) for row in rows] == [("failed", True)] * 2


def test_a_timing_whose_warm_up_takes_all_the_time_is_skipped(tiny, monkeypatch):
    monkeypatch.setitem(plan.JOBS, "start-up", plan.JOBS["start-up"]._replace(metrics="psnr"))
    rows = commands.time_command(replace(tiny, deadline=time.monotonic()), "start-up", "cpu")
    assert [row["status"] for row in rows] == ["skipped"]


def test_a_modification_that_differs_on_a_gpu_is_found(gpus, tiny, monkeypatch):
    def reseeded(batches, *given, modify=modifications.modify, **named):
        batches = list(batches)
        return modify(batches, *given, seed=int(batches[0].device.type == "cuda"), **named)

    gpus()
    monkeypatch.setattr(modifications, "modify", reseeded)
    failed = [row["name"] for row in modifications.check_modifications(tiny) if row["status"] == "failed"]
    assert sorted(failed) == ["noise_blocks", "noise_frames", "noise_inserts"]


@pytest.mark.skipif(sys.platform != "linux" or torch.cuda.is_available(), reason="needs Linux with no GPU")
def test_nvdec_on_stand_in_driver_libraries(program, tmp_path):
    """In another process, since a library cannot be unloaded."""
    build_libraries(program("gcc"), tmp_path)
    tests = Path(__file__).with_name("with_nvdec.py")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", tests],
        env=os.environ | {"LD_LIBRARY_PATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "skipped" not in done.stdout, done.stdout + done.stderr


@pytest.mark.slow
def test_every_kernel_can_be_timed_on_a_gpu(gpus, tiny, monkeypatch):
    gpus()
    monkeypatch.setattr(kernels, "_rates", lambda work, device, amount: (work(), [amount])[1])
    names = next(machine.describe(tiny))["kernels"]
    rows = list(kernels.time_kernels(replace(tiny, width=336, height=336, kernel_frames=1), names, names))
    assert len(rows) == 2 + len(names) and [row for row in rows if row["status"] != "ok"] == []


@pytest.mark.slow
@pytest.mark.parametrize("is_bare", [False, True], ids=["everything", "without optional packages"])
def test_the_rehearsal(tmp_path, is_bare):
    (tmp_path / "sitecustomize.py").write_text(HIDING * is_bare)
    done = subprocess.run(
        [sys.executable, SCRIPTS / "gpu_check.py", "--device", "cpu", "--out", "out"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    found = written(tmp_path / "out")
    assert found["complete"] and len(list((tmp_path / "out").iterdir())) == 3
    causes = {"needs av", "needs kornia", "needs ffmpeg-quality-metrics"} if is_bare else {"needs a GPU"}
    assert {row["detail"] for row in found["rows"] if row["status"] != "ok"} == causes
    assert {row["section"] for row in found["rows"] if row["status"] == "ok"} == {
        "machine", "clips", "kernels", "modifications", "compare", "kernel speed", "command speed",
        *([] if is_bare else ["batch"]),  # Its workers need PyAV.
    }  # fmt: skip
