import ctypes
import os
from dataclasses import replace
from types import SimpleNamespace

import av
import pytest

from gpuqa.core.errors import GpuqaError
from gpuqa.encoders import ENCODERS, EncodeSettings, OptionError, pass_stats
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
        ("libx264", {"crf": "23"}, "would override"),
        ("libx264", {"x264-params": "bitrate=50"}, "would override"),
        ("libx264", {"maxrate": "{bitrat}k"}, "did you mean 'bitrate'"),
        ("libx265", {"x265-params": "mee=hex"}, "Unknown option: mee"),
        ("libx265", {"x265-params": "me=foo"}, "Invalid value for me"),
        ("libsvtav1", {"svtav1-params": "tun=0"}, "tun"),
        ("libvpx-vp9", {"cpu-used": "44"}, "out of range"),
        ("mpeg4", {"preset": "fast"}, "no option 'preset'"),
        ("libx264", {"bf": "2.5"}, "would round bf"),
        ("libx264", {"maxrate": "50k", "bufsize": "100k"}, "less than average"),
        ("libx264", {"x264-params": "interlaced=1:weightp=2"}, "weightp is not implemented"),
        ("libx264", {"x264-params": "nal-hrd=cbr"}, "require VBV"),
        ("libx264", {"tune": "film,psnr"}, "ignoring tune psnr"),
        ("libx265", {"maxrate": "300k", "x265-params": "log-level=none"}, "no bufsize, ignored"),
        ("libx265", {"x265-params": "rd=2:tskip=1"}, "tskip disabled"),
        ("libx265", {"x265-params": "ref=1:intra-refresh=1:b_pyramid=1"}, "Disabling B pyramid"),
        ("libx265", {"x265-params": "wpp=1"}, "wpp disabled"),
        ("libsvtav1", {"svtav1-params": "film-grain-denoise=1"}, "going to be ignored"),
        ("libsvtav1", {"preset": "10", "svtav1-params": "scm=1"}, "Screen-content"),
        ("libsvtav1", {"maxrate": "200k"}, "only supported with CRF"),
        ("libvpx-vp9", {"arnr-maxframes": "99"}, "Failed to set"),
        ("mpeg4", {"g": "1000"}, "reducing it from 1000 to 600"),
        ("mpeg2video", {"bt": "10"}, "too small"),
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
        ("libx264", VideoFormat(65, 65), EncodeSettings(100), "odd size 65x65.*to 64x64"),
        ("libx265", VideoFormat(64, 65), EncodeSettings(100, passes=2), "odd size 64x65"),
        ("h263", VideoFormat(64, 64), EncodeSettings(100), "the size 64x64"),
        ("libx264", VideoFormat(64, 64), EncodeSettings(quality=23, options={"maxrate": "30k"}), "ignored"),
        ("libx264", VideoFormat(64, 64), EncodeSettings(quality=52), "at most 51"),
        ("libx264", VideoFormat(64, 64), EncodeSettings(quality=0.5), "lossless"),
        ("libsvtav1", VideoFormat(64, 64), EncodeSettings(quality=30.5), "would round the quality 30.5"),
        ("libvpx-vp9", VideoFormat(64, 64), EncodeSettings(quality=30.5), "would round"),
        ("mpeg2video", VideoFormat(64, 64), EncodeSettings(quality=2.5), "would round"),
        ("mpeg4", VideoFormat(64, 64), EncodeSettings(quality=32), "at most 31"),
        ("prores", VideoFormat(64, 64, "422", 10), EncodeSettings(100, passes=2), "no two-pass mode"),
        ("libsvtav1", VideoFormat(64, 64), EncodeSettings(quality=0), "as unset"),
        (
            "libvpx-vp9",
            VideoFormat(64, 64),
            EncodeSettings(quality=20, options={"crf": "50"}),
            "would override",
        ),
        ("ffv1", VideoFormat(64, 64), EncodeSettings(quality=3), "no constant-quality mode"),
    ],
)
def test_what_an_encoder_cannot_do_is_refused(name, video_format, settings, said, raw_clip):
    with pytest.raises(OptionError, match=said):
        ENCODERS.get(name).check(video_format, raw_clip.fps, settings)


@pytest.mark.parametrize(
    ("name", "quality", "options"),
    [
        ("libx264", 23.5, {"maxrate": "300k", "bufsize": "300k"}),
        ("libx264", 0, {"x264-params": "interlaced=1"}),
        ("libx264", None, {"bufsize": "300k", "x264-params": "intra-refresh=1:psnr=1"}),
        ("libx265", 23.5, {"preset": "veryslow", "x265-params": "intra-refresh=1:wpp=0:rd=2"}),
        ("libsvtav1", 30, {"preset": "12", "svtav1-params": "scm=0:aq-mode=0:film-grain=8"}),
        ("libsvtav1", None, {"maxrate": "{bitrate}k", "svtav1-params": "pred-struct=1"}),
        ("libvpx-vp9", 63, {"deadline": "realtime", "cpu-used": "8"}),
        ("mpeg2video", None, {"maxrate": "200k", "g": "600"}),
    ],
)
def test_warnings_about_what_the_user_did_not_set_are_no_error(name, quality, options, raw_clip, capfd):
    settings = EncodeSettings(100 if quality is None else None, quality, options)
    ENCODERS.get(name).check(raw_clip.format, raw_clip.fps, settings)
    assert capfd.readouterr().err == ""


def test_an_option_that_needs_colour_tags_is_judged_by_the_encode(stream_of):
    with pytest.raises(OptionError, match="Disabling hdr10-opt"):
        stream_of(ENCODERS.get("libx265"), 100, options={"x265-params": "hdr10-opt=1"})


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("libx264", {"x264-params": "dump_yuv='rec':stats=log"}),
        ("libx264", {"passlogfile": "rec"}),
        ("libx265", {"preset": "ultrafast", "x265-params": "csv=rec:multi-pass-opt-analysis=1"}),
    ],
)
def test_an_encoder_writes_nothing_in_the_current_folder(name, options, stream_of, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rec").write_text("precious")
    stream_of(ENCODERS.get(name), 100, options=options, passes=2)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"rec": "precious"}


def test_no_memory_is_read_under_a_pyav_of_unknown_layout(monkeypatch):
    monkeypatch.setattr(av, "__version__", "17.0.0")
    monkeypatch.setattr(pass_stats, "ctypes", None)
    with pytest.raises(OptionError, match="cannot run mpeg4 in two passes"):
        pass_stats.PassStats(SimpleNamespace(name="mpeg4"))


def test_deep_samples_reach_the_encoder_unchanged(stream_of, raw_clip, ffmpeg, pictures, tmp_path):
    deep = replace(raw_clip, path=tmp_path / "deep.y4m", format=VideoFormat(176, 144, "422", 10))
    ffmpeg("-i", raw_clip.path, "-pix_fmt", "yuv422p10le", "-strict", -1, deep.path)
    assert pictures(stream_of(ENCODERS.get("ffv1"), 100, clip=deep)) == pictures(deep.path)


def test_the_time_limit_stops_an_encode(stream_of):
    with pytest.raises(GpuqaError, match="timed out"):
        stream_of(ENCODERS.get("libx264"), 100, time_limit_seconds=1e-9)


@pytest.mark.parametrize(
    ("name", "said"),
    [("libx264", "x264 - core"), ("libx265", "x265 (build"), ("libvpx-vp9", " v1."), ("mpeg4", "FFmpeg")],
)
def test_the_version_names_the_library(name, said):
    assert said in ENCODERS.get(name).version()
    assert av.__version__ in ENCODERS.get(name).version()
