"""Frame rates, times and bitrates of streams whose headers or timestamps mislead."""

import subprocess
from fractions import Fraction

import av
import pytest

from gpuqa.video.reading.timing import real_rate


@pytest.fixture(scope="module")
def film(encode, moving_clip):
    return encode(moving_clip, "film.y4m", before="-r 24000/1001")


def restamp(source, path, durations):
    """A lossless copy whose frames last so many 600ths of a second."""
    with (
        av.open(str(source)) as reader,
        av.open(str(path), "w", options={"video_track_timescale": "600"}) as writer,
    ):
        stream = writer.add_stream(
            "libx264", 30, {"qp": "0"}, width=96, height=64, time_base=Fraction(1, 600)
        )
        for index, frame in enumerate(reader.decode(video=0)):
            frame.pts, frame.time_base = sum(durations[:index]), Fraction(1, 600)
            for packet in stream.encode(frame):
                writer.mux(packet)
        for packet in stream.encode(None):
            packet.duration = durations[-1]
            writer.mux(packet)
    return path


def payload_kilobits(path):
    with av.open(str(path)) as container:
        return sum(packet.size for packet in container.demux(video=0)) * 8 / 1000


@pytest.mark.parametrize("name", ["up.mp4", "up.mkv"])
@pytest.mark.parametrize("conversion", ["-vf fps=30000/1001", "-vf fps=60000/1001", "-vf fps=25", "-r 30"])
def test_a_higher_rate_pairs_back_to_the_same_frames(encode, film, identical, conversion, name):
    assert identical(film, encode(film, name, f"{conversion} -qp 0"), pair="time").frames == 40


def test_a_lower_rate_is_not_refused_for_its_rounded_length(encode, film, psnr):
    assert psnr(film, encode(film, "down.mp4", "-r 20 -qp 0"), pair="time").frames == 40


def test_a_phone_s_uneven_frames(encode, moving_clip, identical, tmp_path):
    phone = restamp(moving_clip, tmp_path / "phone.mov", [20, 20, 25, 20] * 10)
    remuxed = identical(phone, encode(phone, "phone.mkv", "-c copy"))
    assert (remuxed.notes, float(remuxed.fps)) == ([], pytest.approx(600 / 21.25, rel=0.01))
    identical(phone, encode(phone, "even.mp4", "-vf fps=30 -qp 0"), pair="time")


def test_b_frames_in_avi_keep_time(encode, film, psnr):
    avi = encode(film, "b.avi", "-c:v libx264 -crf 18 -bf 3 -x264-params b-adapt=0")
    by_index, by_time = psnr(film, avi), psnr(film, avi, pair="time")
    assert by_index.notes == []
    assert by_time.per_frame["psnr_y"].tolist() == by_index.per_frame["psnr_y"].tolist()


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_a_container_that_was_given_decode_order(encode, film, psnr, name):
    right = encode(film, "b.mp4", "-crf 18 -bf 5 -x264-params b-adapt=0")
    wrong = encode(right, name, "-c copy -bsf:v setts=pts=DTS-STARTDTS:dts=DTS-STARTDTS")
    expected = psnr(film, right).per_frame["psnr_y"].tolist()
    assert psnr(film, wrong).notes == []
    assert psnr(film, wrong, pair="time").per_frame["psnr_y"].tolist() == expected
    assert psnr(film, wrong, start=21).per_frame["psnr_y"].tolist() == expected[21:]


@pytest.mark.parametrize("pulldown", ["32", "double", "euro"])
def test_pulldown_flags_change_no_rate_or_score(encode, program, film, psnr, tmp_path, pulldown):
    files = [tmp_path / "a.264", tmp_path / "a.mkv"]
    for path in files:
        command = [program("x264"), "--pulldown", pulldown, "--crf", "28", "-o", path, film]
        subprocess.run(command, check=True, capture_output=True)
    expected = psnr(film, encode(files[0], "a.yuv", "-fps_mode passthrough"), size="96x64").summary
    for path in (*files, encode(files[1], "a.mp4", "-c copy"), encode(files[1], "a.ts", "-c copy")):
        result, part = psnr(film, path), psnr(film, path, frames=40)
        assert (result.notes, result.summary, psnr(film, path, pair="time").summary) == (
            [],
            expected,
            expected,
        )
        assert float(result.fps) == pytest.approx(24000 / 1001, rel=1e-4)
        assert result.bitrate_kbps == pytest.approx(payload_kilobits(path) * 0.6 / 1.001, rel=0.001)
        assert part.bitrate_kbps == pytest.approx(result.bitrate_kbps, rel=0.02)


def test_a_deinterlaced_copy_is_in_step(encode, psnr):
    source = "testsrc2=size=320x240:rate=50:duration=1"
    woven = encode(
        source, "woven.mkv", "-vf tinterlace=interleave_top,setfield=tff -c ffv1", before="-f lavfi"
    )
    for parity in ("tff", "bff"):
        result = psnr(
            woven,
            encode(woven, "whole.mkv", f"-vf yadif=0:{parity} -c ffv1"),
            offset="auto",
            keep_fields=True,
        )
        assert result.offset == 0 and "out_of_step" not in result.note_codes


@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.mpg", "libx264"), ("a.avi", "libx264"), ("a.ts", "mpeg2video -bf 2"), ("a.m2v", "mpeg2video")],
)
def test_bitrate_is_the_payload_over_the_length(encode, moving_clip, psnr, name, codec):
    path = encode(moving_clip, name, f"-c:v {codec}")
    assert psnr(moving_clip, path).bitrate_kbps == pytest.approx(payload_kilobits(path) / 1.6, rel=0.03)


@pytest.mark.parametrize("suffix", ["ts", "mpg"])
def test_joined_segments_have_one_clock(encode, moving_clip, psnr, tmp_path, suffix):
    halves = ("-frames:v 20", "-vf trim=start_frame=20,setpts=PTS-STARTPTS")
    path = tmp_path / f"joined.{suffix}"
    path.write_bytes(
        b"".join(
            encode(moving_clip, path.name, f"{half} -c:v mpeg2video -q 2").read_bytes() for half in halves
        )
    )
    result = psnr(moving_clip, path, pair="time")
    assert (result.frames, result.summary["psnr_y"]["min"] > 35) == (40, True)
    assert result.bitrate_kbps == pytest.approx(payload_kilobits(path) / 1.6, rel=0.03)


def test_a_held_last_frame_counts_for_its_whole_time(encode, moving_clip, psnr, identical, tmp_path):
    held = restamp(moving_clip, tmp_path / "held.mp4", [20] * 39 + [1220])
    assert psnr(moving_clip, held).bitrate_kbps == pytest.approx(payload_kilobits(held) * 0.3, rel=0.01)
    identical(held, encode(held, "even.mp4", "-vf fps=30 -qp 0"), pair="time")


@pytest.mark.parametrize(
    ("stated", "steps", "expected"),
    [
        (Fraction(30000, 1001), [1001 / 30000, 1001 / 20000], Fraction(24000, 1001)),  # Soft telecine.
        (Fraction(24000, 1001), [0.042, 0.041, 0.042], Fraction(24000, 1001)),  # Rounded to milliseconds.
        (Fraction(25), [0.04, 0.04, 0.04, 0.08], 25),  # Dropped frames.
        (Fraction(50), [0.04], 25),  # A rate of fields.
    ],
)
def test_the_rate_that_timestamps_show(stated, steps, expected):
    assert real_rate(stated, [sum((steps * 48)[:index]) for index in range(49)]) == expected
