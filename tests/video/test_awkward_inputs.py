"""The kinds of file that trip up other quality tools, made from a real clip."""

import json
import os
import subprocess

import pytest


@pytest.fixture(scope="module")
def folder(shared, ffmpeg_path, tmp_path_factory):
    made = tmp_path_factory.mktemp("awkward")
    environment = os.environ | {"FFMPEG": ffmpeg_path}
    subprocess.run([shared / "inputs" / "make.sh", made], check=True, env=environment)
    return made


@pytest.fixture
def score(cli, folder, monkeypatch):
    """The result from the command line, whose notes must also have been printed."""
    monkeypatch.chdir(folder)

    def call(*arguments):
        status, out, err = cli("compare", *arguments, "-m", "psnr", "--json", "-")
        assert status == 0, err
        result = json.loads(out)["results"][0]
        assert err.splitlines() == [f"note: {note}" for note in result["notes"]]
        return result

    return call


@pytest.mark.parametrize(
    ("arguments", "frames", "note"),
    [
        (["ref.y4m", "same.mkv"], 48, None),
        (["ref.y4m", "late.mkv"], 48, None),
        (["ref.y4m", "no_timestamps.h264"], 48, None),
        (["ref.y4m", "tagged_709.mp4"], 48, None),
        (["ref.y4m", "ten_bit.mkv"], 48, "ref.y4m: shifted up from 8 to 10 bits"),
        (["ten_bit.mkv", "ref.y4m"], 48, "ref.y4m: shifted up from 8 to 10 bits"),
        (["ref.y4m", "nv12.nut"], 48, None),
        (["ref.y4m", "no_chroma_tag.y4m"], 48, None),
        (["ref.y4m", "take:2, it's 50% é.MP4"], 48, None),
        (["ref.y4m", "raw_352x288.yuv"], 48, "352x288 from its name"),
        (["rotated_tag.mp4", "rotated_pixels.mp4"], 48, "turned 90 degrees anticlockwise"),
        (["odd.y4m", "odd.mkv"], 48, None),
        (["vfr.mp4", "vfr_as_cfr.mp4", "--pair", "time"], 32, "skipped: 14"),
        (["vfr_as_cfr.mp4", "vfr.mp4", "--pair", "time"], 46, "repeated frame: 14"),
        (["half_rate.mp4", "ref.y4m", "--pair", "time"], 24, "paired by time"),
        (["ref.y4m", "starts_at_3.mp4", "--offset", "3"], 45, None),
        (["ref.y4m", "starts_at_3.mp4", "--offset", "auto"], 45, "found offset 3"),
        (["starts_at_3.mp4", "ref.y4m", "--offset", "-3"], 45, None),
        (["starts_at_3.mp4", "ref.mp4", "--offset", "auto"], 45, "found offset -3"),
        (["ref.y4m", "short.mp4", "--shortest"], 40, "frames from 40 on are not scored"),
        (["short.mp4", "ref.y4m", "--shortest"], 40, "the rest is not scored"),
        (["ref.y4m", "cropped.mp4", "--crop-ref", "352:200:0:44"], 48, None),
        (["cropped.mp4", "ref.y4m", "--crop-dist", "352:200:0:44"], 48, None),
    ],
)
def test_identical(score, arguments, frames, note):
    result = score(*arguments)
    assert result["frames"] == frames
    for plane in "yuv":
        assert result["per_frame"][f"psnr_{plane}"] == [100] * frames
    assert [note in text for text in result["notes"]] == ([True] if note else [])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["vfr.mp4", "vfr_as_cfr.mp4"], ["--pair time"]),
        (["ref.y4m", "starts_at_3.mp4"], ["45", "48", "--offset"]),
        (["ref.y4m", "short.mp4"], ["40", "48", "--shortest"]),
        (["short.mp4", "ref.mp4"], ["40", "48", "--shortest"]),
        (["ref.y4m", "short.mp4", "--pair", "time"], ["1.668 s", "2.002 s", "--shortest"]),
        (["short.mp4", "ref.y4m", "--pair", "time"], ["1.668 s", "2.002 s", "--shortest"]),
        (["ref.y4m", "dropped_20.mp4"], ["47", "48"]),
        (["ref.y4m", "half_rate.mp4"], ["11.988", "23.976", "--pair time"]),
        (["ref.y4m", "half_rate.mp4", "--shortest"], ["11.988", "23.976", "--pair time"]),
        (["ref.y4m", "half_rate.mp4", "--frames", "5"], ["--pair time"]),
        (["ref.y4m", "cropped.mp4"], ["aspect ratio", "--crop-ref"]),
        (["ref.y4m", "header_only.mp4"], ["no decodable video"]),
        (["ref.y4m", "half.mp4"], ["cut off"]),
        (["ref.y4m", "half.mp4", "--shortest"], ["cut off", "--allow-damaged"]),
        (["half.mp4", "half.mp4"], ["cut off"]),
        (["ref.y4m", "partial_352x288.yuv", "--shortest"], ["cut off", "--size"]),
        (["ref.y4m", "audio_only.m4a"], ["no video stream"]),
        (["ref.y4m", "empty.mp4"], ["empty"]),
    ],
)
def test_refused(cli, folder, monkeypatch, arguments, words):
    monkeypatch.chdir(folder)
    status, out, err = cli("compare", *arguments, "-m", "psnr")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert all(word in err for word in [arguments[1], *words]), err


@pytest.mark.parametrize(
    ("distorted", "frame", "shift"), [("dropped_20.mp4", 20, "n+1"), ("starts_at_3.mp4", 0, "n+3")]
)
def test_says_where_the_inputs_fall_out_of_step(cli, folder, distorted, frame, shift):
    status, _, err = cli("compare", folder / "ref.y4m", folder / distorted, "--shortest", "-m", "psnr")
    assert status == 2 and f"out of step at frame {frame}:" in err and shift in err


def test_an_offset_is_noticed_among_every_third_frame(cli, folder):
    status, _, err = cli(
        "compare", folder / "ref.y4m", folder / "starts_at_3.mp4", "--shortest", "--every", 3
    )
    assert status == 2 and "--offset 3" in err


def test_full_range_is_converted(score):
    result = score("ref.y4m", "full_range.mkv")
    assert result["summary"]["psnr_y"]["mean"] == pytest.approx(50, abs=1)
    assert result["note_codes"][0] == "range_converted"
    as_stored = score("ref.y4m", "full_range.mkv", "--keep-range")
    assert as_stored["summary"]["psnr_y"]["mean"] == pytest.approx(26.7, abs=0.1)


@pytest.mark.parametrize(
    ("name", "conversion", "note"),
    [
        ("half_size.mp4", "scale=352:288:flags=bicubic", "swscale, bicubic"),
        ("rgb.mov", "null", "bt601 matrix"),
    ],
)
def test_conversions_agree_with_ffmpeg(score, encode, folder, name, conversion, note):
    converted = encode(folder / name, "converted.y4m", f"-vf {conversion} -pix_fmt yuv420p")
    ours, theirs = score("ref.y4m", name), score("ref.y4m", converted)
    assert note in ours["notes"][0]
    assert ours["per_frame"]["psnr_y"] == pytest.approx(theirs["per_frame"]["psnr_y"], abs=0.02)
    assert ours["per_frame"]["psnr_u"] == pytest.approx(theirs["per_frame"]["psnr_u"], abs=1)


def test_grey_has_luma_alone(score):
    result = score("ref.y4m", "grey.mkv")
    assert result["per_frame"] == {"frame": list(range(48)), "psnr_y": [100] * 48, "mse_y": [0] * 48}


def test_bitrate_counts_video_packets_only(score, ffmpeg, folder):
    alone, with_audio = (score("ref.y4m", name)["distorted"] for name in ("dis.mp4", "with_audio.mkv"))
    payload = len(ffmpeg("-i", folder / "dis.mp4", "-map", "0:v", "-c", "copy", "-f", "data", "-"))
    assert alone["bitrate_kbps"] == pytest.approx(payload * 8 / 2.002 / 1000)
    assert with_audio["bitrate_kbps"] == pytest.approx(alone["bitrate_kbps"], rel=0.01)
    part = score("ref.y4m", "dis.mp4", "--frames", "2", "--threads", "1")["distorted"]
    assert part["bitrate_kbps"] > 2 * alone["bitrate_kbps"]  # The key frame is most of those two.
