"""Which device is taken, and what the user is told of one that is not."""

import json
import sys
import warnings
from types import SimpleNamespace

import pytest
import torch

import gpuqa
from gpuqa.devices import choice, readiness
from gpuqa.devices.choice import resolve_device
from gpuqa.experiment import LocalPool
from gpuqa.jobs.cluster_worker import take_slot
from gpuqa.video import VideoFormat, default_batch_size

GIB = 1 << 30
CUDA_12_6 = [f"sm_{number}" for number in (50, 60, 70, 75, 80, 86, 90)]
# As c10/cuda/CUDAFunctions.cpp words it.
OLD_DRIVER = (
    "The NVIDIA driver on your system is too old (found version 12040). Please update your GPU driver"
)


@pytest.fixture(autouse=True)
def every_job_is_long(monkeypatch):
    monkeypatch.setattr("gpuqa.scoring.files._GPU_START_SECONDS", 0)
    monkeypatch.setattr("gpuqa.jobs.local.start_fork_server", lambda preload: None)


def fail(error):
    def call(*_):
        raise error

    return call


@pytest.fixture
def old_driver(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.cuda, "_lazy_init", fail(RuntimeError(OLD_DRIVER)))
    return r"too old \(found version 12040\)\); update the driver"


@pytest.fixture
def torch_without_cuda(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: False)
    monkeypatch.setattr(readiness, "has_nvidia_driver", lambda: True)
    return "built without CUDA; install a build with it"


@pytest.fixture
def old_gpu(gpus):
    gpus().gpus[0].capability = 6, 1
    return "no code for the Stand-in GPU; install a torch"


@pytest.fixture
def gpu_newer_than_torch(gpus, monkeypatch):
    gpus().gpus[0].capability = 12, 0
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: CUDA_12_6)
    return "install a torch that is built for a newer CUDA"


@pytest.fixture
def gpu_older_than_kernels(gpus, monkeypatch):
    gpus().gpus[0].capability = 6, 1
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: CUDA_12_6)
    return "too old for the kernels"


@pytest.fixture
def forked_process(gpus, monkeypatch):
    gpus()
    error = RuntimeError("Cannot re-initialize CUDA in forked subprocess. To use CUDA, use 'spawn'")
    monkeypatch.setattr(torch.cuda, "get_device_properties", fail(error))
    return r"cannot start CUDA \(Cannot re-initialize CUDA in forked subprocess\)"


@pytest.fixture
def no_compiler(gpus, monkeypatch):
    gpus()
    monkeypatch.setattr(
        "triton.runtime.driver.active.get_current_target", fail(RuntimeError("Failed to find C compiler"))
    )
    return r"Failed to find C compiler\); install a C compiler and Python's headers"


@pytest.fixture
def windows_without_triton(gpus, monkeypatch):
    gpus()
    monkeypatch.setattr(readiness, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "triton", None)
    return "install the package triton-windows"


@pytest.mark.parametrize(
    "trouble",
    [
        *("old_driver", "torch_without_cuda", "old_gpu", "gpu_newer_than_torch", "gpu_older_than_kernels"),
        *("forked_process", "no_compiler", "windows_without_triton"),
    ],
)
def test_auto_uses_the_cpu_and_names_the_cause(request, moving_clip, trouble):
    cause = request.getfixturevalue(trouble)
    with pytest.warns(RuntimeWarning, match=cause):
        found = gpuqa.compare(moving_clip, moving_clip, "psnr")
    assert (found.device, found.backends) == ("cpu", {"psnr": "numba"})
    with pytest.warns(RuntimeWarning, match=cause), LocalPool(2) as pool:
        assert [pool.device_of(index) for index in range(pool.workers)] == ["cpu", "cpu"]


@pytest.mark.parametrize(
    ("capability", "built_for", "works"),
    [
        ((8, 9), ["sm_80", "sm_86", "sm_90"], True),
        ((8, 0), ["sm_75", "sm_86"], False),
        ((12, 0), ["sm_90", "compute_90"], True),
        ((12, 1), ["sm_100", "sm_120"], True),
        ((9, 0), ["sm_90a"], True),
        ((9, 4), ["gfx90a", "gfx942"], True),
    ],
)
def test_machine_code_runs_in_its_generation_and_ptx_on_later_ones(
    gpus, monkeypatch, capability, built_for, works
):
    gpus().gpus[0].capability = capability
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: built_for)
    assert (readiness.why_unsupported(0) is None) == works


def test_with_an_old_driver_cuda_is_refused_and_selftest_goes_on(old_driver, cli, moving_clip):
    status, _, err = cli("compare", moving_clip, moving_clip, "--device", "cuda")
    assert (status, err.count("\n")) == (2, 1) and "too old (found version 12040)" in err
    status, out, _ = cli("selftest", "-m", "psnr", "--size", "64x64", "--json", "-")
    report = json.loads(out)
    assert status == 0 and {row["device"] for row in report["kernels"]} == {"cpu"}
    assert any("too old" in note for note in report["notes"])


def test_without_triton_a_gpu_still_serves_whoever_asks_for_it(no_compiler, moving_clip):
    assert resolve_device("auto").type == "cuda"  # For modifications, which need no Triton.
    with pytest.warns(RuntimeWarning, match=f"can be slower than the CPU.*{no_compiler}"):
        found = gpuqa.compare(moving_clip, moving_clip, "psnr", device="cuda", frames=2)
    assert (found.device, found.backends) == ("cuda:0", {"psnr": "torch"})


def test_a_machine_with_no_gpu_gets_no_warning(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with warnings.catch_warnings(action="error"):
        assert choice.device_name("auto", needs_triton=True) == "cpu"


@pytest.mark.parametrize(
    ("device", "jobs", "expected"),
    [
        ("auto", 8, "0 1 0 1 1 1 cpu cpu"),
        ("auto", None, "0 1 0 1 1 1 cpu"),
        ("cuda", 8, "0 1 0 1 1 1 0 1"),
        ("cuda", None, "0 1 0 1 1 1"),
        ("cuda:0", None, "0 0"),
        ("cpu", 2, "cpu cpu"),
    ],
)
def test_workers_share_out_the_gpus_by_their_memory(gpus, monkeypatch, device, jobs, expected):
    machine = gpus(int(3.8 * GIB), 8 * GIB)
    monkeypatch.setattr("loky.cpu_count", lambda: 7)
    with LocalPool(jobs, device=device) as pool:
        devices = [pool.device_of(index).removeprefix("cuda:") for index in range(pool.workers)]
    assert devices == expected.split()
    assert not any(gpu.has_context for gpu in machine.gpus)


def test_dask_s_workers_on_a_host_share_out_its_gpus(gpus, tmp_path):
    gpus(2 * GIB, 4 * GIB)
    slots = [take_slot(tmp_path, "auto") for _ in range(4)]
    assert [slot.device for slot in slots] == ["cuda:0", "cuda:1", "cuda:1", "cpu"]
    assert take_slot(tmp_path, "cuda").device == "cuda:0"
    slots[0].lock.release()
    assert take_slot(tmp_path, "auto", avoided=[slots[0].gpu.key]).device == "cpu"
    assert take_slot(tmp_path, "auto").device == "cuda:0"


def test_two_slurm_jobs_on_a_node_each_get_their_own_gpu_0(gpus, tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    gpu, slots = gpus(2 * GIB).gpus[0], []
    for uuid in ("first", "second", "second"):
        gpu.uuid = uuid
        slots.append(take_slot(tmp_path, "auto"))
    assert [slot.device for slot in slots] == ["cuda:0", "cuda:0", "cpu"]


def test_the_batch_fits_the_memory_that_is_free_or_cached(gpus):
    memory, sizes = gpus(24 * GIB).gpus[0].memory, []
    for free in (24 * GIB, GIB, 1 << 20):
        memory.taken_by_others = memory.total - free
        sizes.append(default_batch_size(VideoFormat(1920, 1080), "cuda"))
    memory.taken_by_others, memory.reserved = 23 * GIB, GIB
    assert [*sizes, default_batch_size(VideoFormat(1920, 1080), "cuda")] == [16, 4, 1, 4]
