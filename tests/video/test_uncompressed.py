import os
import subprocess
import sys
import threading
from fractions import Fraction

import numpy as np
import pytest

from gpuqa import GpuqaError
from gpuqa.video import count_frames, open_video
from gpuqa.video.reading import uncompressed
from gpuqa.video.reading.raw_names import raw_layout
from tests.refusals import refused


@pytest.mark.parametrize(
    ("name", "size", "pix_fmt", "fps"),
    [
        ("foreman_cif.yuv", (352, 288), "yuv420p", None),
        ("akiyo_QCIF_15fps.yuv", (176, 144), "yuv420p", 15),
        ("crew_4cif.yuv", (704, 576), "yuv420p", None),
        ("pacific_1080p.yuv", (1920, 1080), "yuv420p", None),
        ("park_joy_1080p50.yuv", (1920, 1080), "yuv420p", 50),
        ("ducks_720p_422.yuv", (1280, 720), "yuv422p", None),
        ("BasketballDrive_1920x1080_50.yuv", (1920, 1080), "yuv420p", 50),
        ("Tango2_3840x2160_60fps_10bit_420.yuv", (3840, 2160), "yuv420p10le", 60),
        ("Beauty_1920x1080_120fps_420_8bit_YUV.yuv", (1920, 1080), "yuv420p", 120),
        ("a_640x360_29.97fps_yuv444p12le.yuv", (640, 360), "yuv444p12le", Fraction(30000, 1001)),
        ("a_640x360_yuv420p10.yuv", (640, 360), "yuv420p10le", None),
        ("a_640x360_422p10.yuv", (640, 360), "yuv422p10le", None),
        ("a_640x360_10b.yuv", (640, 360), "yuv420p10le", None),
        ("a_640x360_29_97fps_yuv420p_10le.yuv", (640, 360), "yuv420p10le", Fraction(30000, 1001)),
        ("a_1080p2398_10bit422.yuv", (1920, 1080), "yuv422p10le", Fraction(24000, 1001)),
        ("a_cif_crf23x264.yuv", (352, 288), "yuv420p", None),
        ("Desk_176x144_60p_8b444_rec.yuv", (176, 144), "yuv444p", 60),
        ("MissionControlClip3_1920x1080_60p_10b444.yuv", (1920, 1080), "yuv444p10le", 60),
        ("Market3_1920x1080p_50_10b_pq_709_ct2020_420.yuv", (1920, 1080), "yuv420p10le", 50),
        ("CatRobot_3840x2160p_60_10_709_420.yuv", (3840, 2160), "yuv420p10le", 60),
        ("sc_map_1280x720_60_8bit_rgb.yuv", (1280, 720), "gbrp", 60),
        ("a_24p_640x360_4228bit.yuv", (640, 360), "yuv422p", 24),
        ("aspen_1080p_60f.yuv", (1920, 1080), "yuv420p", None),
        ("a_640x360.nv12", (640, 360), "nv12", None),
        ("a_640x360_YV12.yuv", (640, 360), "yv12", None),
        ("gray_wall_640x360_qp27.yuv", (640, 360), "yuv420p", None),
        ("a_640x360_400.yuv", (640, 360), "yuv420p", None),  # Far more often a bitrate than 4:0:0.
    ],
)
def test_layout_from_the_name(name, size, pix_fmt, fps):
    layout = raw_layout(f"folder_176x144/{name}", None, None, None)
    assert ((layout.width, layout.height), layout.pix_fmt, layout.fps) == (size, pix_fmt, fps)
    assert layout.note(name).arguments["named"].startswith("{}x{}".format(*size))


def test_options_override_the_name():
    layout = raw_layout("a_640x360_10bit_30fps.yuv", "320x180", "yuv444p", "50")
    assert (layout.width, layout.pix_fmt, layout.fps, layout.note("a")) == (320, "yuv444p", 50, None)


@pytest.mark.parametrize("name", ["clip.yuv", "a_1920x1080_to_1280x720.yuv"])
def test_a_name_with_no_size_or_two_is_refused(name):
    with refused("no_raw_size", "--size"):
        raw_layout(name, None, None, None)


def test_yv12_has_v_before_u(encode, moving_clip, identical):
    swapped = encode(moving_clip, "swapped_96x64.yuv", "-vf swapuv")
    identical(moving_clip, swapped, pix_fmt="yv12")


def test_eight_bit_data_read_as_ten_is_refused(encode, moving_clip):
    with refused("above_peak", "--pix-fmt", bits=10):
        open_video(encode(moving_clip, "clip_96x64_10bit.yuv"))


@pytest.mark.parametrize("pix_fmt", ["yuv411p", "yuv422p10le", "yuv444p16le", "yuva444p", "gray", "gray12le"])
def test_y4m_is_read_as_ffmpeg_reads_it(encode, ffmpeg, moving_clip, samples, monkeypatch, pix_fmt):
    monkeypatch.setattr(uncompressed, "_WINDOW_BYTES", 50_000)
    path = encode(moving_clip, "clip.y4m", f"-vf scale=52:33 -pix_fmt {pix_fmt} -strict -1")
    expected = ffmpeg("-i", path, "-f", "rawvideo", "-pix_fmt", pix_fmt.replace("yuva", "yuv"), "-")
    assert samples(path).tobytes() == expected


def test_y4m_frame_parameters_are_skipped(moving_clip, identical, tmp_path):
    path = tmp_path / "named.yuv"  # The content decides, not the suffix.
    path.write_bytes(moving_clip.read_bytes().replace(b"FRAME\n", b"FRAME Ip Xnote\n", 7))
    assert identical(moving_clip, path).frames == 40


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-10], "cut off within frame 39"),
        (lambda data: data.replace(b"W96", b"W98"), "frame 1 does not begin with FRAME"),
        (lambda data: b"XRAME\n".join(data.rsplit(b"FRAME\n", 1)), "frame 39 does not begin with FRAME"),
        (lambda data: data.replace(b"W96 ", b""), "no width and height"),
        (lambda data: data.replace(b"W96", b"W999999"), "outside the limits"),
        (lambda data: data.replace(b"C420", b"C555"), "colour space"),
        (lambda data: data.partition(b"FRAME")[0], "no whole frame"),
    ],
)
def test_damaged_y4m_is_refused(moving_clip, tmp_path, damage, cause):
    path = tmp_path / "bad.y4m"
    path.write_bytes(damage(moving_clip.read_bytes()))
    with pytest.raises(GpuqaError, match=rf"bad\.y4m: .*{cause}"):
        count_frames(path)


@pytest.fixture
def pipe(tmp_path):
    """A named pipe that carries these bytes."""

    def make(data):
        path = tmp_path / "pipe"
        os.mkfifo(path)
        threading.Thread(target=path.write_bytes, args=(data,), daemon=True).start()
        return path

    return make


def test_raw_video_from_a_pipe(encode, moving_clip, samples, pipe):
    data = encode(moving_clip, "clip.yuv").read_bytes()
    np.testing.assert_array_equal(samples(pipe(data), size="96x64"), np.frombuffer(data, np.uint8))


def test_a_pipe_that_breaks_off_is_refused(moving_clip, psnr, pipe):
    with refused("damaged", r"\b39\b"):
        psnr(moving_clip, pipe(moving_clip.read_bytes()[:-100]), shortest=True)


def test_y4m_on_standard_input(moving_clip):
    command = [sys.executable, "-m", "gpuqa", "compare", moving_clip, "-", "-m", "psnr", "--csv", "-"]
    done = subprocess.run(command, input=moving_clip.read_bytes(), capture_output=True, check=True)
    assert [line.split(",")[2] for line in done.stdout.decode().splitlines()] == ["psnr_y", *["100.0"] * 40]


@pytest.mark.parametrize("name", ["a_96x64.yuv", "a_96x64_yuv420p.yuv", "a_96x64.yuv420{}le.yuv"])
@pytest.mark.parametrize("bits", [10, 12])
def test_the_samples_settle_a_depth_that_the_name_does_not(encode, moving_clip, identical, name, bits):
    deep = encode(moving_clip, "deep.y4m", f"-pix_fmt yuv420p{bits}le -vf noise=alls=3 -strict -1")
    raw = encode(deep, name.format(bits))
    assert str(bits) in identical(deep, raw).notes[0].removeprefix(str(raw))


def test_a_depth_that_the_samples_speak_against_is_refused_or_noted(encode, moving_clip, psnr):
    for pix_fmt in ("p010le", "yuv420p16le"):
        with refused("wrong_raw_format", "--pix-fmt"):
            psnr(moving_clip, encode(moving_clip, "a_96x64.yuv", f"-pix_fmt {pix_fmt}"))
    raw = encode(moving_clip, "a_96x64.yuv", "-pix_fmt yuv420p10le")
    assert "doubtful_depth" in psnr(raw, raw, pix_fmt="yuv420p").note_codes
    assert "doubtful_depth" in psnr(raw, raw, pix_fmt="yuv420p12le").note_codes


def test_a_depth_from_the_name_that_the_samples_speak_against_is_refused(encode, moving_clip, pipe):
    raw = encode(moving_clip, "a_96x64_12bit.yuv", "-pix_fmt yuv420p10le")
    for path in (raw, pipe(raw.read_bytes()[:30000])):
        with refused("wrong_raw_format", "--pix-fmt"):
            open_video(path, size="96x64")


@pytest.fixture(scope="module")
def footage(encode, clips):
    return encode(clips / "carphone_pristine.mp4", "car.y4m", "-frames:v 12")


@pytest.mark.parametrize("frames", [3, 12])
@pytest.mark.parametrize("pix_fmt", ["yuv444p", "yuv422p", "yuv444p10le", "gray", "nv12", "uyvy422", "rgb24"])
def test_a_guessed_layout_is_checked_against_the_samples(encode, footage, pix_fmt, frames):
    raw = encode(footage, "a_176x144.yuv", f"-frames:v {frames} -pix_fmt {pix_fmt}")
    with refused("wrong_raw_format", "--pix-fmt") as error:
        open_video(raw)
    assert f"look like {pix_fmt}," in str(error.value) or not pix_fmt.startswith(("yuv", "nv"))
    assert count_frames(raw, pix_fmt=pix_fmt) == frames


@pytest.mark.parametrize(
    "chain",
    ["null", "hue=s=0", "noise=alls=100:allf=t", "tinterlace=4", "tpad=start=8", "negate=enable=mod(n\\,2)"],
)
def test_ordinary_raw_video_passes_that_check(encode, footage, chain):
    assert count_frames(encode(footage, "a_176x144.yuv", f"-vf loop=1:12,{chain} -frames:v 12")) == 12
