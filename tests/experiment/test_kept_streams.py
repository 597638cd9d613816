import os
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import gpuqa
from gpuqa.experiment import load_run, preview_experiment, runner
from gpuqa.experiment.store.database import open_store


@pytest.fixture
def kept(keys, run, tmp_path):
    """The files of a first run."""
    keys["keep_streams"] = True
    return [tmp_path / "out" / path for path in run(keys)[1].stream]


def test_streams_have_readable_names_and_give_the_stored_scores(kept, clip, tmp_path):
    assert [str(each.relative_to(tmp_path))[:-13] for each in kept] == [
        f"out/streams/clip/x264_96x64_{bitrate}kbps" for bitrate in (100, 300)
    ]
    scored = gpuqa.compare(clip, kept, "psnr").results
    assert [each.summary["psnr_y"]["mean"] for each in scored] == load_run(
        tmp_path / "out"
    ).points.psnr_y.tolist()


def test_a_new_metric_encodes_nothing(keys, run, ffmpeg_path, tmp_path, pool, same_points):
    (counter := tmp_path / "count.sh").write_text(f'#!/bin/sh\necho >> "{tmp_path}/count"\nexec "$@"\n')
    counter.chmod(0o755)
    command = [str(counter), ffmpeg_path, "-i", "{input}", "-c:v", "mpeg4", "-b:v", "{bitrate}k", "{output}"]
    keys |= {"codecs": {"counted": {"command": command}}, "bitrates": [100], "timing": True}
    _, before = run(keys | {"keep_streams": True})
    keys["metrics"] = ["psnr", "sup_diff"]
    outcome, after = run(keys)
    assert (outcome.measured, outcome.rescored, (tmp_path / "count").read_text()) == (0, 1, "\n" * 3)
    assert after[before.columns].equals(before)
    same_points(after, run(keys | {"keep_streams": True}, "at_once")[1])
    assert run(keys, retime=True)[0].measured == 1


@pytest.mark.parametrize("fate", ["deleted", "altered"])
def test_a_missing_or_altered_stream_is_made_again(fate, kept, keys, run):
    content, status = kept[0].read_bytes(), kept[0].stat()
    kept[0].write_bytes(content[:-40] + bytes(40))
    os.utime(kept[0], ns=(status.st_atime_ns, status.st_mtime_ns))
    if fate == "deleted":
        kept[0].unlink()
    outcome, _ = run(keys)
    assert (outcome.measured, outcome.reused, kept[0].read_bytes()) == (1, 1, content)


def test_a_copied_folder_keeps_its_streams(kept, keys, run, tmp_path):
    shutil.copytree(tmp_path / "out", tmp_path / "copy")
    outcome, _ = run(keys | {"metrics": ["sup_diff"]}, "copy")
    assert (outcome.measured, outcome.rescored) == (0, 2)


def test_other_options_under_one_name_replace_no_stream(kept, keys, run):
    before = [each.read_bytes() for each in kept]
    keys["codecs"]["x264"]["options"] = {"preset": "fast"}
    run(keys)
    assert [each.read_bytes() for each in kept] == before and len(list(kept[0].parent.iterdir())) == 4


def test_names_cannot_lead_out_of_the_folder_and_suffixes_tell_the_container(
    keys, run, encode, clip, tmp_path
):
    tagged = encode(clip, "tagged.mkv", "-c:v ffv1 -vf setparams=colorspace=bt709")
    keys |= {"sequences": [{"path": tagged, "name": "../.."}], "codecs": {"../é" * 99: {"encoder": "mpeg4"}}}
    path = tmp_path / "out" / run(keys | {"keep_streams": True, "bitrates": [50]})[1].stream[0]
    assert (path.resolve().parent, path.suffix) == (tmp_path / "out/streams/unnamed", ".mkv")
    assert path.read_bytes().find(b"matroska", 0, 64) > 0


def test_a_worker_that_does_not_share_the_folder_sends_its_streams(kept, keys, run, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_make_inbox", lambda _: tmp_path / "not here")
    sent = [tmp_path / "far" / path for path in run(keys, "far")[1].stream]
    assert [each.read_bytes() for each in sent] == [each.read_bytes() for each in kept]


@pytest.mark.parametrize("rates", [{"bitrates": [200, 400]}, {"bitrates": None, "qps": [14, 18, 22, 26]}])
def test_a_dry_run_estimates_the_disk(rates, keys, run, pool, tmp_path):
    keys |= {"keep_streams": True, **rates}
    estimate = preview_experiment(keys, executor=pool).stream_bytes
    real = sum((tmp_path / "out" / path).stat().st_size for path in run(keys)[1].stream)
    assert estimate == pytest.approx(real, rel=0.35)
    later = preview_experiment(keys | {"metrics": ["sup_diff"]}, tmp_path / "out", executor=pool)
    assert (later.stream_bytes, later.to_rescore) == (0, later.encodes)


def test_a_store_of_the_first_format_is_migrated_by_a_run_alone(keys, run, tmp_path):
    old = shutil.copytree(Path(__file__).parents[1] / "released/0.1.0/streams", tmp_path / "out")
    before = load_run(old).points

    def contents():
        with closing(sqlite3.connect(old / "results.sqlite")) as store:
            widths = {"encodes": 16, "scores": 7, "stills": 11}  # The columns that there were.
            tables = [
                {row[:n] for row in store.execute(f"SELECT * FROM {name}")} for name, n in widths.items()
            ]
            return store.execute("PRAGMA user_version").fetchone()[0], tables

    version, tables = contents()
    with open_store(old, create=True):  # As a run that is killed at once.
        pass
    assert (version, contents()) == (1, (3, tables)) and load_run(old).points.equals(before)
    assert run(keys | {"keep_streams": True})[0].measured == 2
    assert all(earlier < later for earlier, later in zip(tables, contents()[1], strict=True))


@pytest.mark.parametrize("name", ["libx264", "libvpx-vp9", "libsvtav1", "mpeg2video", "ffmpeg"])
def test_streams_play_in_the_source_s_shape(name, clip, encode, run, ffmpeg, ffmpeg_path, tmp_path):
    source = encode(clip, "wide.mkv", "-frames:v 3 -vf scale=192:128,setsar=32/27 -c:v ffv1")
    command = [ffmpeg_path, "-i", "{input}", "-c:v", "libx264", "-b:v", "{bitrate}k", "{output}"]
    codec = {"command": command} if name == "ffmpeg" else {"encoder": name}
    keys = {"metrics": ["psnr"], "bitrates": [300], "keep_streams": True, "codecs": {"x": codec}}
    _, points = run(keys | {"sizes": ["1/1", "x64", "64x64"], "sequences": [{"path": source}]}, "wide")
    assert len(points) == 3 and points.psnr_y.min() > 20
    for stream in points.stream:
        header = ffmpeg("-i", tmp_path / "wide" / stream, "-frames:v", 1, "-f", "yuv4mpegpipe", "-")
        width, height, across, down = map(int, re.search(rb"W(\d+) H(\d+) .*? A(\d+):(\d+)", header).groups())
        assert width * across * 9 == height * down * 16 > 0
