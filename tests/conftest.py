import gc
import os
import shutil
import signal
import subprocess
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from gpuqa.cli.main import run
from gpuqa.core.machine import core_count

SHARED = Path(__file__).resolve().parents[2] / "shared"

# Torch's threads spin while they wait for each other, which crawls when other tests use the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

# A shell starts background jobs with Ctrl-C ignored, which programs that tests interrupt would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def unavailable(reason):
    """Skip, except in CI, where everything must run."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    return core_count() + 1  # Some tests mostly wait, for a browser or a child process.


def pytest_collection_finish():
    """As in the command: scanning all that torch and pandas import, again and again, is slow."""
    gc.freeze()
    gc.set_threshold(100_000, 20, 100)


@pytest.fixture(scope="session", autouse=True)
def warm_fork_server():
    """The first pool decides what it holds. Were that one without torch, each later worker would load it."""
    if "PYTEST_XDIST_WORKER" in os.environ:
        from gpuqa.jobs.local import LocalPool

        LocalPool(1, preload=["torch", "gpuqa.points.tasks", "gpuqa.batching.task"]).close()


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu"):
        import torch

        if not torch.cuda.is_available():
            if os.environ.get("GPUQA_REQUIRE_GPU") == "1":
                pytest.fail("GPUQA_REQUIRE_GPU=1, but torch finds no CUDA device")
            pytest.skip("needs a CUDA device")


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "clips").is_dir():
        unavailable(f"needs the real clips in {SHARED}")
    return SHARED


@pytest.fixture(scope="session")
def clips(shared):
    return shared / "clips"


@pytest.fixture(scope="session")
def program():
    """Find a system program, such as x264 or chromium."""
    return lambda name: shutil.which(name) or unavailable(f"needs {name} on PATH")


@pytest.fixture(scope="session")
def ffmpeg_path():
    import imageio_ffmpeg

    return imageio_ffmpeg.get_ffmpeg_exe()


@pytest.fixture(scope="session")
def ffmpeg(ffmpeg_path):
    """Run FFmpeg, the independent tool that makes inputs and checks outputs."""

    def call(*arguments):
        command = [ffmpeg_path, "-nostdin", "-v", "error", "-y", *map(str, arguments)]
        result = subprocess.run(command, capture_output=True)
        assert result.returncode == 0, result.stderr.decode(errors="replace")
        return result.stdout

    return call


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run a gpuqa command line in this process, which saves importing torch again."""

    def call(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def encode(ffmpeg, tmp_path_factory):
    """Have FFmpeg write a file of that name from `source`, with output arguments as one text."""

    def call(source, name, arguments="", before=""):
        path = tmp_path_factory.mktemp("clip") / name
        ffmpeg(*before.split(), "-i", source, *arguments.split(), path)
        return path

    return call


@pytest.fixture(scope="session")
def moving_clip(encode):
    """40 small frames of Y4M, all different."""
    source = "testsrc2=size=96x64:rate=25,scroll=h=0.03:v=0.02,noise=alls=6:allf=t"
    return encode(source, "moving.y4m", "-frames:v 40 -pix_fmt yuv420p", before="-f lavfi")


@pytest.fixture
def triton_as_ptx(monkeypatch):
    """Lets `compare` run the Triton backend on the CPU. Other tests do more than the first-use check."""
    triton = pytest.importorskip("triton")
    from gpuqa.operations import choice, verify
    from gpuqa.operations.backends import BACKENDS, TRITON
    from tests.standins.ptx.launching import run_ptx, use_target

    use_target(monkeypatch)
    monkeypatch.setattr(triton.JITFunction, "run", run_ptx)
    monkeypatch.setattr(verify, "small_cases", lambda *_: [])
    monkeypatch.setattr(choice, "_faults", {})
    monkeypatch.setitem(BACKENDS._items, "triton", replace(TRITON, unavailable=lambda device: None))
