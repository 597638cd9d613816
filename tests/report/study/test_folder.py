import os
import threading
from contextlib import ExitStack, suppress

import av
import numpy as np
import pytest

from gpuqa.report.study import recording


@pytest.fixture
def samples(ffmpeg):
    """A file's samples as FFmpeg's own decoder gives them, in its stored format."""
    return lambda path, *more: ffmpeg("-i", path, *more, "-fps_mode", "passthrough", "-f", "rawvideo", "-")


def test_clips_are_lossless_vp9_of_the_basic_profile(make_study, moving_clip, encodes, samples):
    study = make_study(moving_clip, *encodes)
    for source in (moving_clip, *encodes):
        assert samples(study.clips[source.name]) == samples(source)
        with av.open(study.clips[source.name]) as container:
            stream = container.streams.video[0]
            assert (stream.codec_context.name, stream.profile, stream.guessed_rate) == (
                "vp9",
                "Profile 0",
                25,
            )
    assert study.notes == ""


@pytest.mark.parametrize("arguments", ["-s 95x63", "-vf scale=out_range=full -color_range pc"])
def test_odd_sizes_and_full_range_are_lossless_too(make_study, encode, moving_clip, samples, arguments):
    source = encode(moving_clip, "in.mkv", f"-frames:v 3 -c:v ffv1 {arguments}")
    assert samples(make_study(source, source).clips["in.mkv (2)"]) == samples(source)


@pytest.mark.parametrize("pix_fmt", ["yuv444p -color_range pc", "yuv422p10le", "gray"])
def test_other_formats_keep_their_luma_and_get_a_note(make_study, encode, moving_clip, samples, pix_fmt):
    source = encode(moving_clip, "in.mkv", f"-frames:v 1 -c:v ffv1 -pix_fmt {pix_fmt}")
    study = make_study(source, source)
    stored = np.frombuffer(samples(source), np.uint16 if "10" in pix_fmt else np.uint8)[: 96 * 64]
    shown = np.frombuffer(samples(study.clips["in.mkv"]), np.uint8)
    np.testing.assert_array_equal(shown[: 96 * 64], (stored + 2) // 4 if "10" in pix_fmt else stored)
    if pix_fmt == "gray":
        assert (set(shown[96 * 64 :]), study.notes) == ({128}, "")
    else:
        assert f"{pix_fmt.split()[0]} is converted to the 8-bit 4:2:0" in study.notes


def test_clips_are_paired_as_by_compare(make_study, encode, moving_clip, encodes, samples):
    late = encode(moving_clip, "late.y4m", "-vf trim=start_frame=3,setpts=PTS-STARTPTS")
    study = make_study(moving_clip, late, encodes[0], "--offset", "auto")
    assert samples(study.clips["late.y4m"]) == samples(study.clips["moving.y4m"]) == samples(late)


@pytest.mark.parametrize("protocol", ["dsis", "sscqe", "pairs"])
def test_the_viewers_folder_gives_no_name_away(make_study, moving_clip, encodes, protocol):
    study = make_study(moving_clip, *encodes, "--frames", 2, "--protocol", protocol)
    files = [path for path in (study.folder / "viewers").rglob("*") if path.is_file()]
    assert len(files) == (3 if protocol == "sscqe" else 4)
    for path in files:
        for name in study.clips:
            assert name.encode() not in path.read_bytes()
            assert name.partition(".")[0] not in path.name
    assert sorted(path.name for path in study.folder.iterdir()) == ["key.json", "ratings", "viewers"]


def test_a_study_is_never_overwritten(make_study, cli, moving_clip):
    study = make_study(moving_clip, moving_clip, "--frames", 1)
    key = (study.folder / "key.json").read_text()
    outcome = cli("study", moving_clip, moving_clip, "--out", study.folder)
    assert (outcome.status, (study.folder / "key.json").read_text()) == (2, key)
    assert "already holds a study" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"), [([], "--shortest"), (["--protocol", "acr"], "unknown protocol")]
)
def test_a_refused_study_leaves_nothing(cli, encode, moving_clip, tmp_path, arguments, message):
    short = encode(moving_clip, "short.y4m", "-frames:v 5")
    outcome = cli("study", moving_clip, short, "--out", tmp_path / "study", *arguments)
    assert (outcome.status, outcome.err.count("\n"), list(tmp_path.iterdir())) == (2, 1, [])
    assert message in outcome.err


def test_few_clips_are_open_at_once_and_all_get_the_same_frames(
    make_study, encode, moving_clip, encodes, samples, monkeypatch
):
    late = encode(moving_clip, "late.y4m", "-vf trim=start_frame=3,setpts=PTS-STARTPTS")
    sizes, pairing = [], recording.CommonFrames
    monkeypatch.setattr(recording, "PIXELS_AT_ONCE", 2 * 96 * 64)
    monkeypatch.setattr(
        recording, "CommonFrames", lambda *given: sizes.append(len(given[1])) or pairing(*given)
    )
    study = make_study(moving_clip, *encodes, late, "--offset", "auto")
    assert max(sizes) == 2
    assert samples(study.clips["late.y4m"]) == samples(late)
    for source in (moving_clip, *encodes):
        assert samples(study.clips[source.name]) == samples(source)[3 * 96 * 64 * 3 // 2 :]


@pytest.mark.parametrize("command", [["study"], ["inspect", "--worst", 1, "-m", "psnr"]])
def test_a_pair_that_is_out_of_step_leaves_nothing(cli, encode, moving_clip, tmp_path, monkeypatch, command):
    slipped = encode(moving_clip, "slipped.y4m", "-vf tpad=start=2:start_mode=clone -frames:v 40")
    monkeypatch.setattr(recording, "PIXELS_AT_ONCE", 1)
    files = [moving_clip] * (2 if command == ["study"] else 1) + [slipped]
    outcome = cli(*command, *files, "--out", tmp_path / "new/out")
    assert (outcome.status, "--offset" in outcome.err, list(tmp_path.iterdir())) == (2, True, [])
    assert cli(*command, *files, "--out", tmp_path / "new/out", "--pair", "index").status == 0


def test_clips_do_not_play_at_a_guessed_rate(cli, make_study, encode, moving_clip, tmp_path):
    raw = encode(moving_clip, "raw_96x64.yuv", "-frames:v 3")
    outcome = cli("study", raw, raw, "--out", tmp_path / "study")
    assert (outcome.status, "give --fps" in outcome.err, list(tmp_path.iterdir())) == (2, True, [])
    make_study(raw, raw, "--fps", 50)
    make_study(*[encode(moving_clip, "still.png", "-frames:v 1")] * 2, out="stills")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_endless_pipes_from_one_writer_are_read_in_groups_too(
    make_study, encode, moving_clip, encodes, samples, monkeypatch, tmp_path
):
    sources = {tmp_path / "ref": moving_clip, tmp_path / "poor": encode(encodes[1], "poor.y4m")}
    for pipe in sources:
        os.mkfifo(pipe)

    def write_in_turn():
        with suppress(BrokenPipeError), ExitStack() as stack:
            files = {stack.enter_context(pipe.open("wb", 0)): sources[pipe].read_bytes() for pipe in sources}
            while True:
                for file, data in files.items():
                    file.write(data)
                    files[file] = data[data.index(b"FRAME") :]

    threading.Thread(target=write_in_turn, daemon=True).start()
    sizes, pairing = set(), recording.CommonFrames
    monkeypatch.setattr(recording, "PIXELS_AT_ONCE", 1)
    monkeypatch.setattr(recording, "CommonFrames", lambda *given: sizes.add(len(given[1])) or pairing(*given))
    study = make_study(tmp_path / "ref", encodes[0], tmp_path / "poor", "--frames", 40)
    assert sizes == {1}
    for name, source in (("ref", moving_clip), ("good.mp4", encodes[0]), ("poor", encodes[1])):
        assert samples(study.clips[name]) == samples(source)
    assert len(list(study.page.parent.glob("clips/*"))) == 3


def test_combing_is_refused_but_a_flag_alone_is_not(cli, make_study, encode, clips, tmp_path):
    football, saved = clips / "football_cif.mp4", "-frames:v 3 -pix_fmt yuv420p"
    woven = encode(football, "woven.y4m", f"-vf tinterlace=interleave_top,setfield=tff {saved}")
    outcome = cli("study", woven, woven, "--out", tmp_path / "study")
    assert (outcome.status, "--keep-fields" in outcome.err, list(tmp_path.iterdir())) == (2, True, [])
    make_study(woven, woven, "--keep-fields", out="kept")
    make_study(woven, woven, "--filter-ref", "bwdif=send_frame", "--filter-dist", "bwdif=send_frame")
    flagged = encode(football, "flagged.y4m", f"-vf setfield=tff,setsar=1 {saved}")
    assert make_study(flagged, flagged, out="flagged").notes == ""


@pytest.mark.parametrize("transfer", ["smpte2084", "arib-std-b67"])
def test_hdr_is_refused_with_filters_that_work(
    transfer, make_study, cli, encode, moving_clip, samples, tmp_path
):
    tags = f"setparams=colorspace=bt2020nc:color_primaries=bt2020:color_trc={transfer}"
    hdr = encode(moving_clip, "hdr.mkv", f"-frames:v 2 -vf format=yuv420p10le,{tags} -c:v ffv1")
    coded, bare = encode(hdr, "coded.mp4", "-crf 20"), encode(hdr, "bare.y4m", "-strict -1")
    for reference, named in ((bare, coded), (hdr, hdr)):
        refusal = cli("study", reference, coded, "--out", tmp_path / "refused")
        assert refusal.status == 2 and f"{named}: " in refusal.err and not (tmp_path / "refused").exists()
    filters = refusal.err.split()[-1]
    study = make_study(hdr, coded, "--filter-ref", filters, "--filter-dist", filters)
    assert samples(study.clips["hdr.mkv"]) != samples(hdr, "-pix_fmt", "yuv420p")
