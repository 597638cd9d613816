"""Lost packets against joined segments, in transport streams."""

import pytest

from gpuqa.video import count_frames
from tests.refusals import refused

HEVC = "-c:v libx265 -x265-params bframes=0:keyint=10:no-open-gop=1:qp=20"


@pytest.fixture(scope="module", params=[("a.ts", 188), ("a.m2ts", 192)])
def stream(request, encode, moving_clip):
    name, size = request.param
    data = encode(moving_clip, name, f"{HEVC} -f mpegts").read_bytes()
    return [data[at : at + size] for at in range(0, len(data), size)]


def video_places(packets):
    """Those of each frame's packets."""
    frames = []
    for at, packet in enumerate(packets):
        header = int.from_bytes(packet[-187:-185])
        if header & 0x1FFF == (0x100 if len(packet) == 188 else 0x1011):
            frames += [[]] * bool(header & 0x4000)
            frames[-1].append(at)
    return frames


@pytest.mark.parametrize("frame", [3, 9, 10, 24, 38])
@pytest.mark.parametrize("part", [slice(0, 1), slice(1, 2), slice(-1, None), slice(None)])
def test_a_lost_packet_is_refused(stream, tmp_path, frame, part):
    lost = video_places(stream)[frame][part]
    (path := tmp_path / "lost.ts").write_bytes(
        b"".join(each for at, each in enumerate(stream) if at not in lost)
    )
    if (frame, part) == (9, slice(None)):  # Nothing refers to it, so the rest is intact.
        assert count_frames(path) == 39
        return
    with refused("damaged", r"lost\.ts: .*--allow-damaged"):
        count_frames(path)
    assert count_frames(path, allow_damaged=True) >= 20


@pytest.mark.parametrize(
    "codec", [HEVC, "-c:v libx264", "-c:v mpeg2video -q 2", "-c:v libx264 -omit_video_pes_length 0"]
)
def test_joined_segments_pass_unless_one_has_lost_a_packet(encode, moving_clip, identical, tmp_path, codec):
    cuts = (f"-vf trim=start_frame={at}:end_frame={at + 8},setpts=PTS-STARTPTS" for at in range(0, 40, 8))
    parts = [encode(moving_clip, "part.ts", f"{cut} {codec}").read_bytes() for cut in cuts]
    (path := tmp_path / "joined.ts").write_bytes(data := b"".join(parts))
    result = identical(encode(path, "decoded.y4m", "-fps_mode passthrough"), path)
    assert result.frames == 40
    assert set(result.note_codes) <= {"joined_segments"}
    packets = [data[at : at + 188] for at in range(0, len(data), 188)]
    del packets[video_places(packets)[32][1]]
    path.write_bytes(b"".join(packets))
    with refused("damaged"):
        count_frames(path)


def test_a_lost_packet_in_a_playlist_s_segment_is_refused(encode, moving_clip):
    playlist = encode(moving_clip, "list.m3u8", f"{HEVC} -hls_time 0.4 -hls_list_size 0")
    assert count_frames(playlist) == 40
    data = (segment := playlist.with_name("list2.ts")).read_bytes()
    packets = [data[at : at + 188] for at in range(0, len(data), 188)]
    del packets[video_places(packets)[4][1]]
    segment.write_bytes(b"".join(packets))
    with refused("damaged"):
        count_frames(playlist)


@pytest.mark.parametrize(("name", "more"), [("a.ts", "-omit_video_pes_length 0"), ("a.vob", "")])
def test_a_last_frame_that_is_shorter_than_it_says_is_refused(encode, moving_clip, name, more):
    path = encode(moving_clip, name, f"{HEVC if more else '-q 2'} {more}")
    assert count_frames(path) == 40
    path.write_bytes(path.read_bytes()[: -(188 if more else 3000)])
    with refused("damaged"):
        count_frames(path)
