"""A stored point against the same work done with other tools."""

import io
import subprocess
import sys

import av
import numpy as np
import pytest
from PIL import Image

from gpuqa.experiment import load_run
from gpuqa.points.records import Structure


@pytest.fixture
def luma(ffmpeg):
    def read(path, *filters):
        steps = ",".join((*filters, "extractplanes=y"))
        samples = ffmpeg("-i", path, "-vf", steps, "-fps_mode", "passthrough", "-f", "rawvideo", "-")
        return np.frombuffer(samples, np.uint8).reshape(-1, 64, 96).astype(float)

    return read


def psnr(reference, decoded):
    return 10 * np.log10(255**2 / np.square(reference - decoded).mean(axis=(1, 2)))


def packet_kbps(path, frames):
    with av.open(str(path)) as container:
        return sum(packet.size for packet in container.demux(video=0)) * 8 * 30 / frames / 1000


def test_a_decimated_point_is_what_ffmpeg_and_numpy_give(keys, run, clip, ffmpeg, luma, tmp_path):
    keys["codecs"] = {"mpeg4": {"encoder": "mpeg4", "options": {"bf": 1}}}
    _, points = run(keys | {"analyzers": {"decimation": {"levels": [2]}}})
    point = points.query("level == 2 and target_kbps == 100").iloc[0]

    thinned, stream = "select='not(mod(n,3))',setpts=N/30/TB", tmp_path / "stream.nut"
    ffmpeg(
        "-i", clip, "-vf", thinned, "-r", 30, "-c:v", "mpeg4", "-bf", 1, "-b:v", "100k", "-threads", 1, stream
    )
    expected = psnr(luma(clip)[::3], luma(stream))
    assert point.frames == 4
    assert point.bitrate_kbps == pytest.approx(packet_kbps(stream, 4), rel=1e-9)
    assert (point.psnr_y, point.psnr_y_variance) == pytest.approx((expected.mean(), expected.var()), abs=1e-6)
    stored = load_run(tmp_path / "out")
    assert stored.per_frame(point.name)["psnr_y"] == pytest.approx(expected, abs=1e-5)
    assert stored.frame_types([point.name]) == ["IBPP"]


def test_frame_types_match_x264s_own_log(keys, run, clip, program, tmp_path):
    flags = ["--threads", "1", "--cpu-independent", "--keyint", "5", "--bitrate"]
    keys["codecs"] = {"cli": {"command": [program("x264"), *flags, "{bitrate}", "-o", "{output}", "{input}"]}}
    point = run(keys)[1].iloc[0]
    log = subprocess.run(
        [program("x264"), *flags, "100", "-o", tmp_path / "x.mkv", clip], capture_output=True
    )
    for kind, count in zip("IPB", (point.i_frames, point.p_frames, point.b_frames), strict=True):
        assert (f"frame {kind}:{count:.0f} ".encode() in log.stderr) == (count > 0)
    assert point.longest_gop == 5


@pytest.mark.parametrize(
    ("types", "facts"), [("IBBPIP", (2, 2, 2, 4, 2)), ("III", (3, 0, 0, 1, 0)), ("", (None,) * 5)]
)
def test_gop_facts(types, facts):
    assert Structure.of(types)[1:] == facts


@pytest.mark.slow
def test_xvid_with_raw_input_and_an_external_decoder(keys, run, ffmpeg_path):
    xvid = ["-c:v", "libxvid", "-b:v", "{bitrate}k", "{output}"]
    raw = ["-f", "rawvideo", "-s", "{width}x{height}", "-pix_fmt", "{pix_fmt}", "-r", "{fps}"]
    keys["codecs"] = {
        "plain": {"command": [ffmpeg_path, "-i", "{input}", *xvid]},
        "raw": {
            "command": [ffmpeg_path, *raw, "-i", "{input}", *xvid],
            "input_suffix": ".yuv",
            "decoder": [ffmpeg_path, "-i", "{input}", "{output}"],
        },
    }
    plain, by_raw = (each for _, each in run(keys)[1].groupby("codec", observed=True))
    assert plain.psnr_y.min() > 28
    assert by_raw.psnr_y.tolist() == pytest.approx(plain.psnr_y.tolist(), abs=0.01)
    assert by_raw.bitrate_kbps.tolist() == pytest.approx(plain.bitrate_kbps.tolist(), rel=0.01)


def test_a_format_that_ffmpeg_does_not_know(keys, run, clip):
    def through(name):
        return [
            sys.executable,
            "-S",
            "-c",
            f"import sys, zlib; sys.stdout.buffer.write(zlib.{name}(sys.stdin.buffer.read()))",
        ]

    keys["codecs"] = {
        "zip": {"command": [*through("compress"), "{quality}"], "decoder": through("decompress")}
    }
    keys["codecs"]["zip"] |= {"qualities": [1], "suffix": ".z"}
    point = run(keys)[1].iloc[0]
    assert (point.psnr_y, point.constant_quality) == (100, 1)
    assert np.isnan(point.target_kbps)
    assert 0 < point.bitrate_kbps < clip.stat().st_size * 8 * 30 / 12 / 1000
    assert "whole_file_bitrate" in point.note_codes


def test_streams_encoded_elsewhere(keys, run, clip, ffmpeg, luma, tmp_path):
    ffmpeg(
        "-i",
        clip,
        "-f",
        "lavfi",
        "-i",
        "sine=d=0.4",
        "-c:v",
        "libx264",
        "-b:v",
        "80k",
        tmp_path / "clip_80.mkv",
    )
    ffmpeg("-i", clip, "-s", "48x32", "-c:v", "libx264", tmp_path / "clip_40.mkv")
    keys["codecs"]["old"] = {"streams": tmp_path / "{sequence}_{bitrate}.mkv", "bitrates": [40, 80]}
    _, points = run(keys | {"timing": True, "analyzers": {"decimation": {"levels": [1]}}})
    small, full = (row for _, row in points.query("codec == 'old'").iterrows())
    assert full.psnr_y == pytest.approx(psnr(luma(clip), luma(tmp_path / "clip_80.mkv")).mean(), abs=1e-6)
    assert full.bitrate_kbps == pytest.approx(packet_kbps(tmp_path / "clip_80.mkv", 12), rel=1e-3)  # In ms.
    assert np.isnan(full.encode_seconds)
    assert not full.timed
    assert "scaled" in small.note_codes and "48x32" in small.note


@pytest.mark.parametrize(
    "layout", ["yuv444p10le", "gray", "yuv420p -color_range pc", "yuv420p -vf scale=95:63"]
)
def test_a_lossless_encode_is_perfect_in_any_format(layout, keys, run, clip, ffmpeg, ffmpeg_path, tmp_path):
    ffmpeg("-i", clip, "-pix_fmt", *layout.split(), "-strict", -1, source := tmp_path / "other.y4m")
    command = [ffmpeg_path, "-i", "{input}", "-c:v", "ffv1", "-b:v", "{bitrate}k", "{output}"]
    keys |= {"sequences": [{"path": source}], "bitrates": [100]}
    _, points = run(keys | {"codecs": {"inside": {"encoder": "ffv1"}, "outside": {"command": command}}})
    assert points.mse_y.tolist() == [0, 0]
    inside, outside = points.note
    assert inside == ""
    assert "converted from limited range" in outside if "pc" in layout else not outside  # As FFmpeg does.


@pytest.mark.parametrize(
    ("source", "codec"),
    [
        *(
            (source, {"encoder": "ffv1", "options": {"pix_fmt": "yuv420p"}})
            for source in ("gray", "yuvj444p")
        ),
        *(
            (source, {"encoder": "ffv1", "options": {"pix_fmt": "bgr0"}})
            for source in ("yuv444p", "yuvj444p")
        ),
        *(
            (source, {"encoder": "mjpeg", "options": {"pix_fmt": "yuvj444p"}})
            for source in ("yuv444p", "yuvj444p")
        ),
        ("yuvj420p", {"encoder": "ffv1", "options": {"color_range": "pc"}}),
        ("gray", []),
        ("yuvj420p", ["--input-range", "pc", "--range", "pc"]),
        ("yuvj420p", ["--input-range", "pc", "--range", "tv"]),
        ("yuv420p", ["--input-range", "tv", "--range", "pc"]),
    ],
    ids=str,
)
def test_a_stream_is_scored_at_the_clips_levels_whatever_the_encoder_did_to_its_range(
    source, codec, keys, run, ffmpeg, program, tmp_path
):
    ramp = f"color=gray:s=96x64:d=0.12,geq=lum='16+X*2.3':cb=128:cr=128,format={source}"
    ffmpeg("-f", "lavfi", "-i", ramp, "-strict", -1, tmp_path / "ramp.y4m")
    if isinstance(codec, list):
        codec = {
            "command": [program("x264"), *codec, "--qp", "{quality}", "-o", "{output}", "{input}"],
            "qualities": [0],
        }
    _, points = run(
        keys | {"sequences": [{"path": tmp_path / "ramp.y4m"}], "bitrates": [9000], "codecs": {"x": codec}}
    )
    assert points.psnr_y[0] > 48, points.error[0]  # Rounding alone; the wrong range gives about 28 dB.


def test_a_banner_that_weighs_on_the_bitrate_is_noted(keys, run):
    keys["codecs"]["x265"] = {"encoder": "libx265", "options": {"preset": "ultrafast"}, "bitrates": [100]}
    _, points = run(keys | {"bitrates": [100, 5000]})
    assert ["banner" in note for note in points.note] == [True, False, True]


def test_conversions_are_asked_for_and_noted(keys, run, clip, ffmpeg, tmp_path):
    ffmpeg("-i", clip, "-frames:v", 3, "-pix_fmt", "yuv422p10le", "-strict", -1, tmp_path / "deep.y4m")
    keys |= {"sequences": [{"path": tmp_path / "deep.y4m", "convert": "yuv420p"}], "bitrates": [100]}
    keys["codecs"] = {
        "mpeg4": {"encoder": "mpeg4"},
        "rgb": {"encoder": "cinepak", "options": {"pix_fmt": "rgb24"}},
    }
    _, points = run(keys)
    assert "yuv422p10le is converted to 96x64 yuv420p" in load_run(tmp_path / "out").info.notes[0]
    assert "from_rgb" in points.note_codes[1]
    assert points.psnr_y.min() > 24


def test_an_option_that_was_taken_but_did_nothing_is_noted(keys, run, tmp_path):
    presets = {"a": {"options": {"g": 5}}, "b": {"options": {"g": 5, "refs": 4}}}  # MPEG-4 has one reference.
    keys["codecs"]["mpeg4"] = {"encoder": "mpeg4", "presets": presets}
    run(keys)
    (note,) = load_run(tmp_path / "out").info.notes
    assert note.startswith("mpeg4 a and mpeg4 b gave the same result")


def test_part_of_a_sequence(keys, run, clip, ffmpeg, same_points, tmp_path):
    ffmpeg("-i", clip, "-vf", "trim=start_frame=3:end_frame=9,setpts=N/30/TB", "-r", 30, tmp_path / "cut.y4m")
    _, part = run(keys | {"sequences": [{"path": clip, "start": 3, "frames": 6}]})
    same_points(part, run(keys | {"sequences": [{"path": tmp_path / "cut.y4m", "name": "clip"}]}, "cut")[1])


def test_the_worst_frame_is_kept_where_it_is_worst(keys, run, ffmpeg, tmp_path):
    ffmpeg("-f", "lavfi", "-i", "color=gray:s=1280x720:r=30", "-frames:v", 5, tmp_path / "flat.y4m")
    spoil = "drawbox=1100:600:40:40:white:fill:enable='eq(n,3)'"
    ffmpeg("-i", tmp_path / "flat.y4m", "-vf", spoil, "-c:v", "ffv1", tmp_path / "9.mkv")
    codecs = {"old": {"streams": tmp_path / "{bitrate}.mkv", "bitrates": [9]}}
    run(keys | {"sequences": [{"path": tmp_path / "flat.y4m"}], "codecs": codecs})
    (worst,) = load_run(tmp_path / "out").worst_frames()
    assert (worst.row, worst.frame, worst.column, worst.left, worst.top) == (0, 3, "psnr_y", 640, 360)
    reference, decoded = (Image.open(io.BytesIO(png)).convert("L") for png in worst[-2:])
    assert decoded.size == (640, 360)
    assert reference.getpixel((480, 260)) == pytest.approx(128, abs=2)
    assert decoded.getpixel((480, 260)) >= 253
