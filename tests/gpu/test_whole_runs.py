"""`compare`, `batch` and `run` on stand-in GPUs: with little memory, with less and less, and with two."""

import itertools
import shutil

import pandas as pd
import pytest
import torch

import gpuqa
from gpuqa import GpuqaError
from gpuqa.experiment import LocalPool, load_run, run_experiment
from gpuqa.jobs import worker
from gpuqa.jobs.executor import execute, pickled
from gpuqa.metrics import METRICS
from gpuqa.video.staging import cuda as cuda_staging

LITTLE = 2 << 20  # Three frames of 96x64 to a batch, by the rule for its size.


@pytest.fixture(autouse=True)
def workers_run_here(monkeypatch):
    """The stand-in lives in this process. Each task goes to the next worker, which the real pool sets up."""

    def run(pool, tasks, *, alone=False):
        places = range(pool.workers)
        workspaces = [pool._worker(index) for index in places]
        for task, workspace in zip(tasks, itertools.cycle(workspaces)):
            vars(workspace).pop("device", None)  # Or it would not be made current again.
            yield [(task, execute(pickled(task), workspace))]

    monkeypatch.setattr(LocalPool, "run", run)
    monkeypatch.setattr("gpuqa.jobs.local.start_fork_server", lambda preload: None)
    monkeypatch.setattr(worker, "_BYTES_FOR_A_WORKER", LITTLE)


def shrink(machine, after_kernels, to_bytes):
    """Another program takes the first GPU's memory, as soon as torch gives any back."""
    kernels, memory = itertools.count(1), machine.gpus[0].memory

    def take():
        if next(kernels) == after_kernels:
            memory.taken_by_others = memory.total - to_bytes
            memory.empty_cache()

    machine.before_a_kernel = take


@pytest.mark.parametrize(
    "metrics", ["psnr,ssim_ffmpeg,bi_psnr", pytest.param("ssim,vqm,vmaf", marks=pytest.mark.slow)]
)
def test_compare_with_little_memory(gpus, as_on_the_cpu, moving_clip, encoded_clip, metrics):
    machine = gpus(LITTLE)
    as_on_the_cpu(moving_clip, encoded_clip, metrics, frames=10, planes="y")
    assert [work.name for work in machine.gpus[0].work].count("upload") > 4 * 2


@pytest.mark.slow
@pytest.mark.parametrize("name", [metric.name for metric in METRICS if metric.operations])
def test_every_metric_on_two_videos_and_two_batches(gpus, as_on_the_cpu, encode, clips, name):
    gpus()
    ref = encode(clips / "foreman_cif.264", "ref.y4m", "-frames:v 3")
    dist = [encode(ref, "dist.mp4", f"-c:v libx264 -crf {crf}") for crf in (25, 35)]
    as_on_the_cpu(ref, dist, name, batch_size=2, error=0.005)


def test_compare_with_memory_that_shrinks_midway(gpus, as_on_the_cpu, moving_clip, encoded_clip):
    machine = gpus()
    shrink(machine, after_kernels=5, to_bytes=430_000)
    found = as_on_the_cpu(moving_clip, [encoded_clip, moving_clip], planes="y", batch_size=12)
    assert found.results[0].notes[-1].arguments["before"] == 12


def test_compare_with_no_room_at_all(gpus, moving_clip):
    shrink(gpus(), after_kernels=3, to_bytes=0)
    with pytest.raises(GpuqaError, match="cuda:0 has no room for even one frame"):
        gpuqa.compare(moving_clip, moving_clip, "psnr", device="cuda", planes="y", batch_size=8)


def test_compare_on_the_second_gpu_leaves_the_first_alone(gpus, as_on_the_cpu, moving_clip, encoded_clip):
    machine = gpus(1 << 30, 1 << 30)
    as_on_the_cpu(moving_clip, encoded_clip, device="cuda:1", planes="y")
    assert [gpu.has_context for gpu in machine.gpus] == [False, True]


def test_batch_on_two_small_gpus_of_which_one_shrinks(gpus, moving_clip, encoded_clip, tmp_path):
    machine = gpus(LITTLE, 2 * LITTLE)
    shrink(machine, after_kernels=3, to_bytes=190_000)
    pairs = [(moving_clip, shutil.copy(encoded_clip, tmp_path / f"{number}.mp4")) for number in range(4)]
    for device in ("auto", "cpu"):
        gpuqa.batch(
            pairs, out=tmp_path / device, metrics="psnr", planes="y", frames=16, device=device, jobs=4
        )
    ours, theirs = (pd.read_csv(tmp_path / device / "summary.csv") for device in ("auto", "cpu"))
    assert ours.error.isna().all() and "cuda:0 ran out of memory" in ours.notes[0]
    pd.testing.assert_frame_equal(ours.drop(columns="notes"), theirs.drop(columns="notes"), check_exact=True)
    assert all(gpu.work for gpu in machine.gpus)


@pytest.fixture
def points(encode, moving_clip, tmp_path):
    """Run an experiment of small points, and give their table."""

    def run(device, count, frames, jobs=1, progress=None, **more):
        clip = encode(moving_clip, "clip.y4m", f"-frames:v {frames} -pix_fmt gray")
        keys = {"metrics": ["psnr"], "bitrates": [*range(50, 50 + count)], "sequences": [{"path": clip}]}
        keys |= {
            "timing": False,
            "codecs": {"x264": {"encoder": "libx264", "options": {"preset": "ultrafast"}}},
        }
        with LocalPool(jobs, device=device, scratch=tmp_path) as pool:
            run_experiment(keys | more, tmp_path / device, executor=pool, progress=progress)
        table = load_run(tmp_path / device).points
        assert len(table) >= count and table.psnr_y.notna().all()
        return table[["bitrate_kbps", "psnr_y"]]

    return run


def test_run_on_two_small_gpus_of_which_one_shrinks(gpus, points):
    machine = gpus(LITTLE, LITTLE)
    shrink(machine, after_kernels=3, to_bytes=190_000)
    pd.testing.assert_frame_equal(points("auto", 6, 12, jobs=3), points("cpu", 6, 12), check_exact=True)
    assert all(gpu.work for gpu in machine.gpus) and machine.gpus[0].memory.times_full


def test_run_modifies_on_the_gpu_too(gpus, points):
    machine, analyzers = gpus(), {"noise_blocks": {"levels": [2]}}
    ours, theirs = (points(device, 2, 4, analyzers=analyzers) for device in ("cuda", "cpu"))
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert "bitwise_xor_" in {work.name for work in machine.gpus[0].work}


def reserved_at_each_point(machine, points, count):
    reserved = []
    points(
        "cuda",
        count,
        2,
        progress=lambda _: reserved.append((machine.gpus[0].memory.reserved, machine.pinned.reserved)),
    )
    return reserved[-count:]


@pytest.mark.parametrize("count", [20, pytest.param(200, marks=pytest.mark.slow)])
def test_reserved_memory_is_flat_over_many_points(gpus, points, count):
    reserved = reserved_at_each_point(gpus(), points, count)
    assert len(reserved) == count and len(set(reserved[2:])) == 1 and all(reserved[-1])


def test_a_stream_for_each_point_is_caught(gpus, points, monkeypatch):
    monkeypatch.setattr(cuda_staging, "stream_for", lambda job, device: torch.cuda.Stream(device))
    reserved = reserved_at_each_point(gpus(), points, 6)
    assert len(set(reserved[2:])) == 4


def test_rgb_reaches_the_colour_metrics_beside_its_yuv(
    gpus, as_on_the_cpu, encode, moving_clip, encoded_clip
):
    gpus()
    files = [
        encode(each, "rgb.mkv", "-frames:v 5 -pix_fmt gbrp -c:v ffv1") for each in (moving_clip, encoded_clip)
    ]
    found = as_on_the_cpu(*files, "psnr,ciede2000", batch_size=2, error=1e-4)
    assert found.settings["ciede2000"]["matrix"] == "rgb"
