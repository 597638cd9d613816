"""The way of frames to a stand-in GPU: their order, their copies, and the host's waits."""

import gc
import threading
import time
from collections import Counter

import numpy as np
import pytest
import torch

import gpuqa
from gpuqa import GpuqaError
from gpuqa.metrics import MetricSet
from gpuqa.metrics.runtime.pictures import Pictures
from gpuqa.video import open_video, read_batches
from gpuqa.video.staging import cuda as cuda_staging

FRAMES, LUMA_BYTES = 40, 96 * 64


@pytest.fixture
def warm(gpus, moving_clip):
    """A machine whose kernels have had their first check, and whose counts start from there."""
    machine = gpus()
    gpuqa.compare(moving_clip, moving_clip, "psnr", device="cuda", frames=1)
    for count in (machine.gpus[0].work, machine.timeline.waits, machine.pinning_threads):
        count.clear()
    return machine


def uploads(machine):
    return [work.written_bytes for work in machine.gpus[0].work if work.name == "upload"]


@pytest.mark.parametrize(
    ("planes", "frame_bytes"), [("yuv", LUMA_BYTES * 3 // 2), ("y", LUMA_BYTES), ("v", LUMA_BYTES // 4)]
)
def test_copies_and_waits_go_by_batches(warm, as_on_the_cpu, moving_clip, encode, planes, frame_bytes):
    blurred = encode(moving_clip, "blurred.y4m", "-vf boxblur=1")
    as_on_the_cpu(moving_clip, [blurred, blurred], planes=planes, batch_size=8)
    batches, inputs = FRAMES // 8, 3
    assert len(uploads(warm)) == (1 + batches) * inputs * len(planes)  # The first frame goes by itself.
    assert sum(uploads(warm)) == FRAMES * inputs * frame_bytes
    assert warm.pinning_threads.count("gpuqa-decode") == (FRAMES - 1) * inputs * len(planes)
    # Once for each batch beyond those in flight, and at the end for each table of sums.
    assert warm.timeline.waits == {"event": (batches - 2) * inputs, "stream": 2 * len(planes)}
    streams = {
        name: {work.stream for work in warm.gpus[0].work if work.name == name}
        for name in ("upload", "differences_kernel")
    }
    assert [len(each) for each in streams.values()] == [1, 1] and len(set.union(*streams.values())) == 2


def test_a_decoder_pins_all_but_its_head_start(warm, as_on_the_cpu, moving_clip, encoded_clip, monkeypatch):
    monkeypatch.setattr("gpuqa.video.pairing.inputs._HEAD_START_BYTES", 3 * LUMA_BYTES * 3 // 2)
    as_on_the_cpu(moving_clip, encoded_clip, planes="y", batch_size=8)
    assert Counter(warm.pinning_threads)[threading.current_thread().name] <= 1 + 5
    assert sum(uploads(warm)) == 2 * FRAMES * LUMA_BYTES


@pytest.mark.parametrize("options", [{}, {"frames": 11}, {"start": 5}])
def test_an_upload_waits_for_the_copiers(warm, as_on_the_cpu, moving_clip, encode, monkeypatch, options):
    copy, copiers = cuda_staging._copy, set()

    def late_copy(*arguments):
        copiers.add(threading.current_thread())
        time.sleep(0.01)
        copy(*arguments)

    monkeypatch.setattr(cuda_staging, "_copy", late_copy)
    blurred = encode(moving_clip, "blurred.y4m", "-vf boxblur=1")
    as_on_the_cpu(moving_clip, blurred, batch_size=8, threads=8, **options)
    helpers = [thread for thread in copiers if thread.name.startswith("gpuqa-copy")]
    assert helpers and not any(thread.is_alive() for thread in helpers)


def test_one_video_is_uploaded_once(gpus, as_on_the_cpu, encode, moving_clip):
    machine = gpus()
    clip = encode(moving_clip, "large.y4m", "-frames:v 2 -vf scale=224:128,gblur=sigma=20")
    assert as_on_the_cpu(clip, None, "cambi", error=1e-4).results[0].summary["cambi"]["mean"] > 0
    assert uploads(machine).count(224 * 128) == len(machine.pinning_threads) == 2


def test_a_plane_that_was_left_out_cannot_be_read(warm, moving_clip, monkeypatch):
    monkeypatch.setattr(Pictures, "planes_needed", lambda *_: [0])
    with pytest.raises(GpuqaError, match="differences on triton failed"):
        gpuqa.compare(moving_clip, moving_clip, "psnr", device="cuda")


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ("", {"threads": 1}),
        ("", {"every": 7}),
        ("-vf trim=start_frame=3", {"offset": 3, "start": 5}),
        ("-r 10", {"pair": "time"}),
        ("-r 60", {"pair": "time"}),
        ("-pix_fmt yuv422p10le -s 64x48", {"frames": 9}),
    ],
)
def test_any_pairing_gives_the_scores_of_the_cpu(
    gpus, as_on_the_cpu, encode, moving_clip, encoded_clip, arguments, options
):
    gpus()
    other = encode(moving_clip, "other.mkv", f"-c:v libx264 {arguments}")
    as_on_the_cpu(moving_clip, [other, encoded_clip], batch_size=6, planes="yu", shortest=True, **options)


@pytest.mark.parametrize("arguments", ["-s 64x44", "-s 64x44 -pix_fmt yuv420p10le"])
def test_a_rung_is_uploaded_as_it_is_stored_and_no_pixel_comes_back(
    gpus, as_on_the_cpu, encode, moving_clip, arguments
):
    machine, rung = gpus(), encode(moving_clip, "rung.mp4", f"-frames:v 8 {arguments}")
    how = {"frames": 8, "planes": "y", "stretch": True}
    as_on_the_cpu(moving_clip, rung, **how)  # The kernels' first check downloads its own small pictures.
    work = machine.gpus[0].work
    work.clear()
    gpuqa.compare(moving_clip, rung, "psnr", device="cuda", **how)
    rung_bytes = 64 * 44 * (1 + ("10le" in arguments))
    pictures = [size for size in uploads(machine) if size % rung_bytes == 0 or size % LUMA_BYTES == 0]
    assert sum(pictures) == 8 * (LUMA_BYTES + rung_bytes)
    assert len(uploads(machine)) == len(pictures) + 2  # The scaler's two filters.
    assert [step.name for step in work].count("scale_kernel") == 1
    assert [step.name for step in work].count("download") == 1  # The table of sums.


@pytest.mark.parametrize("where", ["cuda", "cpu"])
def test_pushed_batches_are_converted_and_scored_on_the_gpu(gpus, encode, moving_clip, where):
    gpus()
    rung = encode(moving_clip, "rung.mp4", "-s 72x48")
    with open_video(moving_clip) as ref, open_video(rung) as dist, MetricSet("psnr", planes="y") as metrics:
        for pair in zip(*(read_batches(video, where, 3, frames=6) for video in (ref, dist)), strict=True):
            metrics.update(*pair)
        found = metrics.finish()["psnr_y"]
    expected = gpuqa.compare(moving_clip, rung, "psnr", frames=6, device="cpu").results[0].per_frame["psnr_y"]
    assert (metrics.device, metrics.backends, found.tolist()) == (
        "cuda:0",
        {"psnr": "triton"},
        expected.tolist(),
    )


def test_frames_that_are_passed_over_take_no_pinned_memory(warm, moving_clip):
    gpuqa.compare(moving_clip, moving_clip, "psnr", device="cuda", planes="y", every=10)
    assert len(warm.pinning_threads) == 2 * FRAMES // 10


def test_batches_that_are_kept_stay_whole(gpus, moving_clip):
    gpus()
    with open_video(moving_clip) as first, open_video(moving_clip) as second:
        kept, (whole,) = list(read_batches(first, "cuda", 3)), read_batches(second, "cpu", FRAMES)
    for at, plane in enumerate(whole.planes):
        np.testing.assert_array_equal(torch.cat([batch.planes[at] for batch in kept]).cpu(), plane)


def test_memory_does_not_grow_with_the_length(warm, moving_clip):
    before = warm.pinned.reserved, warm.gpus[0].memory.reserved
    gpuqa.compare(moving_clip, moving_clip, "psnr", device="cuda", planes="y", batch_size=2)
    batch_bytes, table_bytes = 2 * 2 * LUMA_BYTES, 4096 * 5 * 8
    assert warm.pinned.reserved - before[0] <= 5 * batch_bytes
    assert warm.gpus[0].memory.reserved - before[1] < 4 * batch_bytes + table_bytes


@pytest.mark.parametrize(
    "options", [{}, {"frames": 5}, {"start": 3, "frames": 5}, {"every": 9}, {"pair": "time", "frames": 5}]
)
@pytest.mark.parametrize("threads", [1, 2])
def test_no_buffer_waits_for_the_garbage_collector(warm, moving_clip, encoded_clip, options, threads):
    gc.collect()
    gc.disable()
    try:
        gpuqa.compare(
            moving_clip, encoded_clip, "psnr", device="cuda", planes="y", threads=threads, **options
        )
        assert (warm.pinned.allocated, warm.gpus[0].memory.allocated) == (0, 0)
    finally:
        gc.enable()


def reuse_one_buffer(pinner):
    vars(pinner).update({"_buffer": {}, **vars(pinner), "_filled": 0})


@pytest.mark.parametrize(
    ("target", "planted"),
    [
        ("tests.standins.cuda.streams.Stream.wait_stream", lambda *_: None),
        ("tests.standins.cuda.tensors.DeviceTensor.record_stream", lambda *_: None),
        ("gpuqa.video.staging.cuda._Pinner.let_go", reuse_one_buffer),
    ],
)
def test_a_planted_race_is_caught(warm, moving_clip, monkeypatch, target, planted):
    monkeypatch.setattr(target, planted)
    gpuqa.compare(moving_clip, moving_clip, "psnr", device="cuda", planes="y", batch_size=4, threads=1)
    assert warm.timeline.races
    warm.timeline.races.clear()


def test_a_host_that_never_waits_is_caught(warm, moving_clip, monkeypatch):
    monkeypatch.setattr(cuda_staging, "BATCHES_IN_FLIGHT", 1000)
    with pytest.raises(AssertionError):
        test_memory_does_not_grow_with_the_length(warm, moving_clip)


def test_memory_that_cannot_be_pinned_is_one_line(gpus, moving_clip, cli):
    gpus().pinned.total = 1000
    status, _, err = cli("compare", moving_clip, moving_clip, "-m", "psnr", "--device", "cuda")
    assert (status, err.count("\n")) == (2, 1) and "give a smaller --batch-size" in err


def test_colours_are_converted_and_blended_on_the_gpu(gpus, encode, moving_clip):
    gpus()
    tags = "format=yuva420p,colorchannelmixer=aa=0.7,format=yuva420p,setparams=color_trc=linear:colorspace"
    ref, dist = (
        encode(moving_clip, "a.mkv", f"-frames:v 2 -s 32x24 -vf {tags}={matrix} -c:v ffv1")
        for matrix in ("bt709", "smpte170m")
    )
    found, expected = (gpuqa.compare(ref, dist, "psnr,delta_e_itp", device=own) for own in ("cuda", "cpu"))
    assert found.backends == {"psnr": "triton", "delta_e_itp": "triton"}
    assert {"matrix_converted", "alpha_blended"} <= {*found.results[0].note_codes}
    for name, values in expected.results[0].per_frame.items():
        np.testing.assert_allclose(found.results[0].per_frame[name], values, 1e-4)


def test_only_motion_splits_a_batch(gpus, as_on_the_cpu, moving_clip, encoded_clip):
    work, how = gpus().gpus[0].work, {"frames": 8, "batch_size": 4, "planes": "y"}
    as_on_the_cpu(moving_clip, encoded_clip, "psnr,vmaf", **how)
    work.clear()
    gpuqa.compare(moving_clip, encoded_clip, "psnr,vmaf", device="cuda", **how)
    launches = Counter(step.name for step in work)
    # The last batch is the one frame after those that are scored, which only motion needs.
    assert (launches["differences_kernel"], launches["vif_kernel"], launches["motion_kernel"]) == (
        2,
        2 * 4,
        5,
    )


def test_a_sample_above_the_peak_ends_a_long_video_early(gpus):
    gpus()
    planes, pushed = (np.zeros((16, 16), np.uint16),), 0
    video = gpuqa.video.VideoFormat(16, 16, "grey", 10)
    with (
        MetricSet("psnr", video, device="cuda", batch_size=20) as metrics,
        pytest.raises(GpuqaError) as raised,
    ):
        for pushed in range(1000):
            metrics.update(planes, (planes[0] + 1024 * (pushed == 70),))
    assert (raised.value.message.code, raised.value.message.arguments["frame"], pushed) == (
        "above_peak",
        70,
        99,
    )
