import gc
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
import torch

from gpuqa.core.errors import GpuqaError
from gpuqa.metrics import Backend, Column, Kernel, MetricSet, PlaneMetric, StreamMetric, describe_column
from gpuqa.metrics.runtime import scorer
from gpuqa.video import FrameBatch, VideoFormat
from tests.refusals import refused

NAMES = ["psnr", "ssim", "ssim_ffmpeg", "ms_ssim", "bi_psnr", "sup_diff", "mean_diff", "vqm"]
SMALL = VideoFormat(32, 24)


@pytest.mark.parametrize(
    ("batch_size", "threads", "bytes_in_flight"), [(1, 1, 1), (2, 3, 1 << 29), (5, 4, 1 << 29), (1, 3, 1)]
)
def test_batch_size_and_threads_change_no_score(
    batches, run_set, monkeypatch, batch_size, threads, bytes_in_flight
):
    """With no room for several frames in flight, the threads share out each frame instead."""
    pair = batches(VideoFormat(810, 501, bits=10), 5)
    expected = run_set(NAMES, *pair, threads=1)
    monkeypatch.setattr(scorer, "_LEAST_JOB_BYTES", 1)
    monkeypatch.setattr(scorer, "_BYTES_IN_FLIGHT", bytes_in_flight)
    for column, values in run_set(NAMES, *pair, batch_size, threads=threads).items():
        inexact = "ssim" in column or "vqm" in column
        np.testing.assert_allclose(values, expected[column], rtol=0, atol=1e-12 * inexact, err_msg=column)


def test_columns_follow_the_metrics_and_the_planes(batches, run_set):
    ref, dist = batches(SMALL, 2)
    scores = run_set(["vqm", "psnr", "psnr"], ref, dist)
    assert list(scores) == ["vqm_y", "psnr_y", "psnr_u", "psnr_v", "psnr_yuv", "mse_y", "mse_u", "mse_v"]
    weighted = (6 * scores["psnr_y"] + scores["psnr_u"] + scores["psnr_v"]) / 8
    np.testing.assert_allclose(scores["psnr_yuv"], weighted)
    assert list(run_set(["psnr"], ref, dist, planes="y")) == ["psnr_y", "mse_y"]
    grey = batches(VideoFormat(8, 8, "grey"), 1)
    sizes = (grey[0].planes[0].double() - grey[1].planes[0]).abs()
    assert run_set(["mean_diff"], *grey)["mean_abs_diff_y"] == pytest.approx([sizes.mean().item()])


def test_chroma_that_is_too_small_is_left_out_with_a_note():
    with MetricSet(["ms_ssim"], VideoFormat(352, 288), device="cpu") as metrics:
        assert [column.name for column in metrics.columns] == ["ms_ssim_y"]
        assert [(note.code, note.arguments["size"]) for note in metrics.notes] == [("luma_only", "176x144")]
        assert metrics.finish()["ms_ssim_y"].size == 0


@pytest.mark.parametrize(
    ("names", "settings", "message"),
    [
        (["ms_ssim"], {}, "at least 161x161 samples, but the picture is 32x24"),
        (["ssim"], {"options": {"ssim": {"downscale": "3"}}}, "at least 33x33"),
        (["ssim"], {"options": {"ssim": {"downscale": 0}}}, "auto, or an integer factor"),
        (["ssim"], {"options": {"ssim": {"downscal": 2}}}, "did you mean 'downscale'"),
        (["psnr"], {"options": {"psnr": {"cap": 60}}}, "psnr has no options"),
        (["pnsr"], {}, "did you mean 'psnr'"),
        ([], {}, "no metric is named"),
        (["vqm"], {"planes": "uv"}, "vqm scores only y"),
        (["psnr"], {"planes": "rgb"}, "cannot score the planes 'rgb'"),
        (["psnr"], {"threads": 0}, "give 1 to"),
        (["psnr"], {"backend": "triton"}, "cannot run on cpu"),
    ],
)
def test_what_cannot_be_computed_is_refused_at_once(names, settings, message):
    with pytest.raises(GpuqaError, match=message):
        MetricSet(names, SMALL, **{"device": "cpu"} | settings)


def test_frames_that_do_not_fit_never_reach_a_kernel(batches):
    ref, dist = batches(SMALL, 2)
    luma = np.zeros((24, 32), np.uint8)
    with MetricSet(["psnr"], SMALL, device="cpu") as metrics:
        for wrong, remedy in (
            (dist[:1], "as many of each"),
            (FrameBatch(batches(VideoFormat(32, 22), 2)[0].planes, SMALL), "correct the planes"),
            ((luma, luma[:5], luma[:5]), "correct the planes"),
            ((luma.astype(np.uint16),), "states their depth"),
            ((luma.astype(float),), "give uint8"),
            ((luma, luma), "Y, U and V"),
            (luma, "a tuple of planes"),
            (batches(VideoFormat(32, 12), 2)[0], "--stretch"),
        ):
            with pytest.raises(GpuqaError, match=remedy):
                metrics.update(ref, wrong)
        with pytest.raises(GpuqaError, match="give MetricSet its format"):
            metrics.update((luma,), (luma,))


@pytest.mark.parametrize("name", ["psnr", "ssim", "ssim_ffmpeg", "bi_psnr"])
@pytest.mark.parametrize(("bits", "stray"), [(10, 1024), (10, 65535), (15, 32768)])
def test_a_sample_above_the_peak_is_refused_with_its_frame(batches, run_set, backend, name, bits, stray):
    ref, dist = batches(VideoFormat(34, 26, bits=bits), 3)
    dist.planes[2].numpy()[2, -1, -1] = stray
    with refused("above_peak", frame=2, sample=stray):
        run_set([name], ref, dist, backend=backend)


def test_a_wrong_depth_is_refused_long_before_the_end(batches):
    ref, dist = batches(VideoFormat(16, 16, bits=10), 1)
    dist.planes[0].numpy()[:] = 40000
    with (
        MetricSet(["psnr"], ref.format, device="cpu", batch_size=8) as metrics,
        refused("above_peak", frame=0),
    ):
        for _ in range(100):
            metrics.update(ref, dist)


def test_running_out_of_memory_halves_the_batch_and_records_each_frame_once(batches, run_set, register):
    class Counter:
        """Fails on batches above `most` frames."""

        def __init__(self, name, most):
            self.name, self.most, self.frames = name, most, 0

        def update(self, ref, dist):
            if len(ref) > self.most:
                raise RuntimeError("MPS backend out of memory")
            self.frames += len(ref)

        def finish(self):
            return {self.name: np.arange(self.frames)}

        def close(self):
            pass

    for name, most in (("roomy", 9), ("cramped", 2)):
        column, stream = Column(name, "", "lower"), Counter(name, most)
        register(StreamMetric(name=name, description="", columns=(column,), open=lambda *_, one=stream: one))
    ref, dist = batches(SMALL, 4)
    with MetricSet(["psnr", "roomy", "cramped"], SMALL, device="cpu", threads=1) as metrics:
        metrics.update(ref, dist)
        assert [note.code for note in metrics.notes] == ["smaller_batches"]
        scores = metrics.finish()
    assert list(scores["roomy"]) == list(scores["cramped"]) == [0, 1, 2, 3]
    assert list(scores["psnr_y"]) == list(run_set(["psnr"], ref, dist)["psnr_y"])


def test_update_runs_ahead_of_the_workers_but_only_so_far(batches, register):
    gate, updates = threading.Event(), []

    def count(ref, dist, plane):
        return torch.zeros(len(ref))

    def held(ref, dist, plane):
        assert (plane.height, plane.width) != (24, 32) or gate.wait(30)
        return count(ref, dist, plane)

    register(PlaneMetric(name="slow", description="", columns=(Column("slow", "", "lower"),), measure=count))
    register(Backend(name="gated", description="", kernels=(Kernel(("slow",), held),), concurrent=True))
    pair = batches(SMALL, 1)
    with MetricSet(["slow"], SMALL, device="cpu", backend="gated", threads=2, batch_size=1) as metrics:
        feeder = threading.Thread(target=lambda: [updates.append(metrics.update(*pair)) for _ in range(20)])
        feeder.start()
        while len(updates) < 4:
            feeder.join(0.01)
        feeder.join(0.1)
        ahead = len(updates)
        gate.set()
        feeder.join()
        assert (ahead, len(metrics.finish()["slow_y"])) == (4, 20)


def test_each_frame_keeps_only_its_sums(batches):
    pair = batches(VideoFormat(16, 16, "grey"), 1)
    with MetricSet(["psnr"], pair[0].format, device="cpu", threads=2, batch_size=1) as metrics:
        for number in range(2300):
            if number == 200:  # By now each thread has its scratch space.
                tracemalloc.start()
            metrics.update(*pair)
        gc.collect()
        kept, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert len(metrics.finish()["psnr_y"]) == 2300
    assert kept / 2100 < 3 * 5 * 8


def test_columns_are_described_without_torch():
    assert describe_column("mean_diff_u") == Column("mean_diff_u", "levels", "zero")
    assert describe_column("vqm_u") is None
    code = (
        "import sys, gpuqa.metrics as m; m.describe_column('vmaf'), m.BACKENDS; print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
