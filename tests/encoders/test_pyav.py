import ctypes
import os
from dataclasses import replace

import av
import pytest

from gpuqa.core.errors import GpuqaError
from gpuqa.encoders import ENCODERS, EncodeSettings, OptionError
from gpuqa.video import VideoFormat

M_PERTURB = -6
QUICK = {
    "libx264": {},
    "libx265": {"preset": "ultrafast"},
    "libvpx-vp9": {"cpu-used": "5"},
    "libsvtav1": {"preset": "10"},
    "mpeg4": {"bf": "2"},
    "mpeg2video": {"bf": "2"},
}


def kbps(packets):
    return sum(map(len, packets)) * 8 / 1000  # The clip lasts a second.


@pytest.fixture
def fill_new_memory():
    """Have the C library fill what it hands out, so that reading unwritten memory shows."""
    mallopt = getattr(ctypes.CDLL(None), "mallopt", lambda *_: None)
    yield lambda byte: mallopt(M_PERTURB, byte)
    mallopt(M_PERTURB, 0)


@pytest.mark.parametrize("name", QUICK)
def test_the_same_settings_give_the_same_stream(name, stream_of, packets, fill_new_memory):
    streams = []
    for byte in (0xFF, 0x01):
        fill_new_memory(byte)
        streams.append(packets(stream_of(ENCODERS.get(name), 150, options=QUICK[name])))
    assert streams[0] == streams[1]
    assert len(streams[0]) == 30


@pytest.mark.skipif(not hasattr(os, "sched_getscheduler"), reason="needs Linux")
def test_svt_av1_leaves_the_caller_s_scheduling_alone(stream_of):
    stream_of(ENCODERS.get("libsvtav1"), 150, options=QUICK["libsvtav1"])
    assert os.sched_getscheduler(0) not in (os.SCHED_FIFO, os.SCHED_RR)


def test_x264_gives_the_same_stream_on_any_processor(stream_of, packets):
    x264 = ENCODERS.get("libx264")
    assert packets(stream_of(x264, 150)) == packets(stream_of(x264, 150, options={"x264-params": "asm=0"}))


@pytest.mark.parametrize("name", QUICK)
def test_two_passes_come_near_the_target(name, stream_of, packets):
    one, two = (packets(stream_of(ENCODERS.get(name), 200, options=QUICK[name], passes=n)) for n in (1, 2))
    assert two != one
    assert kbps(two) == pytest.approx(200, rel=0.25)


@pytest.mark.parametrize("name", QUICK)
def test_a_coarser_constant_quality_takes_fewer_bits(name, stream_of, packets):
    fine, coarse = (packets(stream_of(ENCODERS.get(name), quality=q, options=QUICK[name])) for q in (10, 30))
    assert kbps(coarse) < 0.7 * kbps(fine)


@pytest.fixture
def ffmpeg_mpeg4(ffmpeg, raw_clip, tmp_path):
    def call(*flags):
        common = "-c:v", "mpeg4", "-bf", 2, "-threads", 1, "-passlogfile", tmp_path / "log"
        ffmpeg("-i", raw_clip.path, *common, *flags, tmp_path / "theirs.nut")
        return tmp_path / "theirs.nut"

    return call


@pytest.mark.parametrize("passes", [1, 2])
def test_mpeg_rate_control_is_ffmpegs(passes, stream_of, ffmpeg_mpeg4, pictures):
    ours = stream_of(ENCODERS.get("mpeg4"), 200, options={"bf": "2"}, passes=passes)
    for flags in [[]] if passes == 1 else [["-pass", 1], ["-pass", 2]]:
        theirs = ffmpeg_mpeg4("-b:v", "200k", *flags)
    assert pictures(ours) == pictures(theirs)


def test_mpeg_constant_quality_is_close_to_ffmpegs(stream_of, ffmpeg_mpeg4, packets):
    ours = stream_of(ENCODERS.get("mpeg4"), quality=9, options={"bf": "2"})
    assert kbps(packets(ours)) == pytest.approx(kbps(packets(ffmpeg_mpeg4("-q:v", 9))), rel=0.02)


def test_options_reach_the_library_with_the_rate_filled_in(stream_of):
    options = {"preset": "fast", "x264-params": "me=umh:vbv-maxrate={bitrate}:vbv-bufsize=300"}
    stream = stream_of(ENCODERS.get("libx264"), 150, options=options).read_bytes()
    for said in (
        b"me=umh",
        b"subme=6",
        b"threads=1 ",
        b"sliced_threads=0",
        b"bitrate=150",
        b"vbv_maxrate=150",
    ):
        assert said in stream


def test_the_encoder_chooses_frame_types(stream_of):
    with av.open(str(stream_of(ENCODERS.get("libx264"), 150))) as container:
        assert sum(frame.key_frame for frame in container.decode(video=0)) == 1


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("libx264", {"x264-params": "mee=hex"}, "mee = hex"),
        ("libx264", {"x264-params": "me=hexx"}, "me = hexx"),
        ("libx264", {"x264-params": "no-cabac:me=dia"}, "no-cabac"),
        ("libx264", {"x264-params": "partitions=p8x9"}, "p8x9"),
        ("libx264", {"x264opts": "mee=hex"}, "mee"),
        ("libx264", {"prest": "fast"}, "did you mean 'preset'"),
        ("libx264", {"preset": "fastest"}, "fastest"),
        ("libx264", {"ar": "48000"}, "no option 'ar'"),
        ("libx264", {"crf": "23"}, "overrule"),
        ("libx264", {"x264-params": "bitrate=50"}, "overrule"),
        ("libx264", {"maxrate": "{bitrat}k"}, "did you mean 'bitrate'"),
        ("libx265", {"x265-params": "mee=hex"}, "Unknown option: mee"),
        ("libx265", {"x265-params": "me=foo"}, "Invalid value for me"),
        ("libsvtav1", {"svtav1-params": "tun=0"}, "tun"),
        ("libvpx-vp9", {"cpu-used": "44"}, "out of range"),
        ("mpeg4", {"preset": "fast"}, "no option 'preset'"),
    ],
)
def test_an_option_that_was_not_taken_is_an_error(name, options, said, raw_clip):
    for _ in range(2):  # PyAV drops a message that repeats the one before.
        with pytest.raises(OptionError, match=said):
            ENCODERS.get(name).check(raw_clip.format, raw_clip.fps, EncodeSettings(100, options=options))


@pytest.mark.parametrize(
    ("name", "video_format", "settings", "said"),
    [
        ("mpeg4", VideoFormat(64, 64, bits=10), EncodeSettings(100), "cannot encode yuv420p10le"),
        ("libx264", VideoFormat(65, 65), EncodeSettings(100), "divisible by 2"),
        ("prores", VideoFormat(64, 64, "422", 10), EncodeSettings(100, passes=2), "no two-pass mode"),
        ("libsvtav1", VideoFormat(64, 64), EncodeSettings(quality=0), "as not given"),
        ("libvpx-vp9", VideoFormat(64, 64), EncodeSettings(quality=20, options={"crf": "50"}), "overrule"),
        ("ffv1", VideoFormat(64, 64), EncodeSettings(quality=3), "no constant-quality mode"),
    ],
)
def test_what_an_encoder_cannot_do_is_refused(name, video_format, settings, said, raw_clip):
    with pytest.raises(OptionError, match=said):
        ENCODERS.get(name).check(video_format, raw_clip.fps, settings)


def test_deep_samples_reach_the_encoder_unchanged(stream_of, raw_clip, ffmpeg, pictures, tmp_path):
    deep = replace(raw_clip, path=tmp_path / "deep.y4m", format=VideoFormat(176, 144, "422", 10))
    ffmpeg("-i", raw_clip.path, "-pix_fmt", "yuv422p10le", "-strict", -1, deep.path)
    assert pictures(stream_of(ENCODERS.get("ffv1"), 100, clip=deep)) == pictures(deep.path)


def test_the_time_limit_stops_an_encode(stream_of):
    with pytest.raises(GpuqaError, match="ran out of time"):
        stream_of(ENCODERS.get("libx264"), 100, time_limit_seconds=1e-9)


@pytest.mark.parametrize(
    ("name", "said"),
    [("libx264", "x264 - core"), ("libx265", "x265 (build"), ("libvpx-vp9", " v1."), ("mpeg4", "FFmpeg")],
)
def test_the_version_names_the_library(name, said):
    assert said in ENCODERS.get(name).version()
    assert av.__version__ in ENCODERS.get(name).version()
