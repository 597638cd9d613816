"""The Triton kernels in the interpreter. `test_triton.py` runs these in a process with TRITON_INTERPRET=1."""

import pytest
import torch
from gpuqa_kernels.cuda import differences

from gpuqa import metrics
from gpuqa.operations import choice
from gpuqa.operations.backends import AUTOMATIC
from gpuqa.operations.verify import Case, find_fault

CPU = torch.device("cpu")


@pytest.mark.slow
def test_kernels_agree_with_the_definition(triton_trial):
    trial, options = triton_trial, triton_trial.option_sets()[0]
    least = trial.least_side(options)
    case = Case(trial.operations[-1].content, least + 3, least + 99, 12, padding=3)
    assert find_fault(trial.kernel, trial.operations, [case], CPU, options) is None


def test_selftest_checks_a_kernel_and_does_not_time_it(cli):
    outcome = cli("selftest", "--backend", "triton", "-m", "psnr")
    assert outcome.status == 0
    assert outcome.out.split()[-4:] == ["cpu", "triton", "differences", "ok"]


@pytest.mark.parametrize("fault", ["none", "compiler", "wrong"])
def test_auto_checks_a_kernel_on_first_use_and_falls_back_to_torch(monkeypatch, recwarn, fault):
    monkeypatch.setattr(choice, "AUTOMATIC", AUTOMATIC[1:])  # As on a GPU, where Numba cannot run.
    monkeypatch.setattr(choice, "_faults", {})
    if fault != "none":
        broken = {"compiler": lambda *_, **__: 1 / 0, "wrong": lambda *_, **__: None}[fault]
        monkeypatch.setattr(differences, "launch", broken)
    ref, dist = Case("random", 20, 30).pictures(CPU)
    assert torch.equal(metrics.psnr(ref, dist), metrics.psnr(ref, dist, backend="torch"))
    warned = [str(one.message) for one in recwarn if one.category is RuntimeWarning]
    assert ["triton kernel for differences is not used" in text for text in warned] == [True] * (
        fault != "none"
    )
