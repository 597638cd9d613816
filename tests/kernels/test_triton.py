"""The Triton kernels without a GPU. Triton fixes its mode on import, hence the other processes."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from gpuqa_kernels.frames import Frames
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from gpuqa.metrics import BACKENDS
from gpuqa.metrics.listing import OPERATIONS

triton = pytest.importorskip("triton")

HERE = Path(__file__).parent


@pytest.mark.parametrize("marks", ["not slow", pytest.param("slow", marks=pytest.mark.slow)])
def test_kernels_in_the_interpreter(marks):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "-m",
        marks,
        HERE / "interpreted.py",
    ]
    done = subprocess.run(command, env=os.environ | {"TRITON_INTERPRET": "1"}, capture_output=True, text=True)
    assert done.returncode == 0 and "skipped" not in done.stdout, done.stdout + done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("target", ["sm_80", "sm_89", "sm_90", "sm_120", "gfx942"])
@pytest.mark.parametrize("bits", ["8", "10"])
def test_kernels_compile_for_real_gpus_without_spills(tmp_path, target, bits):
    script = HERE.parents[1] / "scripts" / "triton_resources.py"
    environment = os.environ | {"TRITON_INTERPRET": "0"}
    arguments = "--targets", target, "--bits", bits, "--json", tmp_path / "usage.json"
    subprocess.run([sys.executable, script, *arguments], env=environment, check=True)
    rows = json.loads((tmp_path / "usage.json").read_text())
    launched = {f"{row['kernel'].split()[0]}_kernel" for row in rows}
    sources = (path.read_text() for path in (HERE.parents[1] / "kernels").glob("*/cuda/*.py"))
    assert launched == {name for text in sources for name in re.findall(r"def (\w+_kernel)\(", text)}
    assert [row for row in rows if row["spilled_bytes"] or not row["registers"]] == []


@pytest.mark.parametrize(
    "kernel",
    BACKENDS.get("triton").kernels_for(OPERATIONS.values()),
    ids=lambda kernel: "+".join(kernel.operations),
)
def test_a_later_batch_only_launches_on_its_own_device(kernel, monkeypatch):
    """torch may do small steps, but none on whole pictures, and none that copies or waits. Fake tensors also
    refuse to give the host any value."""
    current, launches, operations = [], [], []

    class Recording(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **kwargs or {})
            if function.namespace == "aten" and not function.is_view and "empty" not in str(function):
                sizes = (each.numel() for each in tree_leaves((args, result)) if torch.is_tensor(each))
                operations.append((str(function), max(sizes)))
            return result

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
        across, down = options.get("subsampling", (0, 0))
        picture = [planes, *[planes[:, : 1080 >> down, : 1920 >> across]] * 2]
        one = Frames(picture, picture, 1023, options)
        frames = replace(one, earlier=[one] * OPERATIONS[kernel.operations[-1]].earlier_frames(options))
        for _ in range(2):
            kernel.function(frames)
        with Recording():
            kernel.function(frames)
    assert launches and all(devices == {1} for devices in launches)
    waiting = "check_errors|eig|_to_copy|scalar_dense|nonzero"
    assert [
        name for name, size in operations if size >= planes.numel() // 2 or re.search(waiting, name)
    ] == []
