import csv
import tracemalloc

import numpy as np
import pytest
from PIL import Image
from skimage.metrics import structural_similarity

import gpuqa
from gpuqa.metrics import METRICS
from gpuqa.metrics.builtin.ssimulacra2 import definition
from gpuqa.report.pictures.frame import read_frames
from gpuqa.scoring.frames import picture_pairs

BOX = "drawbox=8:8:40:30:black:fill"


@pytest.fixture(scope="module")
def late(encode, moving_clip):
    """The clip from its frame 2, with a box on frame 17 and a fainter one on frame 5."""
    boxes = f"{BOX}:enable=eq(n\\,17),{BOX.replace('black', 'black@0.3')}:enable=eq(n\\,5)"
    return encode(moving_clip, "late.y4m", f"-vf {boxes},trim=start_frame=2,setpts=PTS-STARTPTS")


@pytest.fixture
def inspect(cli, tmp_path):
    return lambda *arguments: cli("inspect", *arguments, "--backend", "torch", "--out", tmp_path / "out")


@pytest.fixture
def decoded(ffmpeg):
    def call(path, frame, pix_fmt):
        flags = ("-sws_flags", "bicubic+accurate_rnd+bitexact", "-pix_fmt", pix_fmt)
        data = ffmpeg(
            "-i", path, "-vf", f"select=eq(n\\,{frame})", "-frames:v", 1, *flags, "-f", "rawvideo", "-"
        )
        samples = np.frombuffer(data, np.uint16 if "10" in pix_fmt else np.uint8).astype(int)
        return samples.reshape(64, 96, 3) if pix_fmt == "rgb24" else samples[: 64 * 96].reshape(64, 96)

    return call


def test_the_worst_frames_as_they_were_scored(inspect, open_report, decoded, moving_clip, late, tmp_path):
    outcome = inspect(moving_clip, late, "--offset", 2, "--worst", 2, "--gain", 2)
    assert [line.split()[0] for line in outcome.out.splitlines()] == ["Frame", "17", "5"]

    def picture(kind):
        return np.array(Image.open(tmp_path / f"out/frame-000005-{kind}.png"), int)

    reference, distorted = decoded(moving_clip, 5, "yuv420p"), decoded(late, 3, "yuv420p")
    assert np.abs(picture("reference") - decoded(moving_clip, 5, "rgb24")).max() <= 2
    assert np.abs(picture("distorted") - decoded(late, 3, "rgb24")).max() <= 2
    np.testing.assert_array_equal(picture("difference"), (128 + 2 * (reference - distorted)).clip(0, 255))
    _, similarity = structural_similarity(
        reference, distorted, data_range=255, gaussian_weights=True, use_sample_covariance=False, full=True
    )
    assert np.abs(picture("ssim") - 255 * similarity.clip(0, 1))[5:-5, 5:-5].max() < 0.51
    assert picture("histograms").std() > 0

    rows = list(csv.DictReader((tmp_path / "out/frames.csv").read_text().splitlines()))
    assert float(rows[1]["mse_y"]) == pytest.approx(np.mean((reference - distorted) ** 2))
    assert Image.open(tmp_path / "out/contact-sheet.png").size == (4 * 104 + 8, 2 * 96 + 8)
    page = open_report(tmp_path / "out/report.html")
    assert page.locator("select").first.locator("option").all_text_contents() == ["17", "5"]


def test_worst_is_highest_where_lower_is_better(inspect, moving_clip, late):
    outcome = inspect(moving_clip, late, "--offset", 2, "--worst", 1, "--by", "mse_y", "-m", "psnr")
    assert outcome.out.split()[:4] == ["Frame", "mse_y", "psnr_y", "17"]


def test_ten_bits_are_shown_on_the_eight_bit_scale(encode, decoded, moving_clip):
    deep = encode(moving_clip, "deep.mkv", f"-vf {BOX} -frames:v 1 -pix_fmt yuv420p10le -c:v ffv1")
    comparison = gpuqa.compare(moving_clip, deep, "psnr", shortest=True, backend="torch")
    (pictures,) = read_frames(comparison, comparison.results[0], [0], gain=1)
    reference, distorted = decoded(moving_clip, 0, "yuv420p"), decoded(deep, 0, "yuv420p10le") // 4
    np.testing.assert_array_equal(pictures.difference[0], (128 + reference - distorted).clip(0, 255))
    expected = [np.histogram(luma, 256, (0, 256))[0] for luma in (reference, distorted)]
    np.testing.assert_array_equal(pictures.histograms(), expected)


def test_the_area_with_most_error_is_marked_in_a_large_frame(inspect, encode, tmp_path):
    plain = encode("color=gray:s=960x540", "plain.y4m", "-frames:v 1", before="-f lavfi")
    spot = encode(plain, "spot.y4m", "-vf drawbox=900:500:60:40:white:fill")
    assert inspect(plain, spot, "--frame", 0, "-m", "psnr").status == 0
    assert "The box at x = 608, y = 252 marks the largest error" in (tmp_path / "out/report.html").read_text()
    sheet = np.array(Image.open(tmp_path / "out/contact-sheet.png"))
    rows, columns = np.nonzero((sheet == (0xFF, 0xB0, 0)).all(axis=2))
    assert (rows.min(), columns.min()) == (8 + 24 + 252 // 2, 16 + 480 + 608 // 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either --frame N,... or --worst K"),
        (["--frame", 1, "--worst", 1], "either --frame N,... or --worst K"),
        (["--frame", "3,40"], "frame 40 is not among the 40 scored, which run from 0 to 39"),
        (["--frame", "3", "--every", 2], "frame 3 is not among the 20 scored"),
        (["--frame", "1-5"], "is not a frame number"),
        (["--worst", 0], "ask for 1 to 100"),
        (["--worst", 1, "--gain", "nan"], "give a number above zero"),
        (["--worst", 1, "--by", "vmaf"], "unknown column 'vmaf'"),
    ],
)
def test_a_bad_request_gets_one_line_and_no_files(inspect, moving_clip, tmp_path, arguments, message):
    outcome = inspect(moving_clip, moving_clip, "-m", "psnr", *arguments)
    assert (outcome.status, outcome.err.count("\n"), list(tmp_path.iterdir())) == (2, 1, [])
    assert message in outcome.err


def test_damage_maps_light_up_where_the_damage_is(cli, encode, open_report, tmp_path):
    """The left half is a smooth slope, made into bands; the right is noise, which stays as it is."""
    made = "-f lavfi"
    files = [
        encode(
            "nullsrc=320x240",
            f"{name}.y4m",
            f"-frames:v 1 -vf geq=if(lt(X\\,160)\\,{slope}\\,60+90*random(0)):128:128 -pix_fmt yuv420p",
            made,
        )
        for name, slope in (("ref", "40+Y/20+3*random(0)"), ("dist", "40+Y/20+0*random(0)"))
    ]
    outcome = cli("inspect", *files, "--frame", 0, "-m", "ssimulacra2,cambi", "--out", tmp_path / "out")
    assert outcome.status == 0, outcome.err
    for name in ("ssimulacra2", "cambi"):
        red, green, _ = np.array(Image.open(tmp_path / f"out/frame-000000-{name}.png"), int).transpose(
            2, 0, 1
        )
        assert (red - green)[:, :140].mean() > 15 > 3 > abs(red - green)[:, 240:].mean()
        assert f"{name} distortion map" in open_report(tmp_path / "out/report.html").content()


def test_a_large_frame_is_worked_on_in_bands(encode, monkeypatch):
    source = encode("testsrc2=640x483", "tall.y4m", "-frames:v 1 -pix_fmt yuv444p", before="-f lavfi")
    blurred = encode(source, "blurred.y4m", "-vf gblur")
    comparison = gpuqa.compare(source, blurred, "psnr", backend="torch")

    def made():
        (pictures,) = read_frames(comparison, comparison.results[0], [0])
        return pictures.difference, pictures.similarity, pictures.histograms(), pictures.worst_area

    whole = made()
    monkeypatch.setattr("gpuqa.scoring.frames._BAND_SAMPLES", 1)
    tracemalloc.start()
    in_bands, peak = made(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_equal(in_bands, whole)
    assert peak < 20 * 640 * 483


@pytest.mark.parametrize("pix_fmt", ["yuv420p", "yuv410p"])
def test_the_ssimulacra2_map_is_the_same_in_bands(encode, monkeypatch, pix_fmt):
    source = encode(
        "testsrc2=100x84", "a.mkv", f"-frames:v 1 -s 99x83 -pix_fmt {pix_fmt} -c:v ffv1", "-f lavfi"
    )
    comparison = gpuqa.compare(source, encode(source, "b.mkv", "-vf gblur -c:v ffv1"), "ssimulacra2")

    def damage():
        mapped = [METRICS.get("ssimulacra2")]
        (pair,) = picture_pairs(comparison, comparison.results[0], [0], mapped=mapped)
        return pair.loss_maps["ssimulacra2"]

    whole, heights, errors = damage(), [], definition._errors
    monkeypatch.setattr(definition, "_BAND_SAMPLES", 1)
    monkeypatch.setattr(
        definition, "_errors", lambda *both: heights.append(both[0].shape[2]) or errors(*both)
    )
    np.testing.assert_allclose(damage(), whole, atol=1e-3)
    assert (max(heights), whole.std() > 0.01) == (12, True)


def test_the_cambi_map_is_the_same_in_bands(encode, monkeypatch):
    slope = encode("nullsrc=320x240,geq=40+(X+Y)/20:128:128", "slope.y4m", "-frames:v 1", "-f lavfi")
    comparison, maps = gpuqa.compare(slope, slope, "cambi"), []
    for lines in (7, 1000):
        monkeypatch.setattr("gpuqa.metrics.builtin.cambi.definition._BAND_LINES", lines)
        (pair,) = picture_pairs(comparison, comparison.results[0], [0], mapped=[METRICS.get("cambi")])
        maps.append(pair.loss_maps["cambi"])
    np.testing.assert_array_equal(*maps)
    assert maps[0].mean() > 0.1


@pytest.mark.parametrize(
    ("name", "choice"),
    [
        ("report.html", "--worst"),
        ("frames.csv", "--worst"),
        ("frame-000007-ssim.png", "--worst"),
        ("frame-000001-reference.png", "--frame"),
    ],
)
def test_a_users_file_is_refused_before_the_videos_are_read(inspect, tmp_path, name, choice):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text("mine")
    outcome = inspect("absent.y4m", "absent.mp4", choice, 1)
    assert (outcome.status, name in outcome.err, "--overwrite" in outcome.err) == (2, True, True)
