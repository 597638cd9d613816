"""Streams that begin inside a GOP, and packets that are not pictures."""

import av
import pytest

from gpuqa.video import count_frames
from tests.refusals import refused

X26X = "keyint=12:open-gop=1:bframes=3:b-adapt=0:scenecut=0:repeat-headers=1"
OPEN_GOPS = {
    "h264": f"libx264 -coder vlc -x264-params {X26X}",
    "hevc": f"libx265 -x265-params {X26X}",
    "mpeg2video": "mpeg2video -g 12 -bf 2 -sc_threshold 1e9",
    "mpeg4": "mpeg4 -g 12 -bf 2 -sc_threshold 1e9 -bsf:v dump_extra",
}
BARE = {"h264": "264", "hevc": "265", "mpeg2video": "m2v"}


@pytest.fixture(scope="module", params=OPEN_GOPS)
def whole(request, encode, moving_clip):
    return request.param, encode(moving_clip, "whole.ts", f"-c:v {OPEN_GOPS[request.param]}")


def packets_of(path):
    with av.open(str(path)) as container:
        return [(bytes(each), each.is_keyframe) for each in container.demux(video=0) if each.size]


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("at_key_frame", [False, True])
def test_a_cut_stream_gives_the_pictures_that_are_whole(encode, identical, whole, at_key_frame, threads):
    codec, path = whole
    dropped = [at for at, (_, is_key) in enumerate(packets_of(path)) if is_key][1] if at_key_frame else 4
    for suffix in filter(None, ["ts", "mkv", BARE.get(codec)]):
        cut = encode(path, f"cut.{suffix}", f"-c copy -copyinkf -bsf:v noise=drop=lt(n\\,{dropped})")
        result = identical(path, cut, offset=12, threads=threads)
        kilobits = sum(len(data) for data, _ in packets_of(cut)[-28:]) * 8 / 1000
        assert (result.frames, result.bitrate_kbps) == (28, pytest.approx(kilobits * 25 / 28, rel=0.35))


def test_a_copy_from_the_middle_with_an_edit_list(encode, moving_clip, identical):
    whole = encode(moving_clip, "whole.mp4", f"-c:v {OPEN_GOPS['h264']}")
    assert identical(whole, encode(whole, "cut.mp4", "-c copy", before="-ss 0.6"), offset=15).notes == []


@pytest.mark.parametrize(("packet", "part"), [(0, 0), (0, 0.4), (9, 0), (9, 0.4), (-1, 0), (-1, 0.4)])
def test_damage_in_a_cut_stream_is_still_refused(encode, moving_clip, packet, part):
    whole = encode(moving_clip, "whole.mp4", f"-c:v {OPEN_GOPS['h264']} -qp 10")
    cut = encode(whole, "cut.mkv", "-c copy", before="-ss 0.6")
    count_frames(cut)
    payload = packets_of(cut)[packet][0]
    start = 0
    while payload[start + 4] & 0x1F not in (1, 5):  # To its slice.
        start += 4 + int.from_bytes(payload[start : start + 4])
    start += 5 + int(len(payload) * part)
    cut.write_bytes(
        cut.read_bytes().replace(payload, payload[:start] + (b"\0\1" * 9999)[start : len(payload)])
    )
    for _ in range(20):  # Decoder threads would miss it now and then.
        with refused("damaged"):
            count_frames(cut)


def test_a_stream_cut_at_a_gradual_refresh_is_not_damaged(encode, moving_clip):
    whole = encode(moving_clip, "whole.mp4", "-c:v libx264 -x264-params intra-refresh=1:keyint=10:bframes=0")
    assert 10 <= count_frames(encode(whole, "cut.mkv", "-c copy", before="-ss 0.5")) <= 30


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.266", "libvvenc -preset faster -f vvc"),
        ("a.265", "libx265 -x265-params radl=2:open-gop=0:keyint=16:min-keyint=16:scenecut=0"),
    ],
)
def test_a_bare_stream_may_open_with_leading_pictures(encode, moving_clip, identical, name, codec):
    path, frames = encode(moving_clip, name, f"-c:v {codec}"), 40
    if name == "a.265":  # x265 gives them to every key frame but the first.
        path, frames = encode(path, "cut.265", "-c copy -bsf:v noise=drop=lt(n\\,14)"), 26
    result = identical(encode(path, "decoded.y4m", "-fps_mode passthrough -strict -1"), path)
    assert (result.frames, result.notes) == (frames, [])
    assert result.bitrate_kbps == pytest.approx(path.stat().st_size * 8 * 25 / frames / 1000)


@pytest.mark.parametrize(("codec", "split"), [("libvpx", "null"), ("libvpx-vp9", "vp9_superframe_split")])
def test_hidden_frames_are_not_counted(encode, moving_clip, psnr, tmp_path, codec, split):
    still = encode(
        moving_clip, "slow.y4m", "-vf trim=end_frame=1,loop=39:1,scroll=h=0.005,noise=alls=9:allf=t"
    )
    settings = f"-c:v {codec} -b:v 60k -g 18 -auto-alt-ref 1 -passlogfile {tmp_path}/log -pass"
    encode(still, "first.ivf", f"{settings} 1")
    path = encode(still, "hidden.ivf", f"{settings} 2")
    payload = [data for data, _ in packets_of(path)]
    assert len(payload) > 40 or split != "null"
    with av.open(str(path)) as container:
        shown = [at for at, packet in enumerate(container.demux(video=0)) if packet.decode()]
    whole = psnr(still, path)
    for each in (path, encode(path, "hidden.mkv", "-c copy")):
        result, part = psnr(still, each, pair="time"), psnr(still, each, start=30, frames=5)
        assert (result.fps, result.summary) == (25, whole.summary)
        assert part.per_frame["psnr_y"].tolist() == whole.per_frame["psnr_y"][30:35].tolist()
        assert [result.bitrate_kbps, part.bitrate_kbps] == pytest.approx(
            [sum(map(len, payload)) / 200, sum(map(len, payload[shown[29] + 1 : shown[34] + 1])) / 25], 0.01
        )
