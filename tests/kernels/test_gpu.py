"""Tests that need a real GPU. They skip without one, unless GPUQA_REQUIRE_GPU=1."""

import itertools
import json

import pytest
import torch

import gpuqa
from gpuqa import metrics
from gpuqa.metrics.runtime.selftest import kernel_fault
from gpuqa.operations.verify import Case
from gpuqa.video import FrameBatch, VideoFormat

pytestmark = pytest.mark.gpu

CUDA = torch.device("cuda", 0)
NAMES = ["psnr", "ssim", "ssim_ffmpeg", "ms_ssim", "bi_psnr", "sup_diff", "mean_diff", "vqm"]
PERCEPTUAL = {
    "vmaf": "vmaf_v0.6.1",
    "vmaf_neg": "vmaf_v0.6.1neg",
    "vmaf_v1": "vmaf_v1.0.16_3d0h",
    "cambi": "cambi",
}


def test_kernels_agree_with_the_definition_on_every_content_at_every_depth(trial_of):
    assert kernel_fault(trial_of("triton", CUDA), depths=range(8, 17)) is None


@pytest.mark.parametrize("bits", [8, 16])
def test_nothing_overflows_at_8k(trial_of, check_8k, bits):
    check_8k(trial_of("triton", CUDA), bits)


@pytest.mark.parametrize("backend", ["triton", "torch"])
def test_real_clips_give_the_expected_values_even_with_tf32_and_autocast(clips, backend, monkeypatch):
    monkeypatch.setattr(torch.backends.cuda.matmul, "allow_tf32", True)
    for expected in json.loads((clips / "expected.json").read_text())[1:]:
        files = clips / expected["reference"], clips / expected["distorted"]
        with torch.autocast("cuda"):
            comparison = gpuqa.compare(*files, NAMES, device="cuda", backend=backend)
        assert set(comparison.backends.values()) == {backend}
        wanted = {name: value for name, value in expected["mean"].items() if name != "vmaf"}
        summary = comparison.results[0].summary
        assert {name: summary[name]["mean"] for name in wanted} == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("backend", ["triton", "torch"])
@pytest.mark.parametrize("name", ["sparks", "sky420", "sky422", "sky444"])
def test_real_clips_give_libvmaf_s_values(clips, backend, name):
    pair = json.loads((clips / "perceptual.json").read_text())["pairs"][name]
    files = clips / pair["reference"], clips / pair["distorted"]
    comparison = gpuqa.compare(files[0], [files[1]] * 2, PERCEPTUAL, device="cuda", backend=backend)
    assert set(comparison.backends.values()) == {backend}
    for result, (column, key) in itertools.product(comparison.results, PERCEPTUAL.items()):
        assert result.per_frame[column] == pytest.approx(pair["per_frame"][key][key.split("_")[0]], abs=0.005)


def test_vmaf_never_waits():
    video_format = VideoFormat(1280, 720, "444")
    ref, dist = (FrameBatch((each,) * 3, video_format) for each in Case("banded", 720, 1280).pictures(CUDA))
    with metrics.MetricSet(PERCEPTUAL, video_format, device=CUDA, backend="triton") as running:
        running.update(ref, dist)
        torch.cuda.set_sync_debug_mode("error")
        try:
            running.update(ref, dist)
        finally:
            torch.cuda.set_sync_debug_mode("default")
        assert len(running.finish()["vmaf_v1"]) == 4


def test_updates_never_wait_and_batch_size_changes_no_bit():
    video_format = VideoFormat(1280, 720, "grey", 10)
    ref, dist = (
        FrameBatch((each,), video_format) for each in Case("similar", 720, 1280, 10, frames=4).pictures(CUDA)
    )
    with metrics.MetricSet(NAMES, video_format, device=CUDA, backend="triton") as running:
        running.update(ref, dist)
        torch.cuda.set_sync_debug_mode("error")
        try:
            for frame in range(4):
                running.update(ref[frame : frame + 1], dist[frame : frame + 1])
        finally:
            torch.cuda.set_sync_debug_mode("default")
        assert all(list(values[:4]) == list(values[4:]) for values in running.finish().values())


def test_a_picture_with_a_sample_above_the_peak_scores_nan():
    ref, dist = Case("random", 32, 32, 10).pictures(torch.device("cpu"))
    dist.numpy()[1, 5, 5] = 65535
    assert metrics.bi_psnr(ref.cuda(), dist.cuda(), bits=10).isnan().tolist() == [False, True]
