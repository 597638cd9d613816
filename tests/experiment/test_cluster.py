"""A real Dask scheduler and workers, all on 127.0.0.1."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster

import gpuqa
from gpuqa.core.errors import GpuqaError
from gpuqa.experiment import DaskCluster
from gpuqa.experiment.planning.plan import make_plan
from gpuqa.experiment.preparing import as_experiment
from gpuqa.jobs import cluster
from tests.standins.broken_context import CudaTask

DASK = [sys.executable, "-m", "dask"]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The scheduler's address, the two workers' processes, and the folder that they work in."""
    folder = tmp_path_factory.mktemp("dask")
    shared = ["--scheduler-file", folder / "scheduler.json", *LOCAL]
    worker = [*DASK, "worker", *shared, "--nthreads", "1", "--no-nanny", "--local-directory", folder]
    commands = [[*DASK, "scheduler", "--port", "0", *shared], worker, worker]
    processes = [subprocess.Popen(each, cwd=folder, stderr=subprocess.DEVNULL) for each in commands]
    try:
        with Client(scheduler_file=folder / "scheduler.json", timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        assert address.startswith("tcp://127.0.0.1:")
        yield address, processes[1:], folder
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def dask(scheduler):
    with DaskCluster(scheduler[0], device="cpu") as executor:
        yield executor


def test_a_batch_scores_as_compare(scheduler, encode, moving_clip, tmp_path):
    files = [encode(moving_clip, "a.mp4", f"-crf {crf}") for crf in (20, 30, 40)]
    pairs = [(moving_clip, each) for each in files]
    found = gpuqa.batch(pairs, out=tmp_path, metrics="psnr", device="cpu", scheduler=scheduler[0])
    expected = gpuqa.compare(moving_clip, files, "psnr")
    assert [each.summary for each in found.results] == [each.summary for each in expected.results]


@pytest.mark.slow
def test_streams_are_kept_and_a_target_is_found(dask, scheduler, keys, run, cli, clip, tmp_path):
    keys |= {"keep_streams": True, "sizes": ["1/2"]}
    _, points = run(keys, executor=dask)
    assert all((tmp_path / "out" / path).is_file() for path in points.stream)
    assert run(keys | {"metrics": ["sup_diff"]}, executor=dask)[0].rescored == 2
    flags = "--encoder", "libx264", "--metric", "psnr_y", "--value", 35, "--device", "cpu"
    outcome = cli("target", clip, *flags, "--scheduler", scheduler[0])
    assert outcome.status == 0 and "gives psnr_y 35.0" in outcome.out


def test_tasks_are_drawn_only_as_there_is_room(dask):
    class Echo:
        def run(self, workspace):
            return os.getpid()

    drawn, pids = [], []
    for finished in dask.run(drawn.append(number) or Echo() for number in range(40)):
        assert len(drawn) - len(pids) <= 2 * dask.workers
        pids += [pid for _, pid in finished]
    assert len(pids) == 40
    assert os.getpid() not in pids


@pytest.mark.parametrize(
    ("fault", "said"), [("missing", "cannot be read on the worker"), ("edited", "it differs")]
)
def test_a_worker_says_when_a_source_is_not_the_planned_one(fault, said, dask, keys, clip):
    plan = make_plan(as_experiment(keys), {})
    clip.unlink() if fault == "missing" else clip.write_bytes(clip.read_bytes()[:-1] + b"\0")
    (_, failure), *_ = next(dask.run(plan.tasks(plan.points[:1])))
    assert failure.fatal
    assert failure.message.startswith(str(clip))
    assert said in failure.message


def test_a_worker_with_another_version_of_the_encoder_stops_the_run(dask, keys, run, monkeypatch):
    monkeypatch.setattr("gpuqa.encoders.pyav.PyAvEncoder.version", lambda self: "newer")
    with pytest.raises(GpuqaError, match=r"has libx264 as 'x264 .*', not 'newer'"):
        run(keys, executor=dask)


@pytest.mark.slow
def test_killing_a_worker_mid_run_changes_no_point(scheduler, keys, run, same_points):
    address, workers, folder = scheduler
    keys |= {
        "analyzers": {"decimation": {"levels": [1, 2]}, "noise_blocks": {"levels": [1, 2, 3]}},
        "timing": True,
    }
    keys |= {"metrics": ["psnr", "ssim"], "bitrates": [100, 200, 300]}
    left_at_kill = []

    def kill_one(progress):
        if progress.done >= 3 and not left_at_kill:
            left_at_kill.append(progress.total - progress.done)
            workers[0].kill()

    with DaskCluster(address, device="cpu") as executor:
        outcome, points = run(keys, executor=executor, progress=kill_one)
        assert executor.workers == 1
    assert left_at_kill[0] >= 10
    assert (outcome.measured, outcome.failures) == (18, [])
    same_points(points, run(keys, "local")[1])
    assert len(list(folder.glob("**/gpuqa-*"))) <= 1  # Only the killed worker can have left its scratch.


def test_timing_does_not_wait_for_ever_for_a_host_that_left(dask, keys, run, monkeypatch):
    answers = iter([["127.0.0.1"]])
    monkeypatch.setattr(dask, "_hosts", lambda: next(answers, []))
    monkeypatch.setattr(cluster, "_SECONDS_FOR_A_RESTART", 0)
    with pytest.raises(GpuqaError, match="left during the timing runs"):
        run(keys | {"timing": True}, executor=dask)


def test_an_address_with_no_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # Held, but not listening.
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(GpuqaError, match=f"{address}: no Dask scheduler answers"):
            DaskCluster(address)


def test_a_scheduler_file_serves_as_the_address(scheduler):
    with DaskCluster(str(scheduler[2] / "scheduler.json"), device="cpu") as executor:
        assert executor.workers >= 1


@pytest.mark.parametrize(
    ("address", "said"),
    [
        ("absent.json", "cannot be read"),
        ("empty.json", "holds no scheduler's address"),
        ("tls://127.0.0.1:1", "needs TLS settings; set distributed.comm.tls.ca-file"),
    ],
)
def test_an_address_that_cannot_work_is_explained(address, said, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("empty.json").touch()
    with pytest.raises(GpuqaError, match=f"{address}: {said}"):
        DaskCluster(address)


def local_cluster(folder, **options):
    return LocalCluster(
        host="127.0.0.1", dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0",
        threads_per_worker=1, local_directory=folder, **options,
    )  # fmt: skip


def test_an_adaptive_cluster_starts_a_worker(moving_clip, tmp_path):
    with local_cluster(tmp_path, n_workers=0) as adaptive, pytest.warns(UserWarning, match="no workers yet"):
        adaptive.adapt(minimum=0, maximum=1, interval="0.2s", wait_count=50)
        pairs = [(moving_clip, moving_clip)]
        found = gpuqa.batch(pairs, out=tmp_path / "out", metrics="psnr", device="cpu", scheduler=adaptive)
    assert found.results[0].summary["psnr_y"]["mean"] == 100


def test_a_worker_whose_cuda_context_broke_is_restarted(tmp_path):
    with local_cluster(tmp_path, n_workers=1) as one, DaskCluster(one, device="cpu") as executor:
        tasks = [CudaTask(breaks_once=tmp_path / "broke" if number == 2 else None) for number in range(6)]
        processes = [result for finished in executor.run(tasks) for _, result in finished]
    assert [type(each) for each in processes] == [int] * 6 and len(set(processes)) == 2


def test_the_manual_s_commands_keep_http_off_the_network(scheduler):
    """Without --dashboard-address, Dask listens on every address, whatever --host and --no-dashboard say."""
    manual = (Path(__file__).parents[2] / "docs/guides/clusters.md").read_text()
    commands = re.findall(r"^\$ .*dask (?:scheduler|worker) .*", manual, re.MULTILINE)
    assert len(commands) >= 2 and all("--dashboard-address 127.0.0.1:" in each for each in commands)
    sockets = psutil.Process(scheduler[1][1].pid).net_connections()
    assert [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN] == ["127.0.0.1"] * 2
