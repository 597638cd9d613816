"""Inputs that are rewritten, replaced or truncated while they are read."""

import os
import shutil
import signal
import subprocess
import sys

import pytest

from gpuqa import GpuqaError
from gpuqa.video import open_video


def rewrite(path):
    with path.open("r+b") as file:
        file.seek(-20, os.SEEK_END)
        file.write(b"\x55" * 10)


def replace(path):
    shutil.copy2(path, copy := path.with_name("new"))
    copy.replace(path)


def truncate(path):
    os.truncate(path, 100)


@pytest.mark.parametrize("change", [rewrite, replace, truncate, os.unlink])
@pytest.mark.parametrize("name", ["a.y4m", "a_96x64.yuv", "a.mp4", "a.264", "f%02d.png"])
def test_a_change_is_refused(encode, moving_clip, name, change):
    path = encode(moving_clip, name, "-frames:v 12")
    file = max(path.parent.iterdir())
    os.utime(file, (0, 0))  # The file system's clock is coarse.
    with pytest.raises(GpuqaError, match=f"{file.name}: the file changed"), open_video(path) as video:
        for frame in video.frames():
            if frame.index == 2:
                change(file)


def test_a_new_link_or_new_permissions_are_no_change(encode, moving_clip):
    with open_video(path := encode(moving_clip, "a.y4m")) as video:
        path.chmod(0o400)
        path.with_name("link").hardlink_to(path)
        assert len(list(video.frames())) == 40


def python(code, *arguments):
    return subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, timeout=300
    )


TRUNCATE_UNDER_THE_KERNELS = """
import os, sys
import gpuqa
from gpuqa.video.reading.uncompressed import MappedVideo

frames = MappedVideo.frames

def then_truncate(self, wanted=None):
    yield from frames(self, wanted)
    os.truncate(sys.argv[2], 0)

MappedVideo.frames = then_truncate
try:
    gpuqa.compare(sys.argv[1], sys.argv[2], "psnr", device="cpu", batch_size=64)
except gpuqa.GpuqaError as error:
    print(error)
"""


def test_frames_that_are_mapped_but_not_yet_scored_may_vanish(encode, moving_clip):
    done = python(TRUNCATE_UNDER_THE_KERNELS, moving_clip, encode(moving_clip, "a.y4m"))
    assert (done.returncode, done.stderr) == (0, "")
    assert "a.y4m: the file changed" in done.stdout


SOMEONE_ELSE_S_MAP = """
import mmap, sys, tempfile
from gpuqa.video import open_video

with open_video(sys.argv[1]), open_video(sys.argv[1]), tempfile.TemporaryFile() as file:
    file.truncate(9000)
    other = mmap.mmap(file.fileno(), 0)
    file.truncate(0)
    other[5000]
"""


def test_a_fault_in_another_map_still_ends_the_process(moving_clip):
    assert python(SOMEONE_ELSE_S_MAP, moving_clip).returncode == -signal.SIGBUS
