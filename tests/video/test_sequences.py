"""Folders and patterns: which pictures may be paired by position, and which matches are videos."""

import shutil

import pytest
from PIL import Image

from gpuqa import GpuqaError
from gpuqa.video import count_frames, open_video
from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.pairing.sequences import check_sequences
from gpuqa.video.reading.opening import expand_pattern
from tests.refusals import refused


@pytest.fixture
def folder(tmp_path):
    def make(name, stems):
        (path := tmp_path / name).mkdir()
        for stem in stems.split():
            Image.new("RGB", (16, 16)).save(path / f"{stem}.png")
        return path

    return make


@pytest.fixture
def check(folder):
    def call(ours, theirs, **options):
        with open_video(folder("ref", ours)) as ref, open_video(folder("dist", theirs)) as dist:
            check_sequences(ref, dist, PairingOptions(**options))

    return call


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("f1 f2 f3", "out_001_x4 out_002_x4 out_003_x4"),
        ("f0 f1 f2", "f1 f2 f3"),
        ("shot.1001 shot.1002 shot.1003", "1 2 3"),
        ("f1 f2 f4 f5", "g1 g2 g4 g5"),
        ("f0 f1 f3 f4", "g1 g2 g4 g5"),
        ("f0 f10 f20", "f0 f1 f2"),
        ("t1003 t1036 t1071 t1102", "1 2 3 4"),
        ("f1 f2 f3", "f1 f2"),
        ("bird cat", "bird_q30 cat_q41"),
        ("bird_src cat_src", "enc_bird enc_cat"),
        ("bird cat", "1 2"),
        ("before", "after"),
    ],
)
def test_ordinary_sequences_pass(check, ours, theirs):
    check(ours, theirs)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("f1 f2 f3 f4", "f1 f2 f4 f5"),
        ("f1 f2 f4 f5", "g0 g1 g2 g3"),
        ("f1 f2 f3", "f2 f3 f4"),
        ("f11 f12 f13", "g12 g13 g14"),
        ("f1 f2 f3 f4 f5", "f1 f3 f5"),
        ("f1 f2 f3", "f1 f2 f4"),
        ("f1 f2", "f1 f3"),
        ("bird cat", "cat dog"),
        ("bird cat", "dog fish"),
        ("ant bird cat", "ant_x4 cat_x4 dog_x4"),
        ("f1 f2 f3", "cover f1 f2"),
    ],
)
def test_pictures_that_would_be_paired_wrongly_are_refused(check, ours, theirs):
    with refused("names_differ", "batch.*--pair index"):
        check(ours, theirs)


@pytest.mark.parametrize("options", [{"pair": "index"}, {"offset": 0}, {"frames": 2}])
def test_they_can_be_taken_as_they_are_or_up_to_the_gap(check, options):
    check("f1 f2 f3 f4", "f1 f2 f4 f5", **options)


def test_pictures_of_several_sizes_are_not_scaled_to_the_first(folder, psnr):
    Image.new("RGB", (32, 32)).save((path := folder("photos", "1 2")) / "3.png")
    with pytest.raises(GpuqaError, match=r"3\.png is 32x32 and 1\.png is 16x16.*batch"):
        psnr(path, path)


def test_a_wildcard_stands_for_videos_or_for_one_sequence(encode, moving_clip, folder, monkeypatch):
    monkeypatch.chdir(folder("[all]", "f1 f2 v1"))
    video, animation = (encode(moving_clip, name, "-frames:v 2") for name in ("a.mp4", "a.gif"))
    for source, name in ((video, "v10.mp4"), (video, "v9.MP4"), (animation, "a1.gif"), (animation, "a2.gif")):
        shutil.copy(source, name)
    assert expand_pattern("v*") == ["v9.MP4", "v10.mp4"]
    assert expand_pattern("../[all]/v??.mp4") == ["../[all]/v10.mp4"]
    assert expand_pattern("*.gif") == ["a1.gif", "a2.gif"]
    for name in ("f*.png", "f%d.png", "nothing*", "v10.mp4"):
        assert expand_pattern(name) == [name]
    for name in ("v*", "v%d.mp4", "a%d.gif"):
        with pytest.raises(GpuqaError, match=r"video.*batch"):
            count_frames(name)
    assert count_frames(".") == 3
