"""The Triton kernels without a GPU. Triton fixes its mode on import, hence the other processes."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from gpuqa_kernels.frames import Frames
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

from gpuqa.metrics import BACKENDS
from gpuqa.metrics.catalog import OPERATIONS

triton = pytest.importorskip("triton")

HERE = Path(__file__).parent


def test_kernels_in_the_interpreter(clips):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", HERE / "interpreted.py"]
    done = subprocess.run(command, env=os.environ | {"TRITON_INTERPRET": "1"}, capture_output=True, text=True)
    assert done.returncode == 0 and "skipped" not in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("target", "bits"),
    [
        pytest.param(target, bits, marks=[pytest.mark.slow] * ((target, bits) != ("sm_89", "8")))
        for target in ("sm_80", "sm_89", "sm_120", "gfx942")
        for bits in ("8", "10")
    ],
)
def test_kernels_compile_for_real_gpus_without_spills(tmp_path, target, bits):
    script = HERE.parents[1] / "scripts" / "triton_resources.py"
    environment = os.environ | {"TRITON_INTERPRET": "0"}
    arguments = "--targets", target, "--bits", bits, "--json", tmp_path / "usage.json"
    subprocess.run([sys.executable, script, *arguments], env=environment, check=True)
    rows = json.loads((tmp_path / "usage.json").read_text())
    kernels = {
        "differences",
        "ssim_ffmpeg",
        "ssim",
        "ssim with halving",
        "downscale",
        "level_sums",
        "remap",
        "vqm",
        *("vif", "vif_halving", "adm", "motion", "speed"),
        *("cambi_levels", "cambi_modes", "cambi_contrasts", "cambi_pooling"),
    }
    assert {row["kernel"] for row in rows} == kernels
    assert [row for row in rows if row["spilled_bytes"] or not row["registers"]] == []


@pytest.mark.parametrize(
    "kernel", BACKENDS.get("triton").kernels, ids=lambda kernel: "+".join(kernel.operations)
)
def test_a_later_batch_only_launches_on_its_own_device(kernel, monkeypatch):
    """No allocation, copy, sync or torch kernel: every torch operation is a view. SpEED's small steps are
    torch's, and must only not wait: fake tensors refuse to give the host any value."""
    current, launches, operations = [], [], []

    class Recording(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            operations.append(function)
            return function(*args, **kwargs or {})

    def launch(jitted, *values, grid, warmup, **named):
        tensors = [value for value in (*values, *named.values()) if torch.is_tensor(value)]
        launches.append({tensor.device.index for tensor in tensors} | {current[-1]})

    monkeypatch.setattr(triton.JITFunction, "run", launch)
    monkeypatch.setattr(torch.cuda, "_exchange_device", current.append)
    monkeypatch.setattr(torch.cuda, "_maybe_exchange_device", lambda index: current.pop())
    with FakeTensorMode():
        planes = torch.empty(4, 1080, 1920, dtype=torch.uint16, device="cuda:1")
        options = (
            {"downscale": "auto"}
            if "ssim" in kernel.operations
            else OPERATIONS[kernel.operations[-1]].cases[0]
        )
        frames = Frames([planes] * 3, [planes] * 3, 1023, options, earlier=[Frames([planes], [planes], 1023)])
        for _ in range(2):
            kernel.run.on(frames)
        with Recording():
            kernel.run.on(frames)
    assert launches and all(devices == {1} for devices in launches)
    work = [str(function) for function in operations if function.namespace == "aten" and not function.is_view]
    if kernel.operations == ("speed",):
        work = [name for name in work if re.search("check_errors|eig|_to_copy|scalar_dense|nonzero", name)]
    assert work == []
