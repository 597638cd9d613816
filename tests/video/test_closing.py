"""A program that compares again and again must get its threads and memory back without the collector."""

import gc
import os
import subprocess
import sys
import time
from pathlib import Path

import av
import av.filter
import pytest

import gpuqa
from gpuqa import GpuqaError


@pytest.fixture(scope="module")
def files(encode, moving_clip):
    good = encode(moving_clip, "good.mp4", "-c:v libx264 -coder vlc -qp 10")
    data = good.read_bytes()
    (damaged := good.with_name("damaged.mp4")).write_bytes(data[:40000] + b"\0\1" * 2000 + data[44000:])
    return {
        "good": good,
        "damaged": damaged,
        "small": encode(moving_clip, "small.mkv", "-s 48x32 -c:v libx265"),
    }


def held():
    kinds = av.CodecContext, av.filter.Graph, av.VideoFrame
    return sum(issubclass(type(each), kinds) for each in gc.get_objects())


def threads():
    return len(list(Path("/proc/self/task").iterdir()))


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
@pytest.mark.parametrize(
    ("name", "options", "fails"),
    [
        ("good", {}, False),
        ("good", {"start": 5, "frames": 3}, False),
        ("small", {"frames": 3}, False),
        ("good", {"filter_dist": "scale=48:32", "frames": 3}, False),
        ("good", {"filter_dist": "scale=nonsense"}, True),
        ("good", {"offset": 2}, True),
        ("damaged", {}, True),
        ("damaged", {"filter_dist": "gblur"}, True),
    ],
)
def test_nothing_is_left_to_the_collector(files, name, options, fails):
    errors = []

    def compare():
        try:
            gpuqa.compare(files["good"], files[name], "psnr", device="cpu", threads=3, **options)
        except GpuqaError as error:
            errors.append(error)  # A kept error must not keep the decoders.

    compare()
    gc.collect()
    gc.disable()
    try:
        before = threads(), held()
        for _ in range(3):
            compare()
        for _ in range(100):  # A thread that was joined is listed for a moment more.
            if threads() > before[0]:
                time.sleep(0.01)
        assert threads() <= before[0]
        assert fails or held() == before[1]
    finally:
        gc.enable()
    assert bool(errors) == fails


MANY_CALLS = """
import gc, os, signal, sys
import gpuqa

gc.disable()
for call in range(int(sys.argv[2])):
    gpuqa.compare(sys.argv[1], sys.argv[1], "psnr", device="cpu", frames=4)
    if call in (int(sys.argv[2]) // 5, int(sys.argv[2]) - 1):
        print(len(os.listdir("/proc/self/task")), open("/proc/self/statm").read().split()[1], flush=True)
if not (child := os.fork()):
    signal.alarm(60)
    gc.collect()
    os._exit(0)
sys.exit(os.waitpid(child, 0)[1] != 0)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
@pytest.mark.parametrize("calls", [10, pytest.param(500, marks=pytest.mark.slow)])
def test_a_forked_child_can_collect_after_many_calls(files, calls):
    command = [sys.executable, "-c", MANY_CALLS, files["good"], str(calls)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    early_threads, early_pages, late_threads, late_pages = map(int, done.stdout.split())
    assert late_threads <= early_threads + 2
    assert (late_pages - early_pages) * os.sysconf("SC_PAGE_SIZE") < 30 << 20
