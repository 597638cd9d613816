"""The bitrate of a part, and the encoder's banner in every container."""

import av
import pytest

from gpuqa.video import open_video
from gpuqa.video.reading.filtered import FilteredVideo

CLOSED_GOPS = "keyint=10:min-keyint=10:scenecut=0:open-gop=0:bframes=3:b-adapt=0"


def rates(path, *parts, chain=None, read=True):
    video = open_video(path)
    with FilteredVideo(video, chain) if chain else video as video:
        list(video.frames() if read else ())
        return [video.bitrate_between(*part) for part in parts], video.bitrate_kbps


def sizes_as_shown(path):
    with av.open(str(path)) as container:
        return [size for _, size in sorted((each.pts, each.size) for each in container.demux() if each.size)]


@pytest.mark.parametrize("read", [True, False])
@pytest.mark.parametrize("suffix", ["mp4", "mkv", "264", "ts", "avi"])
def test_a_part_has_the_bitrate_of_its_own_frames(encode, moving_clip, suffix, read):
    mp4 = encode(moving_clip, "a.mp4", f"-c:v libx264 -qp 10 -x264-params {CLOSED_GOPS}")
    sizes, parts = sizes_as_shown(mp4), [(0, 3), (11, 13), (14, 40)]
    path = encode(moving_clip, f"a.{suffix}", f"-c:v libx264 -qp 10 -x264-params {CLOSED_GOPS}")
    (*found, everything), whole = rates(path, *parts, (0, 1000), read=read)
    expected = [sum(sizes[first:stop]) * 8 * 25 / 1000 / (stop - first) for first, stop in parts]
    assert found == pytest.approx(expected, rel=1e-9 if suffix in ("mp4", "mkv") else 0.01)
    assert everything == whole


def test_the_first_frames_cost_what_they_do_alone_also_through_filters(encode, moving_clip):
    settings = f"-c:v libx265 -x265-params qp=27:{CLOSED_GOPS}"
    whole, short = (encode(moving_clip, "a.mp4", f"-frames:v {count} {settings}") for count in (40, 20))
    expected = pytest.approx([rates(short)[1]])
    assert rates(whole, (0, 20))[0] == expected
    assert rates(whole, (0, 20), chain="scale=48:32")[0] == expected
    assert rates(whole, (0, 10), chain="framestep=2")[0] == expected
    assert (
        rates(whole, (0, 10), chain="trim=start_frame=20,setpts=PTS-STARTPTS")[0] == rates(whole, (20, 30))[0]
    )


def test_a_part_of_an_image_sequence(encode, moving_clip):
    folder = encode(moving_clip, "%d.png", "-frames:v 4").parent
    size = sum((folder / f"{number}.png").stat().st_size for number in (2, 3))
    assert rates(folder, (1, 3))[0] == pytest.approx([size * 8 * 25 / 2 / 1000])


def packet_bytes(path):
    with open_video(path) as video:
        return video.packet_bytes


@pytest.mark.parametrize("suffix", ["mkv", "mp4", "nut"])
def test_the_banner_of_x265_counts_once_in_every_container(encode, moving_clip, suffix):
    bare, held = (
        encode(moving_clip, f"a.{each}", "-c:v libx265 -qp 40 -x265-params pools=none:frame-threads=1")
        for each in ("265", suffix)
    )
    assert packet_bytes(bare) == bare.stat().st_size
    for path in (held, encode(bare, "copy.mp4", "-c copy"), encode(held, "copy.mov", "-c copy")):
        assert packet_bytes(path) == pytest.approx(bare.stat().st_size, abs=12)
    assert rates(held)[1] == pytest.approx(packet_bytes(held) * 8 / 1.6 / 1000)


@pytest.mark.parametrize("codec", ["libx264", "libx265 -x265-params info=0"])
def test_a_header_with_no_banner_does_not_count(encode, moving_clip, codec):
    path = encode(moving_clip, "a.mp4", f"-c:v {codec}")
    assert packet_bytes(path) == sum(sizes_as_shown(path))
