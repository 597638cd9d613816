"""A decoder that the command starts early changes no result."""

import subprocess
import sys
import threading
from dataclasses import replace

import pytest

from gpuqa.video import open_video
from gpuqa.video.reading import head_start as module
from gpuqa.video.reading.head_start import head_start
from tests.refusals import refused


def facts(result):
    per_frame = {name: list(values) for name, values in result.per_frame.items()}
    return vars(replace(result, per_frame=per_frame, frame_types=result.frame_types[: result.frames]))


def wait_for_the_head_start():
    for thread in threading.enumerate():
        if thread.name == "gpuqa-head-start":
            thread.join()


@pytest.mark.parametrize("frames", [None, 3])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [("a.mp4", ""), ("b.264", "-frames:v 5"), ("c.ts", "-c:v libx265"), ("d.webm", "-c:v libvpx")],
)
def test_the_result_is_the_same(encode, moving_clip, psnr, monkeypatch, name, arguments, frames):
    path = encode(moving_clip, name, arguments)
    expected = psnr(moving_clip, path, shortest=True, frames=frames)
    take, taken = module.take, []
    monkeypatch.setattr(module, "take", lambda *given: taken.append(take(*given)) or taken[-1])
    with head_start([str(moving_clip), str(path)], None, frames):
        wait_for_the_head_start()
        assert facts(psnr(moving_clip, path, shortest=True, frames=frames)) == facts(expected)
    assert taken[0] is not None


@pytest.mark.parametrize("name", ["a.mp4", "b.264", "c.ts", "d.mkv", "e.avi", "f.265"])
def test_the_bitrate_of_the_whole_file_is_found_without_decoding_it(encode, moving_clip, psnr, name):
    codec = "libx265" if name == "f.265" else "libx264"
    path = encode(moving_clip, name, f"-vf loop=2:40 -r 30 -c:v {codec}")
    with open_video(path) as video:
        assert video.bitrate_kbps == pytest.approx(psnr(path, path).bitrate_kbps, rel=0.01)


@pytest.mark.parametrize("share", [0.2, 0.95])
def test_damage_is_reported_whether_it_is_met_early_or_late(encode, moving_clip, psnr, share):
    path = encode(moving_clip, "lost.264", "-qp 10 -slices 4")
    units = path.read_bytes().split(b"\0\0\1")
    del units[int(share * len(units))]
    path.write_bytes(b"\0\0\1".join(units))
    with head_start([str(moving_clip), str(path)], None, None):
        wait_for_the_head_start()
        with refused("damaged", r"lost\.264"):
            psnr(moving_clip, path)


def test_decoding_starts_before_numpy_is_imported(encode, moving_clip):
    code = (
        "import sys, gpuqa.cli.commands.compare as compare, gpuqa.video.reading.head_start as early\n"
        "with compare.head_start(sys.argv[1:], 2, None):\n"
        "    assert next(early.take(sys.argv[1], 2)[1]).width == 96 and 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, encode(moving_clip, "a.mp4")], check=True)
