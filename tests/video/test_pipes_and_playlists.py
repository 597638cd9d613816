"""Inputs on which FFmpeg's libraries, or a plain read, would wait without end."""

import os
import threading

import pytest

from gpuqa import GpuqaError
from gpuqa.video import count_frames
from gpuqa.video.reading import pipes


@pytest.fixture
def playlist(encode, moving_clip):
    settings = "-qp 0 -g 8 -hls_time 0.32 -hls_list_size 0 -hls_flags omit_endlist"
    return lambda more="": encode(moving_clip, "open.m3u8", f"{settings} {more}")


@pytest.mark.parametrize("more", ["", "-hls_segment_type fmp4", "-hls_flags omit_endlist+single_file"])
def test_a_live_playlist_is_read_as_it_stands(playlist, moving_clip, identical, more):
    path = playlist(more)
    path.with_name("main.m3u8").write_text("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nopen.m3u8\n")
    assert "ENDLIST" not in path.read_text()
    for each in (path, path.with_name("main.m3u8")):
        assert identical(moving_clip, each).notes == []


@pytest.mark.parametrize("entry", ["gone.ts", "pipe.ts", "pipe:0", "open.m3u8"])
def test_a_playlist_lists_only_local_files(playlist, entry):
    path = playlist()
    os.mkfifo(path.with_name("pipe.ts"))
    path.write_text(path.read_text().replace("open2.ts", entry))
    path.with_name("list.txt").write_text(f"ffconcat version 1.0\nfile open0.ts\nfile '{entry}'\n")
    for each in (path, path.with_name("list.txt")):
        with pytest.raises(GpuqaError, match=f"lists .*{entry}"):
            count_frames(each)


@pytest.mark.parametrize(
    "entry", ["'my clip.mp4'", r"my\ clip.mp4", "'{}'", "'file:{}'", "'../{.parent.name}/my clip.mp4'"]
)
def test_ffconcat_takes_any_local_name(encode, moving_clip, identical, entry):
    clip = encode(moving_clip, "my clip.mp4", "-qp 0")
    (path := clip.with_name("list.txt")).write_text(f"ffconcat version 1.0\nfile {entry.format(clip)}\n")
    assert identical(moving_clip, path).frames == 40


@pytest.mark.parametrize("line_end", ["\n", "\r", "\0"])
def test_ffconcat_cannot_lift_the_rule_on_local_files(playlist, line_end):
    lines = ["ffconcat version 1.0\nfile open0.ts", " option protocol_whitelist file,pipe"]
    (path := playlist().with_name("list.txt")).write_text(line_end.join(lines))
    with pytest.raises(GpuqaError, match="option directive"):
        count_frames(path)


def test_encrypted_hls_is_called_that(playlist):
    path = playlist()
    plain = path.read_text()
    path.write_text(plain.replace("#EXTINF", "#EXT-X-KEY:METHOD=NONE\n#EXTINF", 1))
    assert count_frames(path) == 40
    path.write_text(plain.replace("#EXTINF", '#EXT-X-KEY:METHOD=AES-128,URI="key.bin"\n#EXTINF', 1))
    with pytest.raises(GpuqaError, match="is encrypted"):
        count_frames(path)


def test_live_dash_is_refused(encode, moving_clip):
    path = encode(moving_clip, "a.mpd")
    path.write_text(path.read_text().replace('type="static"', 'type="dynamic"'))
    with pytest.raises(GpuqaError, match="live DASH"):
        count_frames(path)


@pytest.fixture
def two_pipes(tmp_path, moving_clip):
    """One writer opens the second pipe first, and writes all of it before any of the first."""
    paths = tmp_path / "ref.y4m", tmp_path / "dist.y4m"

    def write():
        try:
            with paths[1].open("wb") as second, paths[0].open("wb") as first:
                second.write(moving_clip.read_bytes())
                first.write(moving_clip.read_bytes())
        except BrokenPipeError:
            pass

    for path in paths:
        os.mkfifo(path)
    threading.Thread(target=write, daemon=True).start()
    return paths


@pytest.mark.parametrize("threads", [1, None])
def test_two_pipes_of_one_writer(two_pipes, identical, monkeypatch, threads):
    monkeypatch.setattr(pipes, "_USUAL_BYTES", 1000)
    assert identical(*two_pipes, threads=threads).frames == 40


def test_a_writer_that_is_too_far_ahead_is_not_waited_for(two_pipes, psnr, monkeypatch):
    for name, value in (("_USUAL_BYTES", 1000), ("_MOST_BYTES", 1000), ("_STUCK_SECONDS", 0.3)):
        monkeypatch.setattr(pipes, name, value)
    with pytest.raises(GpuqaError, match=r"ref\.y4m: is silent while .*dist\.y4m is far ahead"):
        psnr(*two_pipes)


def test_a_pipe_that_nobody_writes_or_that_is_named_twice(tmp_path, moving_clip, psnr, monkeypatch):
    monkeypatch.setattr(pipes, "_WRITER_SECONDS", 0.1)
    os.mkfifo(path := tmp_path / "pipe")
    with pytest.raises(GpuqaError, match="no program has opened"):
        psnr(moving_clip, path)
    with pytest.raises(GpuqaError, match="only one video"):
        psnr(path, path)
