"""No hardware encoder runs here. These check what reaches FFmpeg, against its own table of options."""

import os
import stat
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from fractions import Fraction

import av
import pytest

from gpuqa.core.errors import GpuqaError
from gpuqa.encoders import ENCODERS, CommandEncoder, EncodeSettings, OptionError, sessions
from gpuqa.encoders.pyav_pass import EncoderPass
from gpuqa.video import VideoFormat

pytestmark = pytest.mark.skipif(
    not {"h264_nvenc", "h264_qsv", "h264_amf"} <= av.codecs_available, reason="this FFmpeg lacks them"
)


class OpenedError(Exception):
    pass


@pytest.fixture(autouse=True)
def own_locks(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.delenv(sessions.SESSIONS_VARIABLE, raising=False)


def pairs(text):
    return dict(word.split("=", 1) for word in text.split())


@pytest.fixture
def reaching(monkeypatch):
    """The options with which a check would open the device."""

    def stop(self, context):
        raise OpenedError(self.options)

    def call(name, rate, options):
        settings = EncodeSettings(**rate, options={"pix_fmt": "nv12", **pairs(options)})
        with pytest.raises(OpenedError) as opened:
            ENCODERS.get(name).check(VideoFormat(352, 288), Fraction(25), settings)
        return {
            key: value for key, value in opened.value.args[0].items() if key not in ("pix_fmt", "threads")
        }

    monkeypatch.setattr(EncoderPass, "_open", stop)
    return call


BITRATE, QUALITY, QP = {"bitrate_kbps": 500}, {"quality": 30}, {"qp": 30}


@pytest.mark.parametrize(
    ("name", "rate", "options", "added"),
    [
        ("h264_nvenc", BITRATE, "rc=cbr cq=0 multipass=fullres", "b=500000"),
        ("h264_nvenc", {"quality": 30.5}, "", "cq=30.5 rc=vbr b=0"),
        ("hevc_nvenc", QUALITY, "rc=vbr maxrate=9M preset=p7 tune=hq", "cq=30 b=0"),
        ("av1_nvenc", {"quality": 63}, "", "cq=63 rc=vbr b=0"),
        ("h264_nvenc", QP, "spatial-aq=1", "qp=30 rc=constqp"),
        ("av1_nvenc", {"qp": 200}, "rc=constqp", "qp=200"),
        ("hevc_nvenc", {"qp": 0}, "tune=lossless", "qp=0 rc=constqp"),
        ("h264_qsv", BITRATE, "look_ahead=1", "b=500000"),
        ("hevc_qsv", BITRATE, "global_quality=25 maxrate=2M", "b=500000"),
        ("h264_qsv", QUALITY, "look_ahead=1", "global_quality=30"),
        ("av1_qsv", QP, "", "global_quality=3540 flags=+qscale"),
        ("hevc_qsv", QP, "flags=+cgop", "global_quality=3540 flags=+cgop+qscale"),
        ("mjpeg_qsv", {"quality": 90}, "", "global_quality=90"),
        ("hevc_amf", BITRATE, "rc=vbr_peak min_qp_i=10", "b=500000"),
        ("h264_amf", QUALITY, "", "rc=cqp qp_i=30 qp_p=30 qp_b=30"),
        ("h264_amf", QUALITY, "rc=qvbr maxrate=9M", "qvbr_quality_level=30 b=0"),
        ("hevc_amf", QP, "", "rc=cqp qp_i=30 qp_p=30"),
        ("av1_amf", {"qp": 200}, "rc=cqp", "qp_i=200 qp_p=200 qp_b=200"),
    ],
)
def test_each_mode_reaches_the_encoder(name, rate, options, added, reaching):
    reached = reaching(name, rate, options)
    assert reached == pairs(options) | pairs(added)
    table = av.CodecContext.create(name, "w").supported_options
    known = {each.name: each for each in (*table.generic, *table.private)}
    for key, value in pairs(added).items():
        if value[0].isdigit():
            assert known[key].min <= float(value) <= known[key].max
        else:
            assert set(value.strip("+").split("+")) <= {choice.name for choice in known[key].choices}


@pytest.mark.parametrize(
    ("name", "rate", "options"),
    [
        *(
            ("h264_nvenc", QP, each)
            for each in ("rc=vbr", "cq=20", "init_qpP=9", "maxrate=1M", "tune=lossless")
        ),
        *(("hevc_nvenc", QUALITY, each) for each in ("rc=constqp", "rc=cbr", "qp=20", "bufsize=1M", "rc=0")),
        *(("av1_nvenc", BITRATE, each) for each in ("cq=20", "qp=0", "rc=constqp", "tune=lossless")),
        *(("h264_qsv", BITRATE, each) for each in ("global_quality=20", "flags=+qscale")),
        ("h264_qsv", BITRATE, "look_ahead=1 maxrate=1M"),
        ("hevc_qsv", BITRATE, "global_quality=20 maxrate={bitrate}k"),
        *(("hevc_qsv", QUALITY, each) for each in ("maxrate=1M", "qsv_params=GopOptFlag=1:ICQQuality=9")),
        ("h264_qsv", QP, "look_ahead=1"),
        *(("hevc_amf", BITRATE, each) for each in ("qp_i=20", "rc=cqp", "rc=qvbr", "min_qp_i=10")),
        *(("h264_amf", QUALITY, each) for each in ("rc=cbr", "maxrate=1M", "rc=qvbr qp_p=20")),
        ("av1_amf", QP, "rc=qvbr"),
    ],
)
def test_an_option_that_clashes_with_the_rate_is_refused(name, rate, options, reaching):
    with pytest.raises(OptionError, match="would ignore either that or"):
        reaching(name, rate, options)
    assert ENCODERS.get(name).revision(EncodeSettings(**rate).rate, pairs(options))


@pytest.mark.parametrize(
    ("name", "rate", "said"),
    [
        ("h264_nvenc", {"quality": 0}, "no quality 0 .*give 1 to 51"),
        ("h264_qsv", {"quality": 0}, "give 1 to 51"),
        ("av1_qsv", {"quality": 52}, "give 1 to 51"),
        ("hevc_qsv", {"qp": 52}, "no QP 52"),
        ("hevc_qsv", {"quality": 20.5}, "would round"),
        ("h264_amf", {"quality": 20.5}, "would round"),
        ("mjpeg_qsv", BITRATE, "give it `qualities`"),
        ("h264_nvenc", BITRATE | {"passes": 2}, "multipass"),
    ],
)
def test_a_rate_that_would_not_hold_is_refused(name, rate, said, reaching):
    with pytest.raises(OptionError, match=said):
        reaching(name, rate, "")


def test_only_the_changed_mode_has_a_new_revision():
    names, rates = ("h264_nvenc", "h264_qsv", "h264_amf"), ("bitrate", "quality", "qp")
    changed = [(name, rate) for name in names for rate in rates if ENCODERS.get(name).revision(rate, {})]
    assert changed == [("h264_nvenc", "quality")]


def test_a_family_s_encoders_share_a_limit(monkeypatch, tmp_path):
    monkeypatch.setenv(sessions.SESSIONS_VARIABLE, "2")
    command = CommandEncoder([sys.executable, "-c:v", "{codec}"])
    settings = EncodeSettings(100, options={"codec": "av1_nvenc"})
    waiting, entered = threading.Event(), []
    monkeypatch.setattr(sessions.time, "sleep", lambda _: waiting.set())
    inside, leave = threading.Semaphore(0), threading.Event()

    def hold(encoder):
        with encoder.session(settings), encoder.session(settings):
            entered.append(encoder)
            inside.release()
            leave.wait(60)

    with ThreadPoolExecutor(4) as threads:
        try:
            for name in ("h264_nvenc", "hevc_nvenc", "h264_qsv"):
                threads.submit(hold, ENCODERS.get(name))
                assert inside.acquire(timeout=60) and not waiting.is_set()
            threads.submit(hold, command)
            assert waiting.wait(60) and command not in entered
        finally:
            leave.set()
    assert command in entered
    (folder,) = tmp_path.glob("gpuqa-sessions-*")
    assert os.name == "nt" or stat.S_IMODE(folder.stat().st_mode) == 0o700


def test_the_wait_for_a_session_is_outside_the_time_limit(monkeypatch, raw_clip, tmp_path):
    clock, free_lock, waited = time.monotonic, sessions._free_lock, []
    monkeypatch.setattr(sessions, "_free_lock", lambda family: waited.append(1000) or free_lock(family))
    monkeypatch.setattr(time, "monotonic", lambda: clock() + sum(waited))
    monkeypatch.setattr("gpuqa.encoders.pyav.hardware_family", lambda _: "nvenc")
    command = CommandEncoder([sys.executable, "-S", "-c", "print(1)", "h264_nvenc", "{bitrate}"])
    for encoder in (ENCODERS.get("mpeg4"), command):
        encoder.encode(raw_clip, tmp_path / "stream.nut", EncodeSettings(100, time_limit_seconds=500))
    assert len(waited) == 2


def test_a_failed_check_gives_its_session_back(monkeypatch):
    monkeypatch.setenv(sessions.SESSIONS_VARIABLE, "1")
    monkeypatch.setattr(sessions.time, "sleep", lambda _: pytest.fail("the session is still held"))
    for _ in range(2):
        with suppress(OptionError):
            ENCODERS.get("h264_nvenc").check(VideoFormat(2, 2), Fraction(25), EncodeSettings(100))


@pytest.mark.parametrize("text", ["0", "many", "99999"])
def test_a_bad_limit_is_refused(text, monkeypatch):
    monkeypatch.setenv(sessions.SESSIONS_VARIABLE, text)
    with pytest.raises(GpuqaError, match="from 1 to 1024"), sessions.hardware_session("nvenc"):
        pass
