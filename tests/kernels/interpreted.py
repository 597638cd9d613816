"""The Triton kernels in the interpreter. `test_triton.py` runs these in a process with TRITON_INTERPRET=1."""

import itertools
import json

import pytest
import torch
from gpuqa_kernels.cuda import bi_psnr, differences, tiling

import gpuqa
from gpuqa import metrics
from gpuqa.metrics import Plane
from gpuqa.metrics.backends import AUTOMATIC, TRITON
from gpuqa.metrics.runtime import choice, verify
from gpuqa.metrics.runtime.verify import CONTENTS, Case, find_fault

CPU = torch.device("cpu")
VMAF_OPERATIONS = [each.name for each in metrics.METRICS.get("vmaf").operations]


def test_kernels_agree_with_the_definition_on_every_content_and_depth(trial_of):
    trial = trial_of("triton")
    least = trial.least_side(trial.option_sets()[0])
    cases = [
        Case(CONTENTS[turn % 7], least + 3 * turn, least + 11 * turn, 16 - turn, turn % 3, 1 + (turn == 8))
        for turn in range(9)
    ]
    if trial.name == "ms_ssim":  # The same kernel as ssim, five times as slow.
        cases = [Case("extremes", 161, 161, frames=1), Case("random", 170, 179, 16, padding=3)]
    if trial.name not in VMAF_OPERATIONS:
        assert find_fault(trial.kernel, trial.operations, cases, CPU, {}) is None
        return
    content = trial.operations[-1].content
    for turn, options in enumerate((trial.option_sets()[0], trial.option_sets()[-1])):  # These are slow.
        least = trial.least_side(options)
        case = Case(content, least + 3, least + 99, 12, 3) if turn else Case("extremes", least, least)
        assert find_fault(trial.kernel, trial.operations, [case], CPU, options) is None


def test_the_tiling_for_gpus_agrees_too_and_stays_inside_the_plane(trial_of, fenced, run_kernel, monkeypatch):
    trial, case = trial_of("triton"), Case("similar", 53, 131, frames=1)
    if trial.name == "ms_ssim":
        case = Case("similar", 163, 161, frames=1)
    elif trial.name in VMAF_OPERATIONS:  # Their programs take too long here to be many.
        side = trial.least_side(trial.option_sets()[0])
        case = Case(trial.operations[-1].content, side + 1, side + 2, frames=1)
        monkeypatch.setattr(
            tiling, "_MOST_INTERPRETED_LANES", 1024 if trial.name in ("vif", "cambi") else 128
        )
    else:
        monkeypatch.setattr(tiling, "INTERPRETED", False)
    ends = itertools.cycle((False, True))
    found = run_kernel(trial, case, place=lambda plane: fenced(plane, next(ends)))
    absolute, relative = trial.operations[-1].tolerance if trial.name in VMAF_OPERATIONS else (1e-6, 0)
    assert found == pytest.approx(run_kernel(trial_of("numba"), case), rel=relative, abs=absolute)


@pytest.mark.parametrize("factor", [2, 3])
def test_downscaling_agrees(factor):
    (kernel,) = (kernel for kernel in TRITON.kernels if kernel.operations == ("ssim",))
    cases = [Case("random", 39, 45, padding=1, as_float=factor == 3)]
    assert (
        find_fault(kernel, metrics.METRICS.get("ssim").operations, cases, CPU, {"downscale": factor}) is None
    )


def test_reused_tables_start_clean_even_after_samples_above_the_peak(monkeypatch):
    monkeypatch.setattr(bi_psnr, "_MOST_CELLS", 1 << 14)  # Two frames at a time.
    (kernel,) = (kernel for kernel in TRITON.kernels if kernel.operations == ("bi_psnr",))
    plane, pair = Plane(20, 30, 1023), Case("random", 20, 30, 10, frames=3).pictures(CPU)
    kernel.run(*Case("random", 20, 30, 16).pictures(CPU), plane)
    assert torch.equal(kernel.run(*pair, plane)[:, 0], metrics.METRICS.get("bi_psnr").measure(*pair, plane))


@pytest.mark.parametrize(("pair", "planes"), [(1, "yuv"), (2, "y")])
def test_compare_gives_the_expected_values(cli, clips, monkeypatch, pair, planes):
    expected = json.loads((clips / "expected.json").read_text())[pair]
    names = ["psnr", "ssim", "ssim_ffmpeg", "ms_ssim", "bi_psnr", "sup_diff", "mean_diff"]
    monkeypatch.setattr(verify, "small_cases", lambda *_: [])  # The tests above do more than that check.
    files = clips / expected["reference"], clips / expected["distorted"]
    settings = f"-m {','.join(names)} --backend triton --device cpu --frames 1 --planes {planes} --json -"
    document = json.loads(cli("compare", *files, *settings.split()).out)
    assert document["backends"] == dict.fromkeys(names, "triton")
    scores = document["results"][0]["per_frame"]
    wanted = {name: value for name, value in expected["first_frame"].items() if name[-1] in planes}
    assert {name: scores[name][0] for name in wanted} == pytest.approx(wanted, abs=1e-6)


def test_vmaf_gives_libvmaf_s_values(clips, monkeypatch):
    monkeypatch.setattr(verify, "small_cases", lambda *_: [])
    pair = json.loads((clips / "perceptual.json").read_text())["pairs"]["sky420"]
    files, keys = (
        (clips / pair["reference"], clips / pair["distorted"]),
        {"vmaf": "v0.6.1", "vmaf_v1": "v1.0.16_3d0h"},
    )
    found = gpuqa.compare(*files, keys, backend="triton", device="cpu", start=1, frames=1)
    assert found.backends == dict.fromkeys(keys, "triton")
    for name, key in keys.items():
        wanted = pair["per_frame"][f"vmaf_{key}"]["vmaf"][1]
        assert found.results[0].per_frame[name] == pytest.approx([wanted], abs=0.002)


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
