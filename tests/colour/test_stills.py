"""Stills, against the pictures that their own decoders give through Pillow."""

import numpy as np
import pytest
from PIL import Image

import gpuqa
from gpuqa import metrics

NAMES = "astronaut.png chelsea.png coffee.png rocket.jpg motorcycle_left.png hubble_deep_field.jpg ihc.png"
COLOUR_METRICS = "ssimulacra2", "ciede2000", "delta_e_itp"


def planar(samples):
    return np.ascontiguousarray(samples.transpose(2, 0, 1))


@pytest.mark.parametrize("name", [*NAMES.split(), "retina.jpg", "flowers_720p.264", "mobile_cif.264"])
def test_a_file_scores_as_the_picture_that_its_own_decoder_gives(
    name, photograph, saved, score, request, encode
):
    is_clip = name.endswith(".264")
    name = encode(request.getfixturevalue("clips") / name, "frame.png", "-frames:v 1") if is_clip else name
    original = photograph(name, side=301)
    ref = saved("ref.png", original)
    for suffix, options in (
        ("jpg", {"quality": 60}),
        ("jpg", {"quality": 95, "subsampling": 1}),
        ("webp", {"quality": 85}),
        ("avif", {"quality": 70, "speed": 10}),
    ):
        path = saved(f"dist.{suffix}", original, **options)
        expected = metrics.ssimulacra2(planar(original), planar(np.array(Image.open(path)))).item()
        assert score(ref, path) == pytest.approx(expected, abs=0.6), options


def test_an_rgb_reference_keeps_the_chroma_that_video_loses(saved, encode, score):
    lines = np.full((96, 128, 3), (32, 48, 192), np.uint8)
    lines[::9], lines[:, ::6] = (230, 48, 40), (230, 48, 40)
    ref = saved("lines.png", lines)
    video = encode(ref, "lines.mkv", "-pix_fmt yuv420p -c:v ffv1")
    shown = encode(video, "shown.png", "-vf scale=flags=bilinear+accurate_rnd+full_chroma_int,format=rgb24")
    assert score(ref, shown) < 10
    for metric in COLOUR_METRICS:
        assert score(ref, video, metric) == pytest.approx(score(ref, shown, metric), abs=0.6), metric


def test_two_jpegs_are_shown_as_their_decoder_shows_them(photograph, saved, score):
    files = [saved(f"{quality}.jpg", photograph(), quality=quality) for quality in (95, 50)]
    shown = [planar(np.array(Image.open(path))) for path in files]
    assert score(*files) == pytest.approx(metrics.ssimulacra2(*shown).item(), abs=0.5)


@pytest.mark.parametrize("pix_fmt", ["rgb48le", "gray16le"])
def test_sixteen_bits_that_repeat_eight_are_identical(photograph, saved, ffmpeg, tmp_path, pix_fmt):
    samples = photograph() if pix_fmt == "rgb48le" else photograph()[..., 1]
    (raw := tmp_path / "deep.raw").write_bytes((samples.astype("<u2") * 257).tobytes())
    ffmpeg("-f", "rawvideo", "-s", "192x192", "-pix_fmt", pix_fmt, "-i", raw, deep := tmp_path / "deep.png")
    for pair in ((saved("plain.png", samples), deep), (deep, tmp_path / "plain.png")):
        summary = gpuqa.compare(*pair, "psnr,ssimulacra2").results[0].summary
        assert {pooled["min"] for name, pooled in summary.items() if not name.startswith("mse")} == {100}


def test_grey_scores_as_the_same_picture_in_rgb(photograph, saved, score):
    grey = photograph()[..., 1]
    as_jpeg = saved("grey.jpg", grey, quality=40)
    pair = grey, np.array(Image.open(as_jpeg))
    in_grey = [saved(f"{at}.png", own) for at, own in enumerate(pair)]
    in_rgb = [saved(f"{at}_rgb.png", np.dstack([own] * 3)) for at, own in enumerate(pair)]
    assert score(in_grey[0], in_rgb[0], "psnr") == score(in_rgb[0], in_grey[0], "psnr") == 100
    for metric in COLOUR_METRICS:
        expected = score(*in_rgb, metric)
        assert score(*in_grey, metric) == score(in_grey[0], in_rgb[1], metric) == pytest.approx(expected), (
            metric
        )
    assert score(in_grey[0], as_jpeg) == pytest.approx(score(*in_rgb), abs=0.5)
    assert score(saved("colour.png", photograph()), in_grey[0]) < 0  # A viewer sees that the colour is gone.


def test_xpsnr_takes_grey_as_ffmpeg_does(moving_clip, encode, ffmpeg, score):
    ref = encode(moving_clip, "ref.y4m", "-frames:v 1 -pix_fmt gray")
    dist = encode(ref, "dist.y4m", "-vf gblur")
    printed = ffmpeg("-i", ref, "-i", dist, "-lavfi", "xpsnr=stats_file=-", "-f", "null", "-").decode()
    assert score(ref, dist, "xpsnr") == pytest.approx(float(printed.split("y:")[1].split()[0]), abs=1e-3)
