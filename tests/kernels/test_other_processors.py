"""The CPU kernels as other processors get them. The target is fixed on import, hence the other processes."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest
from gpuqa_kernels.cpu.native.target import has_feature, processor

from gpuqa.metrics.listing import OPERATIONS
from gpuqa.operations.backends import NUMBA

SCRIPT = Path(__file__).with_name("on_another_processor.py")
NO_FAULTS = {"+".join(kernel.operations): None for kernel in NUMBA.kernels_for(OPERATIONS.values())}
# Between them, these use every operation that has its own code for a processor. `make test-all` has the rest.
QUICK = "--metrics", "psnr", "ssim_ffmpeg", "psnr_hvs", "ssim"
QUICK_NO_FAULTS = dict.fromkeys(["differences", "differences+ssim_ffmpeg", "ssim_ffmpeg", "psnr_hvs", "ssim"])
AVX2 = "+avx,+avx2,+fma,+bmi,+bmi2,+f16c,+lzcnt,+movbe,+popcnt,+sse3,+ssse3,+sse4.1,+sse4.2"

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="starts from an x86 machine")


def run_as(name, features, *arguments):
    environment = os.environ | {
        "NUMBA_CPU_NAME": name,
        "NUMBA_CPU_FEATURES": features,
        "OMP_NUM_THREADS": "1",
    }
    return json.loads(subprocess.check_output([sys.executable, SCRIPT, *arguments], env=environment))


@pytest.fixture
def avx2():
    """Where that is all that this processor has, its own name, so that nothing is compiled twice."""
    if not has_feature("avx2"):
        pytest.skip("needs AVX2")
    return ("haswell", AVX2) if has_feature("avx512bw") else processor()


def test_the_avx2_code_agrees_with_the_definition(avx2):
    assert run_as(*avx2, "check", *QUICK) == QUICK_NO_FAULTS


def test_a_fault_in_the_avx2_branch_alone_is_caught(avx2, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    faults = run_as("haswell", AVX2, "check", "--metrics", "psnr", "--plant")
    assert "where the definition gives" in faults["differences"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "features"), [("haswell", AVX2), ("x86-64", "")], ids=["avx2", "portable"])
def test_every_depth_agrees(avx2, name, features):
    """With no features, the kernels take the branches that they take on ARM."""
    assert run_as(name, features, "check", "--depths", "8", "10", "16") == NO_FAULTS


def test_kernels_compile_for_aarch64():
    assert run_as("x86-64", "", "aarch64", *QUICK) == QUICK_NO_FAULTS


@pytest.mark.slow
def test_every_kernel_compiles_for_aarch64():
    assert run_as("x86-64", "", "aarch64", "--depths", "8", "10", "16") == NO_FAULTS


def test_an_x86_instruction_in_the_code_for_aarch64_is_caught():
    faults = run_as("haswell", AVX2, "aarch64", "--metrics", "psnr")
    assert faults == {"differences": "uses llvm.x86.avx2.pmadd.wd"}
