"""The Triton kernels as a GPU would get them: compiled, and then run as PTX."""

import json
import re
from functools import partial, partialmethod

import pytest
import torch

import gpuqa
from gpuqa.metrics import Frames
from gpuqa.metrics.builtin.viewing import RGB
from gpuqa.metrics.listing import OPERATIONS
from gpuqa.metrics.runtime.selftest import kernel_fault
from gpuqa.operations.backends import TRITON
from gpuqa.operations.verify import Case, find_fault

triton = pytest.importorskip("triton")

from tests.standins.ptx.launching import run_ptx, use_target  # noqa: E402

CPU = torch.device("cpu")

# What Triton warns of today, a later version refuses or compiles differently. Some warnings name our files.
pytestmark = pytest.mark.filterwarnings("error:::triton", "error:::.*gpuqa_kernels")


@pytest.fixture(autouse=True)
def launches_run_as_ptx(monkeypatch):
    use_target(monkeypatch)
    monkeypatch.setattr(triton.JITFunction, "run", run_ptx)


def kernel_for(name):
    return next(kernel for kernel in TRITON.kernels_for(OPERATIONS.values()) if kernel.operations == (name,))


def fault_of(name, case):
    return find_fault(kernel_for(name), [OPERATIONS[name]], [case], CPU, OPERATIONS[name].cases[0])


def test_kernels_agree_with_the_definition(triton_trial):
    """Each set of options on aligned 8-bit planes, and the first on odd and padded 16-bit ones too."""
    trial, content = triton_trial, triton_trial.operations[-1].content
    for turn, options in enumerate(trial.option_sets()):
        least = trial.least_side(options)
        side = -(-least // 32) * 32
        pictures = [Case(content, side + 16, side + 128)]
        pictures += [] if turn else [Case("random", least + 3, least + 37, 16, padding=3, frames=1)]
        assert find_fault(trial.kernel, trial.operations, pictures, CPU, options) is None


@pytest.mark.slow
def test_kernels_pass_the_whole_selftest(triton_trial):
    assert kernel_fault(triton_trial) is None


@pytest.mark.slow
def test_kernels_pass_the_whole_selftest_with_a_gpu_s_errors(triton_trial, monkeypatch):
    monkeypatch.setattr(triton.JITFunction, "run", partialmethod(run_ptx, error_seed=0))
    assert kernel_fault(triton_trial) is None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "options"), [("ciede2000", RGB), ("delta_e_itp", OPERATIONS["delta_e_itp"].cases[0])]
)
def test_single_samples_near_white_agree_with_a_gpu_s_errors(monkeypatch, name, options, seed):
    """Their hues are large multiples of differences between values near 1, and no mean evens errors out."""
    monkeypatch.setattr(triton.JITFunction, "run", partialmethod(run_ptx, error_seed=seed))
    case = Case("near-peak", 1, 1, 10, frames=50)
    assert find_fault(kernel_for(name), [OPERATIONS[name]], [case], CPU, options) is None


@pytest.mark.slow
@pytest.mark.parametrize("capability", [80, 90, 120])
def test_the_code_for_other_generations_agrees_too(triton_trial, monkeypatch, capability):
    use_target(monkeypatch, capability)
    test_kernels_agree_with_the_definition(triton_trial)


def test_ssim_s_tall_bands_agree():
    assert fault_of("ssim", Case("similar", 541, 32, frames=1)) is None


def test_reused_tables_start_clean_even_after_samples_above_the_peak(monkeypatch):
    monkeypatch.setattr("gpuqa_kernels.cuda.bi_psnr._MOST_CELLS", 1 << 14)  # Two frames at a time.
    kernel, state = kernel_for("bi_psnr"), {}

    def frames(case):
        return Frames(*([plane] for plane in case.pictures(CPU)), 1023, state=state)

    kernel.function(frames(Case("random", 20, 30, 16, padding=3)))
    later = frames(Case("random", 20, 30, 10, padding=3, frames=3))
    assert torch.equal(kernel.function(later)[:, 0], OPERATIONS["bi_psnr"].function(later))


@pytest.mark.parametrize(
    ("name", "pattern", "planted", "complaint"),
    [
        ("differences", r"(ld\.global.*\+ )0 \]", r"\g<1>8 ]", "global memory is accessed out of bounds"),
        ("differences", r"(ld\.global.*\+ )0 \]", r"\g<1>1 ]", "not aligned to 8 bytes"),
        (
            "differences",
            r"(st\.shared.*\[ ?%\w+).*\]",
            r"\1+4096]",
            "shared memory is accessed out of bounds",
        ),
        ("differences", r"setp\.lt", "setp.le", "out of bounds"),
        ("differences", r"\bmax\.", "min.", "where the definition gives"),
        ("ssim", r"shfl\.sync\.bfly(.*), 16,", r"shfl.sync.bfly\1, 8,", "where the definition gives"),
        ("vqm", r"ex2\.approx", "lg2.approx", "where the definition gives"),
        ("vqm", r"ex2\.approx", "cosh.approx", "cosh is not known here"),
    ],
)
def test_a_planted_fault_is_caught(monkeypatch, name, pattern, planted, complaint):
    monkeypatch.setattr(triton.JITFunction, "run", _edited(partial(re.sub, pattern, planted)))
    assert complaint in fault_of(name, Case("similar", 48, 160))


def _edited(edit):
    return lambda *values, **named: run_ptx(*values, **named, edit=edit)


@pytest.mark.parametrize(("pair", "planes"), [pytest.param(1, "yuv", marks=pytest.mark.slow), (2, "y")])
def test_compare_gives_the_expected_values(clips, triton_as_ptx, pair, planes):
    expected = json.loads((clips / "expected.json").read_text())[pair]
    names = ["psnr", "ssim", "ssim_ffmpeg", "ms_ssim", "bi_psnr", "sup_diff", "mean_diff"]
    files = clips / expected["reference"], clips / expected["distorted"]
    found = gpuqa.compare(*files, names, backend="triton", device="cpu", frames=1, planes=planes)
    assert found.backends == dict.fromkeys(names, "triton")
    wanted = {name: value for name, value in expected["first_frame"].items() if name[-1] in planes}
    assert {name: found.results[0].per_frame[name][0] for name in wanted} == pytest.approx(wanted, abs=1e-6)


def test_an_encode_of_real_video_scores_as_on_the_cpu(clips, encode, triton_as_ptx, monkeypatch):
    use_target(monkeypatch, 90)
    source = clips / "street_1080p.264"
    encoded = encode(source, "street.mp4", "-frames:v 3 -c:v libx264 -preset veryfast -crf 30")
    pair = [encode(each, "crop.y4m", "-frames:v 3 -vf crop=192:112") for each in (source, encoded)]
    names, scores = ["psnr", "ssim", "vmaf"], {}
    for backend in ("numba", "triton"):
        found = gpuqa.compare(*pair, names, backend=backend, device="cpu")
        assert found.backends == dict.fromkeys(names, backend)
        scores[backend] = found.results[0].per_frame
    assert all(30 < score < 99 for score in scores["numba"]["vmaf"])  # Clipped scores would agree anyway.
    for column, wanted in scores["numba"].items():
        tolerance = {"ssim": 1e-6, "vmaf": 1e-3}.get(column.partition("_")[0], 0)
        assert scores["triton"][column] == pytest.approx(wanted, rel=0, abs=tolerance), column


@pytest.mark.slow
def test_vmaf_gives_libvmaf_s_values(clips, triton_as_ptx):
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
