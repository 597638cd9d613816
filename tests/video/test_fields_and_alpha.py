"""Pairs that differ in what no score shows: their interlacing, or their transparency."""

import re

import numpy as np
import pytest

from tests.refusals import refused

QUICK = "-preset veryfast -crf"
LOSSLESS_FIELDS = "-flags +ilme+ildct -preset ultrafast -qp 0"


@pytest.fixture(scope="module", params=["football_cif.mp4", "foreman_cif.264"])
def progressive(request, clips, encode):
    return encode(clips / request.param, "frames.y4m", "-vf framestep=2,scale=176:144 -frames:v 20")


@pytest.fixture(scope="module")
def woven(progressive, encode):
    return encode(progressive, "woven.y4m", "-vf interlace=lowpass=0,setfield=tff")


@pytest.mark.parametrize(
    "chain", ["bwdif=send_frame", "yadif", "convolution=0m=1|2|1:0rdiv=0.25:0mode=column", "scale=88:72"]
)
def test_a_deinterlaced_encode_is_refused_with_both_remedies(woven, encode, psnr, chain):
    encoded = encode(woven, "deinterlaced.mp4", f"-vf {chain},setfield=prog {QUICK} 23")
    with refused("deinterlaced", "--filter-ref bwdif=send_frame.*--keep-fields"):
        psnr(woven, encoded)
    mended = psnr(woven, encoded, filter_ref="bwdif=send_frame")
    assert mended.summary["psnr_y"]["mean"] > psnr(woven, encoded, keep_fields=True).summary["psnr_y"]["mean"]


def test_the_pictures_decide_where_no_flag_says_interlaced(clips, encode, psnr):
    combed = encode(
        clips / "football_cif.mp4", "combed.y4m", "-vf interlace=lowpass=0,setfield=prog -frames:v 6"
    )
    smooth = encode(combed, "smooth.y4m", "-vf bwdif=send_frame")
    with refused("deinterlaced", "--filter-ref bwdif"):
        psnr(combed, smooth)
    with refused("deinterlaced", "--filter-dist bwdif"):
        psnr(smooth, combed)


@pytest.mark.parametrize(
    "arguments",
    [
        f"-vf setfield=prog {QUICK} 23",
        f"-vf setfield=prog {QUICK} 51",
        "-flags +ildct+ilme -c:v mpeg2video -q 20",
    ],
)
def test_an_encode_that_keeps_the_fields_is_scored_however_poor(woven, encode, psnr, arguments):
    assert psnr(woven, encode(woven, "combed.mp4", arguments)).frames == 10


def test_a_deinterlacer_is_scored_against_the_progressive_truth(progressive, encode, psnr):
    assert psnr(progressive, encode(progressive, "a.y4m", "-vf bwdif=send_frame")).frames == 20


@pytest.mark.parametrize("by_field", [1, 0])
def test_fields_are_scaled_as_the_encode_s_were(progressive, woven, encode, ffmpeg, psnr, by_field):
    """Progressive pictures are often flagged as interlaced, and then scaled whole."""
    ref = woven if by_field else encode(progressive, "flagged.y4m", "-vf setfield=tff")
    small = encode(ref, "small.mp4", f"-vf scale=88:72:interl={by_field} {LOSSLESS_FIELDS}")
    graph = f"[0]scale=176:144:interl={by_field}:flags=bicubic+accurate_rnd[up];[up][1]psnr=stats_file=-"
    printed = ffmpeg("-i", small, "-i", ref, "-lavfi", graph, "-f", "null", "-").decode()
    expected = np.array(re.findall(r"psnr_y:(\S+)", printed), float)
    np.testing.assert_allclose(psnr(ref, small).per_frame["psnr_y"], expected, atol=0.02)


@pytest.fixture
def with_alpha(encode, moving_clip):
    def make(alpha, pix_fmt="yuva420p", codec="ffv1"):
        planes = "lum=p(X\\,Y):cb=p(X\\,Y):cr=p(X\\,Y)"
        chain = f"format=yuva420p,geq={planes}:a={alpha},format={pix_fmt}"
        return encode(moving_clip, "alpha.mkv", f"-frames:v 6 -vf {chain} -c:v {codec}")

    return make


@pytest.mark.parametrize(
    ("alpha", "pix_fmt", "codec"),
    [("255*gt(X\\,48)", "yuva420p", "ffv1"), ("255-gt(N\\,3)*99", "rgba", "png")],
)
def test_lost_transparency_is_refused(with_alpha, encode, psnr, identical, alpha, pix_fmt, codec):
    ref = with_alpha(alpha, pix_fmt, codec)
    for flat in (encode(ref, "flat.mkv", "-pix_fmt yuv420p -c:v ffv1"), with_alpha("255", pix_fmt, codec)):
        with refused("alpha_lost", "--ignore-alpha"):
            psnr(ref, flat)
        assert psnr(ref, flat, ignore_alpha=True).frames == 6
    identical(ref, ref)


def test_an_opaque_alpha_plane_does_not_count(with_alpha, encode, identical):
    ref = with_alpha("255")
    assert identical(ref, encode(ref, "flat.mkv", "-pix_fmt yuv420p -c:v ffv1")).notes == []
