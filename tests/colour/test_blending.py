"""Transparency, against pictures that NumPy blends as SSIMULACRA2's own tool does."""

import numpy as np
import pytest
from PIL import Image

import gpuqa
from gpuqa import metrics
from gpuqa.scoring import picture_pairs


@pytest.fixture(scope="module")
def cut_out(photograph):
    rgb = photograph()[:160]
    y, x = np.indices(rgb.shape[:2])
    return np.dstack([rgb, ((70 - np.hypot(x - 80, y - 70)) * 12).clip(0, 255).astype(np.uint8)])


def blended(rgba, grey):
    alpha = rgba[..., 3:] / 255 if rgba.shape[2] == 4 else 1
    return np.ascontiguousarray((rgba[..., :3] / 255 * alpha + grey * (1 - alpha)).transpose(2, 0, 1))


def on_each(ref, dist, greys=(0.1, 0.9), function=metrics.ssimulacra2, **options):
    return [
        function(blended(ref, grey), blended(dist, grey), data_range=1, **options).item() for grey in greys
    ]


@pytest.mark.parametrize(
    ("suffix", "options"),
    [("webp", {"quality": 60, "alpha_quality": 30}), ("avif", {"quality": 50, "speed": 10})],
)
def test_the_worse_of_a_dark_and_a_light_background_counts(cut_out, saved, score, suffix, options):
    ref, dist = saved("ref.png", cut_out), saved(f"dist.{suffix}", cut_out, **options)
    decoded = np.array(Image.open(dist))
    assert score(ref, dist) == pytest.approx(min(on_each(cut_out, decoded)), abs=0.5)
    errors = on_each(cut_out, decoded, function=metrics.delta_e_itp, transfer="srgb")
    assert score(ref, dist, "delta_e_itp") == pytest.approx(max(errors), rel=0.02)


def test_hidden_colours_do_not_count_and_lost_transparency_does(cut_out, saved, score, refusal):
    ref, hidden = saved("ref.png", cut_out), cut_out * (cut_out[..., 3:] > 0)
    opaque = saved("opaque.png", cut_out[..., :3])
    assert (
        score(ref, saved("hidden.png", hidden)) == 100 > score(ref, saved("a.png", hidden), ignore_alpha=True)
    )
    assert score(ref, opaque) == pytest.approx(min(on_each(cut_out, cut_out[..., :3])), abs=0.05)
    assert score(opaque, ref) == pytest.approx(on_each(cut_out[..., :3], cut_out, [0.5])[0], abs=0.05)
    assert score(ref, opaque, ignore_alpha=True) == 100
    assert refusal(ref, opaque, "ssimulacra2,psnr").code == "alpha_lost"


def test_alpha_follows_crops_turns_and_palettes(cut_out, saved, score, tmp_path):
    noisy = cut_out ^ np.uint8([3, 2, 5, 16])
    ref, exif = saved("ref.png", cut_out), Image.Exif()
    expected = min(on_each(cut_out[10:110, 30:150], noisy[10:110, 30:150]))
    assert score(ref, saved("noisy.png", noisy), crop="120:100:30:10") == pytest.approx(expected, abs=0.05)
    exif[0x0112] = 6  # To be turned clockwise.
    turned = saved("turned.avif", np.rot90(cut_out), exif=exif, quality=100, subsampling="4:4:4", speed=10)
    assert score(ref, turned) > 90
    (indexed := Image.fromarray(cut_out).quantize(64)).save(tmp_path / "indexed.png")
    expected = min(on_each(cut_out, np.array(indexed.convert("RGBA"))))
    assert score(ref, tmp_path / "indexed.png") == pytest.approx(expected, abs=0.05)


def test_transparency_that_begins_late_is_blended_too(cut_out, saved, encode, tmp_path):
    frames = [np.maximum(cut_out, np.uint8([0, 0, 0, 255])), cut_out, cut_out // np.uint8([4, 4, 4, 1])]
    changed = [frame ^ np.uint8([3, 2, 5, 16 * (at > 0)]) for at, frame in enumerate(frames)]
    for at, pair in enumerate(zip(frames, changed, strict=True)):
        saved(f"ref{at}.png", pair[0]), saved(f"dist{at}.png", pair[1])
    ref, dist = (encode(tmp_path / f"{name}%d.png", "a.mkv", "-c:v ffv1") for name in ("ref", "dist"))
    (result,) = gpuqa.compare(ref, dist, "ssimulacra2,ciede2000", pair="index").results
    expected = [min(on_each(*pair)) for pair in zip(frames, changed, strict=True)]
    assert result.per_frame["ssimulacra2"] == pytest.approx(expected, abs=0.05)
    differences = 10 ** ((45 - result.per_frame["ciede2000"]) / 20)
    assert result.summary["ciede2000"]["global"] == pytest.approx(45 - 20 * np.log10(differences.mean()))
    assert result.note_codes == ["alpha_blended"]


def test_an_opaque_alpha_plane_changes_no_score(bt709, encode, score):
    dist = encode(bt709, "dist.mp4", "-crf 30")
    assert score(encode(bt709, "alpha.mkv", "-pix_fmt yuva420p -c:v ffv1"), dist) == score(bt709, dist)


@pytest.mark.parametrize(
    ("name", "arguments", "decoder"),
    [
        ("a.webm", "-c:v libvpx-vp9 -pix_fmt yuva420p -cpu-used 8 -g 4", "-c:v libvpx-vp9"),
        ("a.webm", "-c:v libvpx -pix_fmt yuva420p -auto-alt-ref 0 -g 4", "-c:v libvpx"),
        ("a.y4m", "-pix_fmt yuva444p -strict -1", ""),
    ],
)
def test_alpha_that_is_stored_apart_is_blended(cut_out, saved, encode, name, arguments, decoder):
    ref = encode(
        saved("a.png", cut_out), "ref.mkv", "-vf crop=128:128:4*n:0 -frames:v 12 -c:v ffv1", "-loop 1"
    )
    dist = encode(ref, name, arguments)
    unpacked = encode(dist, "unpacked.mkv", "-c:v ffv1", before=decoder)
    for options in ({}, {"start": 9}):
        found, expected = gpuqa.compare(ref, [dist, unpacked], "ssimulacra2", **options).results
        assert found.summary == expected.summary and "alpha_blended" in found.note_codes


def test_transparency_that_cannot_be_read_is_refused(cut_out, saved, score, refusal):
    ref = saved("ref.png", cut_out)
    assert refusal(ref, ref, "ssimulacra2", filter_dist="null").code == "alpha_unread"
    assert score(ref, ref, filter_dist="null", ignore_alpha=True) == 100


def test_pictures_of_a_frame_show_it_blended(cut_out, saved):
    found = gpuqa.compare(saved("ref.png", cut_out), saved("opaque.png", cut_out[..., :3]), "ssimulacra2")
    (pair,) = picture_pairs(found, found.results[0], [0], mapped=[metrics.METRICS.get("ssimulacra2")])
    np.testing.assert_allclose(pair.rgb()[0], blended(cut_out, 0.1).transpose(1, 2, 0) * 255, atol=3)
    assert pair.loss_maps["ssimulacra2"][70, 80] < 0.5 < pair.loss_maps["ssimulacra2"][0, 0]
