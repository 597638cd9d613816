"""Folders pair as people name them, and never wrongly in silence."""

import random
import shutil
from pathlib import Path

import pytest

import gpuqa
from gpuqa import GpuqaError
from gpuqa.batching.folders import match_folders


@pytest.fixture
def match(tmp_path, monkeypatch):
    """Pairs folders of empty files, whose names are given with | between them."""
    monkeypatch.chdir(tmp_path)

    def call(references, encodes):
        for side, names in (("r", references), ("e", encodes)):
            shutil.rmtree(side, ignore_errors=True)
            for path in (Path(side, name) for name in names.split("|")):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch()
        return match_folders("r", "e", Path("out"))

    return call


def partners(found):
    return {pair.distorted[2:]: pair.reference[2:] for pair in found.pairs}


def codes(found):
    return [note.code for note in found.notes]


@pytest.mark.parametrize(
    ("references", "encode"),  # The first reference is the right one.
    [
        ("0001.png|0002.png", "0001_x4.png"),
        ("0001.png|0004.png", "0001x4.png"),
        ("baby.png", "babyx2.png"),
        ("E01.mp4|E011.mp4|E0.mp4", "E01.x264.q30.mkv"),
        ("E011.mp4|E01.mp4", "E011.x264.mkv"),
        ("park_night.mov|park.mov|night.mov", "park_night-crf30.mp4"),
        ("park.mov|park_night.mov", "park_nightly.mp4"),
        ("My Film (2020).mov|My Film.mov", "my.film.2020.[x265].MKV"),
        ("Bob's day.mov|Bob.mov", "Bobs day - 720p.mp4"),
        ("I01.BMP", "i01_08_3.bmp"),
        ("E01.mp4|E02.mp4", "[group] E01 (1080p).mkv"),
        ("5.png|6.png", "out_5.png"),
        ("caf\u00e9.mp4", "CAFE\u0301_low.mp4"),
        ("\u591c.mp4|\u591c\u666f.mp4", "\u591c\u3010x264\u3011.mp4"),
        ("a_b.mp4|a-b.mp4|A_b.mp4", "a_b_low.mp4"),
        ("a.mov|a.mp4", "a.mov.mkv"),
        ("a.mov|a.mp4", "a.mov"),
        ("___.mp4|--.mp4", "___.mkv"),
        ("0001_HR.png|0002_HR.png", "0001_SR.png"),
        ("Drill_832x480_50.yuv|DrillText_832x480_50.yuv", "Drill_QP22.bin"),
        ("a_720p.y4m|a_1080p.y4m", "a_720p_low.mp4"),
        ("a.y4m|a_ref.y4m", "a_low.mp4"),
        ("k01.png|k01.yuv", "k01_q30.avif"),
        ("k01.yuv", "k01.jpg"),
        ("k01.png", "k01_qp30.265"),
        ("a.mp4", "a.gif"),
        ("cover.png|logo.png", "cover_q30.jpg"),
        ("film_poster.png", "film_poster.jpg"),
        ("s2/E01.mp4|s1/E01.mp4|E01.mp4", "s2/x264/E01_low.mkv"),
        ("s2/E01.mp4|s1/E01.mp4|E01.mp4", "x264/s2/E01.mkv"),
        ("Season 2/E01.mp4|Season 1/E01.mp4", "season_2_E01.mkv"),
        ("E01.mp4|s1/E01.mp4", "s2/E01.mkv"),
        ("classA/a.y4m|classB/b.y4m", "x264/a.mp4"),
        ("s1/a_b.mp4|a.mp4", "a_b.mkv"),
        ("E01.mp4|E02.mp4", "E01/720p.mp4"),
    ],
)
def test_an_encode_finds_its_reference(match, references, encode):
    assert partners(match(references, encode)) == {encode: references.split("|")[0]}


@pytest.mark.parametrize(
    ("references", "encode"),
    [
        ("E01.mp4", "E011.mkv"),
        ("E01.mp4", "E01b.mkv"),
        ("E01.mp4", "SE01.mkv"),
        ("E011.mp4", "E01.mkv"),
        ("5.png", "101_crf_5.png"),
        ("a_1920.mp4", "a_1920x1080.mp4"),
        ("a_1080p_left.mp4", "a_1080p_right.mp4"),
        ("s1/E01.mp4", "s2/E01.mkv"),
        ("cats/1.png|dogs/2.png", "dogs/1.png"),
    ],
)
def test_a_name_that_is_only_similar_is_not_paired(match, references, encode):
    found = match(f"z.mp4|{references}", f"z.mkv|{encode}")
    assert partners(found) == {"z.mkv": "z.mp4"} and found.unpaired[0] == f"e/{encode}"


def test_a_stray_folder_is_not_given_a_reference_that_has_its_own_encode(match):
    found = match("cats/1.png", "cats/1.jpg|dogs/1.jpg")
    assert partners(found) == {"cats/1.jpg": "cats/1.png"} and found.unpaired == ["e/dogs/1.jpg"]


@pytest.mark.parametrize(
    ("references", "encode"),
    [
        ("E01.mp4|E02.mp4", "E01_E02.mkv"),
        ("a_b.mp4|b_c.mp4", "a_b_c.mkv"),
        ("5.png|30.png", "5_30.jpg"),
        ("a.mp4|a.mov", "a_low.mp4"),
        ("a_b.mp4|a-b.mp4", "a.b.mkv"),
        ("a_720p.y4m|a_1080p.y4m", "a_low.mp4"),
        ("s1/E01.mp4|s2/E01.mp4", "E01.mkv"),
        ("s1/E01.mp4|s2/E01.mov", "x264/E01.mp4"),
        ("Rocky.mp4|Rocky 2.mp4", "Rocky 3.mkv"),
    ],
)
def test_an_ambiguous_name_is_refused(match, references, encode):
    with pytest.raises(GpuqaError) as refusal:
        match(references, encode)
    message = refusal.value.message
    assert (message.code, message.file) == ("ambiguous_name", f"e/{encode}")
    assert {str(each)[2:] for each in message.arguments.values()} == set(references.split("|"))


def test_a_note_says_when_names_were_not_the_same(match):
    assert codes(match("a b.mp4", "A_B.mkv")) == []
    assert codes(match("a.mp4", "a_low.mkv")) == codes(match("s1/a.mp4", "a.mkv")) == ["paired_by_part"]


CLUTTER = (
    "E01.nfo|E01.en.srt|E01.jpg|E01-thumb.jpg|E01.mkv.webp|E01.THM|E01.mkv.part|E01.lwi|E01.log.mbtree|README|"
    "._E01.mp4|.DS_Store|Thumbs.db|poster.jpg|season01-banner.png|@eaDir/E01.mp4/SYNOVIDEO_VIDEO_SCREENSHOT.jpg|"
    "#recycle/E01.mp4|__MACOSX/E01.mp4|E01.trickplay/320/0.jpg|thumbnails/0001.jpg|0001_thumb.jpg|0001.xmp"
)


@pytest.mark.parametrize(("beside_sources", "beside_encodes"), [(1, 0), (0, 1), (1, 1)])
def test_sidecars_and_posters_are_no_partners_but_stills_are(match, beside_sources, beside_encodes):
    more = f"|{CLUTTER}"
    found = match("E01.mp4|0001.png" + more * beside_sources, "E01.mkv|0001.jpg" + more * beside_encodes)
    assert partners(found) == {"E01.mkv": "E01.mp4", "0001.jpg": "0001.png"}
    assert (found.unpaired, found.unencoded, codes(found)) == ([], [], ["posters"])


def test_a_poster_does_not_stand_in_for_an_encode_that_was_never_written(match):
    found = match("E01.mp4|E02.mp4|E02.jpg", "E01.mkv|E02.jpg")
    assert partners(found) == {"E01.mkv": "E01.mp4"} and found.unencoded == ["r/E02.mp4"]


@pytest.mark.parametrize(
    ("encodes", "lacking"),
    [
        ("a.x264.mkv|a.x265.mkv|b.x264.mkv", ["e (x265 for r/b.mp4)"]),
        ("a.x264.mkv|b.x265.mkv", []),
        ("a.mkv|a_v2.mkv|b.mkv", []),
        ("a_720p.mkv|a_1080p.mkv|b_720p.mkv", []),
    ],
)
def test_a_version_that_one_reference_lacks_is_a_gap(match, encodes, lacking):
    assert match("a.mp4|b.mp4", encodes).unencoded == lacking


@pytest.mark.parametrize("seed", range(20))
def test_tagged_names_lead_back_to_their_sources(match, seed):
    pick = random.Random(seed).choice
    parts = "E01", "E011", "E1", "park", "parks", "night", "\u00e9t\u00e9"
    names = sorted({tuple(pick(parts) for _ in range(pick((1, 2, 3)))) for _ in range(25)})
    right = {}
    for name in names:
        folder, prefix = pick(("", "x265/")), pick(("", "", "enc_", "[new] "))
        tag = pick(("", "_x4", ".x264.q30", " (low)", "-crf=30", " - 720p"))
        stem = pick((str, str.upper, str.lower))(pick(" ._-").join(name))
        right[f"{folder}{prefix}{stem}{tag}.mkv"] = f"{'_'.join(name)}.mp4"
    assert partners(match("|".join(right.values()), "|".join(right))) == right


def test_a_file_of_an_unknown_suffix_counts_if_it_holds_video(files):
    shutil.copy("dist/20/a.mp4", "dist/20/a.enc")
    Path("dist/20/a.stats").write_text("in:0 out:0 type:I\n" * 99)
    assert [Path(pair.distorted).name for pair in match_folders("ref", "dist/20", Path("out")).pairs] == [
        *("a.enc", "a.mp4", "b.mp4")
    ]


def test_one_folder_is_enough_for_a_metric_that_needs_no_reference(tasks, encode):
    Path("own").mkdir()
    for name, size in (("a", "256x144"), ("b", "224x224")):
        ramp = f"color=s={size}:d=0.08,format=yuv420p,geq=lum=40+X/{len(set(size))}/4:cb=128:cr=128"
        shutil.copy(encode(ramp, "a.mkv", "-c:v ffv1", before="-f lavfi"), f"own/{name}.mkv")
    Path("own/a.jpg").touch()
    found = gpuqa.batch("own", out="out", metrics="cambi", device="cpu")
    alone = [gpuqa.compare(f"own/{name}.mkv", metrics="cambi").results[0].summary for name in "ab"]
    assert [each.summary for each in found.results] == alone and alone[0] != alone[1]
    assert gpuqa.batch("own", out="out", metrics="cambi", device="cpu").reused == 2
    shutil.copytree("own", "copy")
    assert "taken_as_reference" in codes(gpuqa.batch("own", "copy", out="out", metrics="cambi", device="cpu"))
