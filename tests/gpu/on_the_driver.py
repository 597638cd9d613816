"""PyAV's real FFmpeg on stand-in driver libraries. `test_nvdec.py` runs these in a process that has them."""

import ctypes
import gc
import itertools
import json
import os
from collections import Counter

import pytest
import torch
import triton

import gpuqa
from gpuqa.core import core_count
from gpuqa.devices import readiness
from gpuqa.scoring import selftest
from gpuqa.video.reading import compressed
from gpuqa.video.reading.surface import SurfacePlane
from tests.standins.nvdec import Driver

H264 = "-c:v libx264 -crf 20"
AV1 = "-c:v libaom-av1 -cpu-used 8 -lag-in-frames 0"


@pytest.fixture
def machine(gpus):
    return gpus(1 << 30, 1 << 30)


@pytest.fixture
def driver(machine, monkeypatch):
    driver = Driver(machine, monkeypatch)
    yield driver
    gc.collect()
    driver.unload()
    assert driver.errors == [] and not machine.gpus[0].has_context


@pytest.fixture
def stream(driver, encode, moving_clip):
    return lambda arguments=H264, name="clip.mp4": driver.learn(encode(moving_clip, name, arguments))


@pytest.fixture
def notes_on_nvdec(driver, as_on_the_cpu, moving_clip):
    def compare(dist, ref=moving_clip, **options):
        return as_on_the_cpu(ref, dist, device="cuda:1", nvdec=True, **options).results[0].notes

    return compare


def work_of(machine):
    return Counter(work.name for work in machine.gpus[1].work)


@pytest.fixture
def threads_on_the_cpu(monkeypatch):
    """Of each software decoder that reads a whole stream for a GPU."""
    counts, restart = [], compressed.CompressedVideo._restart

    def watched(video):
        decoder = restart(video)
        if video._surfaces or any(note.code == "nvdec_unused" for note in video.notes):
            counts.extend([] if decoder._context.is_hwaccel else [decoder._context.thread_count])
        return decoder

    monkeypatch.setattr(compressed.CompressedVideo, "_restart", watched)
    return counts


def test_one_copy_and_no_wait_for_a_frame(machine, driver, stream, notes_on_nvdec):
    ref, dist, gpu = stream(), stream("-c:v libx264 -crf 30"), machine.gpus[1]
    notes_on_nvdec(dist, ref, frames=1)
    for count in (gpu.work, machine.timeline.waits, driver.calls):
        count.clear()
    assert notes_on_nvdec(dist, ref, batch_size=8) == []
    frames, batches, first_frames = 2 * 40, 2 * 5, 2 * 3  # The planes of each first frame are checked.
    work = work_of(machine)
    assert driver.calls["cuvidMapVideoFrame64"] >= frames
    assert (work["upload"], work["stack"]) == (0, 3 * batches + first_frames + 1)
    thumbnails = 2 * frames * 21 * 3 * 48  # Each is copied out, and then all are stacked for one download.
    moved = sum(each.written_bytes for each in gpu.work if each.name in ("stack", "clone", "copy_"))
    assert moved == (frames + 2) * 96 * 64 * 3 // 2 + thumbnails
    assert machine.timeline.waits == {"device": 4, "event": batches - 4, "stream": first_frames + 1 + 3}
    assert not [name for name in driver.calls if "Synchronize" in name]
    streams = {
        name: {each.stream for each in gpu.work if each.name == name}
        for name in ("stack", "differences_kernel")
    }
    assert (
        streams["stack"] == {gpu.default_stream} and gpu.default_stream not in streams["differences_kernel"]
    )


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ("-c:v libx265 -pix_fmt yuv420p10le -x265-params log-level=none", {}),
        ("-c:v libx265 -pix_fmt yuv420p12le -x265-params log-level=none", {"threads": 1}),
        (AV1, {}),
        (f"{AV1} -pix_fmt yuv420p10le", {}),
        (f"{H264} -g 4", {"every": 13}),
        (f"{H264} -s 64x48", {}),
        (H264, {"filter_ref": "hflip", "filter_dist": "hflip"}),
    ],
)
def test_the_scores_are_those_of_the_cpu(driver, stream, notes_on_nvdec, arguments, options):
    assert not [note for note in notes_on_nvdec(stream(arguments), frames=3, **options) if "CPU" in note]
    assert driver.calls["cuvidMapVideoFrame64"] > 3


@pytest.mark.parametrize("crop", ["crop_top=8:crop_bottom=4", "crop_left=6:crop_right=2:crop_top=2"])
def test_a_crop_on_any_side_is_applied(machine, stream, notes_on_nvdec, crop):
    ref, dist = (
        stream(f"-c:v libx264 -crf {crf} -bsf:v h264_metadata={crop}", "clip.264") for crf in (10, 30)
    )
    assert not [note for note in notes_on_nvdec(dist, ref, frames=4) if "CPU" in note]
    assert machine.pinning_threads == []


def test_inputs_that_are_out_of_step_are_found_as_on_the_cpu(stream, notes_on_nvdec, moving_clip):
    late = stream(
        "-c:v libx265 -pix_fmt yuv420p10le -x265-params log-level=none -vf trim=start_frame=2,setpts=N/25/TB"
    )
    notes = notes_on_nvdec(late, shortest=True, planes="y", offset=0)
    assert (
        notes
        == gpuqa.compare(moving_clip, late, "psnr", shortest=True, offset=0, device="cpu").results[0].notes
    )
    assert notes[-1].arguments["shift"] == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (f"{H264} -pix_fmt yuv422p", "only 4:2:0"),
        (f"{H264} -pix_fmt yuv444p", "only 4:2:0"),
        ("-c:v libvpx-vp9 -s 95x63", "of even size"),
        (f"{H264} -pix_fmt yuv420p10le", "does not offer"),
        (f"{AV1} -pix_fmt yuv420p10le", "does not offer"),
        ("-c:v ffv1", "does not offer"),
    ],
)
def test_the_cpu_decodes_the_rest_on_many_threads(
    driver, encode, moving_clip, notes_on_nvdec, threads_on_the_cpu, arguments, cause
):
    driver.has_profile = lambda bits: bits == 8
    clip = encode(moving_clip, "clip.mkv", f"{arguments} -frames:v 3")
    (note,) = notes_on_nvdec(clip, clip, planes="y", threads=3)
    assert cause in note and note.endswith("so the CPU decodes it")
    assert threads_on_the_cpu == [min(3, core_count()) if AV1 in arguments else 3] * 2


def test_the_result_says_which_decoder_ran(driver, stream, moving_clip):
    driver.has_profile = lambda bits: bits == 8
    files = [stream(), stream(f"{H264} -pix_fmt yuv420p10le"), moving_clip]
    found = gpuqa.compare(moving_clip, files, "psnr", planes="y", frames=2, device="cuda:1", nvdec=True)
    assert [each["distorted"]["decoded_on"] for each in found.to_dict()["results"]] == ["nvdec", "cpu", "cpu"]


def test_a_first_frame_that_differs_from_the_cpu_s_is_noticed(driver, stream, notes_on_nvdec):
    def one_sample_off(surface):
        surface = surface.copy()
        surface[-1, 5] ^= 1
        return surface

    driver.change = one_sample_off
    assert "different samples from the CPU" in notes_on_nvdec(stream(), frames=4)[0]


def test_the_cpu_takes_over_when_nvdec_fails_midway(driver, stream, notes_on_nvdec, threads_on_the_cpu):
    pictures = itertools.count()
    driver.change = lambda surface: surface if next(pictures) < 20 else None
    (note,) = notes_on_nvdec(stream(), batch_size=7, planes="y", threads=3)
    assert "so the CPU decodes it from frame 1" in note and threads_on_the_cpu == [3]


def test_the_cpu_takes_over_when_the_crop_changes(stream, notes_on_nvdec, tmp_path):
    """The surfaces keep their size, and only the top of them is no longer cropped."""
    crops = "crop_top=8:crop_bottom=8", "crop_bottom=8"
    parts = (
        stream(f"-c:v libx264 -crf 20 -frames:v 6 -bsf:v h264_metadata={crop}", "part.264") for crop in crops
    )
    (tmp_path / "joined.264").write_bytes(b"".join(part.read_bytes() for part in parts))
    notes = notes_on_nvdec(
        tmp_path / "joined.264", stream(f"{H264} -s 96x48 -frames:v 12"), planes="y", offset=0
    )
    assert any("changes its format in mid-stream, so the CPU decodes it from frame" in note for note in notes)


def test_without_triton_the_gpu_decodes_and_the_cpu_scores(machine, stream, moving_clip, monkeypatch):
    monkeypatch.setattr("gpuqa.devices.choice.why_no_triton", lambda: "it is missing")
    torch.cuda.set_device(1)
    with pytest.warns(RuntimeWarning, match="it is missing"):
        found = gpuqa.compare(moving_clip, clip := stream(), "psnr", nvdec=True)
    assert found.device == "cpu" and work_of(machine)["download"] > 40
    assert (
        found.results[0].summary == gpuqa.compare(moving_clip, clip, "psnr", device="cpu").results[0].summary
    )


def test_reading_a_surface_on_the_scoring_stream_is_caught(machine, stream, notes_on_nvdec, monkeypatch):
    monkeypatch.setattr(SurfacePlane, "stream", property(lambda plane: machine.current_stream(1)))
    notes_on_nvdec(stream(), planes="y", frames=8)
    assert machine.timeline.races
    machine.timeline.races.clear()


def test_a_decoder_on_a_context_that_torch_has_not_started_is_caught(stream, notes_on_nvdec, monkeypatch):
    monkeypatch.setattr("torch.cuda.synchronize", lambda device: None)
    assert "so the CPU decodes it" in notes_on_nvdec(stream(), frames=2)[0]


def test_the_real_triton_without_a_compiler_says_what_to_install(driver, monkeypatch, tmp_path):
    monkeypatch.setattr(triton.runtime.driver, "_active", None)
    monkeypatch.delenv("CC", raising=False)
    for name in ("PATH", "TRITON_CACHE_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    assert "Failed to find C compiler" in readiness.why_no_triton()


@pytest.fixture
def report(driver, cli, monkeypatch, tmp_path):
    """Run `selftest` on the second GPU, with a driver that knows its clip."""
    encode, program = selftest._encode, tmp_path / "nvidia-smi"
    program.write_text("#!/bin/sh\necho 580.65.06\necho 580.65.06\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(selftest, "_encode", lambda path, *rest: (encode(path, *rest), driver.learn(path)))
    monkeypatch.setattr(selftest, "_MOST_FRAMES", 6)
    monkeypatch.setattr("gpuqa.metrics.runtime.selftest._SAMPLES_IN_A_TIMED_BATCH", 1)
    monkeypatch.setattr("gpuqa.metrics.runtime.selftest.CONTENTS", ["similar"])

    def run():
        status, out, _ = cli("selftest", "-m", "psnr", "--device", "cuda:1", "--size", "96x64", "--json", "-")
        return status, json.loads(out)

    return run


def test_selftest_tells_all_about_a_gpu(report):
    status, found = report()
    assert status == 0, json.dumps(found)
    assert [found["machine"][key] for key in ("driver", "cuda:1", "cuda:1 capability", "cuda:1 memory")] == [
        "580.65.06", "Stand-in GPU", "8.9", "1.0 GiB",
    ]  # fmt: skip
    assert [(row["backend"], row["cases"] > 0, row["planes_per_second"] > 0) for row in found["kernels"]] == [
        ("torch", True, True), ("triton", True, True),
    ]  # fmt: skip
    assert [row["gigabytes_per_second"] > 0 for row in found["uploads"]] == [True]
    whole = found["end_to_end"]
    assert [(row["device"], row["input"], row["nvdec"]) for row in whole] == [
        ("cpu", "y4m", False), ("cuda:1", "y4m", False),
        ("cpu", "h264", False), ("cuda:1", "h264", False), ("cuda:1", "h264", True),
    ]  # fmt: skip
    assert all(row["frames_per_second"] > 0 and not row["notes"] for row in whole)


@pytest.fixture
def no_libnvcuvid(monkeypatch):
    """As in most containers. The library that is already loaded cannot be taken away."""
    load = ctypes.CDLL
    monkeypatch.setattr(
        ctypes, "CDLL", lambda name, **named: load(name.replace("nvcuvid", "absent"), **named)
    )


def test_a_missing_driver_library_is_named_once_and_no_file_is_blamed(stream, notes_on_nvdec, no_libnvcuvid):
    (note,) = notes_on_nvdec(stream(), stream(), frames=2)
    assert "libnvcuvid.so.1" in note and "NVIDIA_DRIVER_CAPABILITIES" in note and "clip.mp4" not in note


def test_selftest_does_not_time_the_cpu_s_decoder_as_nvdec(report, no_libnvcuvid):
    row = report()[1]["end_to_end"][-1]
    assert row["nvdec"] and row["frames_per_second"] is None and "libnvcuvid.so.1" in row["notes"][0]


def test_selftest_finds_a_decoder_that_goes_wrong_after_its_first_frame(driver, report):
    seen = []
    driver.change = lambda surface: seen.append(surface) or (surface if surface is seen[0] else surface // 2)
    status, found = report()
    assert status == 1 and [bool(row["fault"]) for row in found["end_to_end"]] == [False] * 4 + [True]
    assert "where the CPU gives" in found["end_to_end"][-1]["fault"]
