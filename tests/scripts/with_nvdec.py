"""The check's NVDEC steps. `test_gpu_check.py` runs these in a process that has stand-in driver libraries."""

import gc

import pytest
from gpu_steps import clips, commands, machine, plan, scores

from tests.gpu.test_whole_runs import workers_run_here  # noqa: F401
from tests.standins.nvdec import Driver

PAIR = plan.JOBS["H.264"].clips


@pytest.fixture
def driver(gpus, tiny, monkeypatch):
    driver = Driver(gpus(), monkeypatch)
    list(clips.make_h264(tiny))
    for name in PAIR:
        driver.learn(tiny.path(name))
    monkeypatch.setitem(plan.JOBS, "H.264", plan.JOBS["H.264"]._replace(metrics="psnr"))
    yield driver
    gc.collect()
    driver.unload()


def rows_of(settings):
    return [
        *scores.check_compare(settings, PAIR, "psnr", True),
        *scores.check_batch(settings, PAIR, "psnr", True),
        *commands.time_command(settings, "H.264", "nvdec"),
    ]


def test_nvdec_passes_and_is_timed(driver, tiny):
    assert next(machine.describe(tiny))["why_no_nvdec"] is None
    rows = rows_of(tiny)
    assert [row["status"] for row in rows] == ["ok"] * 3, rows
    assert rows[-1]["frames_per_second"] > 0 and driver.calls["cuvidMapVideoFrame64"]


def test_decoding_on_the_cpu_instead_fails_and_is_not_timed(driver, tiny):
    driver.has_profile = lambda bits: False
    rows = rows_of(tiny)
    assert [("not NVDEC" in row["detail"], "frames_per_second" in row) for row in rows] == [(True, False)] * 3


def test_selftest_does_not_time_the_cpu_s_decoder_as_nvdec(driver):
    import torch

    from gpuqa.scoring import selftest
    from gpuqa.video import VideoFormat

    driver.has_profile = lambda bits: False
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(selftest, "_MOST_FRAMES", 3)
        *others, row = selftest.end_to_end_rows([torch.device("cuda:0")], VideoFormat(96, 64), ["psnr"])
    assert all(each["frames_per_second"] for each in others)
    assert row["nvdec"] and row["frames_per_second"] is None and row["notes"]
