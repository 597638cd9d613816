import numpy as np
import pytest
from hypothesis import given, strategies as st

from gpuqa.video import open_video
from gpuqa.video.pairing.selection import Selection
from gpuqa.video.reading.decoder import Decoder

# Arguments, and whether packets can be skipped exactly.
STREAMS = {
    "closed.mp4": ("-c:v libx264 -g 8 -bf 3", True),
    "open.mkv": ("-c:v libx264 -g 8 -bf 3 -x264-params open-gop=1:b-adapt=0:scenecut=0", True),
    "open_hevc.mp4": ("-c:v libx265 -x265-params keyint=8:min-keyint=8:b-adapt=0:log-level=none", True),
    "vp9.webm": ("-c:v libvpx-vp9 -g 8 -cpu-used 8", True),
    "intra.mov": ("-c:v prores", True),
    "refresh.mp4": ("-c:v libx264 -x264-params intra-refresh=1:keyint=8:scenecut=0", False),
    "transport.ts": ("-c:v mpeg2video -g 8 -bf 2", False),
    "elementary.264": ("-c:v libx264 -g 8", False),
}


def read(path, wanted=None):
    with open_video(path) as video:
        return [(frame.seconds, frame.picture and frame.picture.planes[0]) for frame in video.frames(wanted)]


@pytest.fixture(scope="module", params=STREAMS)
def stream(request, encode, moving_clip):
    path = encode(moving_clip, request.param, STREAMS[request.param][0])
    return path, read(path)


@given(chosen=st.sets(st.integers(0, 39), max_size=4))
def test_skipping_gives_the_frames_of_a_whole_decode(stream, chosen):
    path, everything = stream
    part = read(path, chosen.__contains__)
    assert [seconds for seconds, _ in part] == [seconds for seconds, _ in everything]
    assert {index for index, (_, luma) in enumerate(part) if luma is not None} == chosen
    for index in chosen:
        np.testing.assert_array_equal(part[index][1], everything[index][1])


def test_only_the_groups_that_are_needed_are_decoded(stream, monkeypatch):
    path, _ = stream
    decoded, decode = [], Decoder.decode
    with open_video(path) as video:
        monkeypatch.setattr(
            Decoder, "decode", lambda self, packet: decoded.append(packet) or decode(self, packet)
        )
        assert sum(frame.picture is not None for frame in video.frames(lambda index: index >= 34)) == 6
    assert (len(list(filter(None, decoded))) < 30) == STREAMS[path.name][1]


@given(st.integers(0, 20), st.integers(1, 30), st.integers(1, 9), st.integers(0, 3))
def test_a_range_selects_like_a_list(start, length, every, reach):
    frames = range(start, start + length, every)
    for selection in (Selection(frames, frames.stop), Selection(list(frames), frames.stop)):
        for index in range(60):
            assert selection.near(index, reach) == any(abs(index - frame) <= reach for frame in frames)
