from fractions import Fraction

import av
import pytest

from gpuqa.encoders import ENCODERS, EncodeSettings, OptionError
from gpuqa.video import VideoFormat
from gpuqa.video.colour import UNTAGGED, Colour

FAST = {
    "libx264": {"preset": "ultrafast"},
    "libx264rgb": {"preset": "ultrafast", "pix_fmt": "rgb24"},
    "libx265": {"preset": "ultrafast"},
    "libsvtav1": {"preset": "11"},
    "libvpx": {"cpu-used": "5"},
    "libvpx-vp9": {"cpu-used": "5"},
}
CAPPED = {"maxrate": "300k", "bufsize": "300k"}


def check(name, options=(), colour=None, **rate):
    settings = EncodeSettings(options=FAST.get(name, {}) | dict(options), **rate)
    ENCODERS.get(name).check(VideoFormat(176, 144), Fraction(25), settings, colour)


@pytest.mark.parametrize("passes", [1, 2])
def test_vp8_follows_its_quality_at_any_bitrate(passes, stream_of, packets):
    streams = [
        stream_of(ENCODERS.get("libvpx"), quality=quality, options=FAST["libvpx"], passes=passes)
        for quality in (0, 10, 30, 63)
    ]
    kbps = [sum(map(len, packets(each))) * 8 / 1000 for each in streams]  # The clip lasts a second.
    assert kbps[0] > 1000 and all(kbps[at] > 2 * kbps[at + 1] for at in range(3))


@pytest.mark.parametrize(
    ("name", "options", "rate", "said"),
    [
        ("libx264", {}, {"quality": 25, "passes": 2}, "no second pass.*passes = 1, or use target bitrates"),
        ("libx264rgb", {}, {"quality": 25, "passes": 2}, "no second pass"),
        ("libx265", {}, {"quality": 25, "passes": 2}, "no second pass"),
        ("libsvtav1", {}, {"quality": 25, "passes": 2}, "no second pass"),
        ("mpeg4", {}, {"quality": 4, "passes": 2}, "no second pass"),
        ("mpeg2video", {}, {"qp": 4, "passes": 2}, "no second pass"),
        ("rv10", {}, {"bitrate_kbps": 100}, "fails on a blank frame"),
        ("xface", {"pix_fmt": "monow"}, {"bitrate_kbps": 100}, "fails on a blank frame"),
        ("libvpx", CAPPED, {"quality": 25}, "would ignore either"),
        ("libsvtav1", {"svtav1-params": "rc=1"}, {"quality": 25}, "with rc = 1"),
        ("libsvtav1", {"svtav1-params": "cqp=20"}, {"quality": 25}, "would override"),
        ("libx264rgb", {"crf": "20"}, {"bitrate_kbps": 100}, "would override"),
        ("mpeg4", {"flags": "+mv4+qscale"}, {"bitrate_kbps": 100}, "would ignore either"),
        ("amv", {}, {"quality": 5}, "would ignore `qualities`"),
    ],
)
def test_a_setting_that_would_fail_or_not_hold_is_refused(name, options, rate, said):
    with pytest.raises(OptionError, match=said):
        check(name, options, **rate)


@pytest.mark.parametrize(
    ("name", "options", "rate"),
    [
        *((name, {}, {"bitrate_kbps": 5, "passes": 2}) for name in (*FAST, "mpeg4", "mpeg2video")),
        ("libx265", CAPPED, {"quality": 25, "passes": 2}),
        ("libvpx-vp9", {}, {"quality": 25, "passes": 2}),
        ("libvpx", {"qmin": "4"}, {"quality": 25}),
        ("libvpx", CAPPED | {"crf": "10"}, {"bitrate_kbps": 100}),
        ("libsvtav1", {"svtav1-params": "rc=0"}, {"quality": 25}),
        ("mpeg4", {"flags": "+mv4-qscale"}, {"bitrate_kbps": 100}),
    ],
)
def test_the_settings_near_those_pass(name, options, rate):
    check(name, options, **rate)


def test_an_option_that_needs_colour_tags_is_checked_with_them():
    options = {"x265-params": "hdr10-opt=1", "pix_fmt": "yuv420p10le"}
    if "yuv420p10le" not in [each.name for each in av.Codec("libx265", "w").video_formats]:
        pytest.skip("this x265 has only 8 bits")
    check("libx265", options, Colour(matrix=9, primaries=9, transfer=16), bitrate_kbps=100)
    with pytest.raises(OptionError, match="Disabling hdr10-opt"):
        check("libx265", options, UNTAGGED, bitrate_kbps=100)


def test_only_modes_that_did_not_hold_have_a_new_revision():
    names, rates = (*FAST, "mpeg4"), ("bitrate", "quality", "qp")
    changed = [(name, rate) for name in names for rate in rates if ENCODERS.get(name).revision(rate, {})]
    assert changed == [("libvpx", "quality")]
    assert ENCODERS.get("libsvtav1").revision("quality", {"svtav1-params": "rc=1"})


def test_x264_is_told_to_be_repeatable_in_rgb_too():
    encoder = ENCODERS.get("libx264rgb")
    assert encoder.version() == ENCODERS.get("libx264").version() and "cpu-independent=1" in encoder.version()
