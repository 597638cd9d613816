"""What the perceptual metrics make of RGB, tags, parts of clips and bad input, in commands and on tensors."""

import csv

import colour
import numpy as np
import pytest
import torch
from PIL import Image

import gpuqa
from gpuqa import GpuqaError, metrics
from gpuqa.metrics.builtin.ciede2000.definition import difference as ciede2000_difference
from gpuqa.scoring import score_batches
from gpuqa.video import VideoFormat, open_video, read_batches
from tests.refusals import refused

NAMES = ["ssimulacra2", "xpsnr", "psnr_hvs", "ciede2000", "delta_e_itp"]
OF_TENSORS = {
    "ssimulacra2": {},
    "ciede2000": {},
    "delta_e_itp": {"transfer": "srgb"},
    "psnr_hvs": {},
    "xpsnr": {"fps": 25},
}


def scores(*arguments, **settings):
    return gpuqa.compare(*arguments, **settings).results[0].per_frame


@pytest.fixture
def pictures(noisy_pair, tmp_path):
    """Two PNG files, and their samples `[3, H, W]`."""
    pair, paths = noisy_pair((3, 64, 80)), (tmp_path / "ref.png", tmp_path / "dist.png")
    for samples, path in zip(pair, paths, strict=True):
        samples[2] //= 3
        Image.fromarray(samples.transpose(1, 2, 0)).save(path)
    return paths, pair


def test_two_rgb_inputs_stay_rgb_beside_metrics_that_take_yuv(pictures):
    files, pair = pictures
    names = ["ciede2000", "psnr", "ssimulacra2", "delta_e_itp"]
    mixed, alone = (gpuqa.compare(*files, each) for each in (names, ["ssimulacra2"]))
    found = mixed.results[0].per_frame
    for name in ("ssimulacra2", "ciede2000", "delta_e_itp"):
        expected = getattr(metrics, name)(*pair, backend="torch", **OF_TENSORS[name])
        assert found[name] == pytest.approx([expected.item()], abs=1e-3)
        assert mixed.settings[name]["matrix"] == "rgb"
    assert found["psnr_u"] == scores(*files, "psnr")["psnr_u"]
    assert [column.name for column in mixed.columns][:2] == list(found)[1:3] == ["ciede2000", "psnr_y"]
    assert "from_rgb" in mixed.results[0].note_codes and alone.notes == []


def test_rgb_is_cropped_and_deepened_as_rgb(pictures, ffmpeg, tmp_path):
    (ref, dist), pair = pictures
    deep, raw = tmp_path / "deep.png", tmp_path / "deep.rgb"
    raw.write_bytes((pair[1].astype("<u2") * 257).transpose(1, 2, 0).tobytes())
    ffmpeg("-f", "rawvideo", "-s", "80x64", "-pix_fmt", "rgb48le", "-i", raw, deep)
    expected = metrics.ssimulacra2(*(each[:, 5:45, 3:53] for each in pair))
    for other in (dist, deep):
        found = scores(ref, other, "ssimulacra2", crop="50:40:3:5")["ssimulacra2"]
        assert found == pytest.approx([expected.item()], abs=0.002)


def test_red_and_blue_are_not_swapped():
    grey = torch.full((3, 16, 16), 128, dtype=torch.uint8)
    redder, bluer = grey.clone(), grey.clone()
    redder[0], bluer[2] = 138, 138
    for changed in (redder, bluer):
        lab = [colour.XYZ_to_Lab(colour.sRGB_to_XYZ(each[:, 0, 0].numpy() / 255)) for each in (grey, changed)]
        apart = ciede2000_difference(*(torch.tensor(each)[None] for each in lab)).item()
        assert metrics.ciede2000(grey, changed).item() == pytest.approx(45 - 20 * np.log10(apart), abs=0.05)


@pytest.mark.parametrize(
    ("width", "height", "matrix"), [(1278, 16, "bt601"), (1280, 16, "bt709"), (16, 578, "bt709")]
)
def test_an_untagged_matrix_is_guessed_from_the_stored_size(generated, width, height, matrix):
    files = generated("noisy", VideoFormat(width, height), frames=1)
    found = gpuqa.compare(*files, "ssimulacra2", scale="64x64")
    assert found.settings["ssimulacra2"]["matrix"] == matrix
    assert [note.arguments["matrix"] for note in found.notes if note.code == "assumed_matrix"] == [matrix]
    given = gpuqa.compare(*files, "ssimulacra2", scale="64x64", matrix="bt2020")
    assert given.results[0].summary != found.results[0].summary
    assert "assumed_matrix" not in given.results[0].note_codes


def test_hdr_gets_a_note_from_the_metrics_of_sdr(moving_clip, encode):
    tagged = encode(moving_clip, "hlg.mkv", "-vf setparams=color_trc=arib-std-b67 -c:v ffv1")
    notes = gpuqa.compare(tagged, tagged, NAMES, frames=1).notes
    assert [note.arguments["metric"] for note in notes if note.code == "made_for_sdr"] == [
        "ssimulacra2",
        "ciede2000",
    ]
    assert "made_for_sdr" in gpuqa.compare(tagged, tagged, "vmaf", frames=1).results[0].note_codes


@pytest.mark.parametrize("tag", ["colorspace=ycgco", "color_trc=log100", "color_primaries=ebu3213"])
def test_colours_that_it_cannot_read_are_refused(moving_clip, encode, tag):
    tagged = encode(moving_clip, "tagged.mkv", f"-frames:v 1 -vf setparams={tag} -c:v ffv1")
    with pytest.raises(GpuqaError) as refusal:
        gpuqa.compare(tagged, tagged, "delta_e_itp")
    assert refusal.value.message.code == ("other_matrix" if "colorspace" in tag else "unknown_tag")
    assert refusal.value.message.file == str(tagged)


@pytest.mark.parametrize(
    ("name", "rows"), [("ssimulacra2", 6), ("xpsnr", 46), ("psnr_hvs", 14), ("cvvdp", 14)]
)
def test_tiny_video_is_refused_in_one_line(cli, generated, name, rows):
    outcome = cli("compare", *generated("noisy", VideoFormat(64, rows), frames=1), "-m", name)
    assert outcome.status == 2 and f"{name} needs at least" in outcome.err and outcome.err.count("\n") == 1


def test_parts_batches_and_other_files_change_no_score(generated, encode):
    ref, dist = generated("cut", VideoFormat(96, 64), frames=9)
    options = {"metric_options": {"xpsnr": {"fps": 50}}}
    whole = scores(ref, dist, NAMES, **options)
    other = encode(ref, "other.mp4", "-crf 35")
    part = gpuqa.compare(ref, [other, dist], NAMES, start=3, every=4, batch_size=2, threads=1, **options)
    for column, values in part.results[1].per_frame.items():
        assert values == pytest.approx(whole[column][3::4], abs=1e-9)
    assert list(scores(ref, dist, "xpsnr,psnr_hvs", planes="y")) == ["frame", "xpsnr_y", "psnr_hvs_y"]


def test_batch_and_run_give_compare_s_scores(cli, moving_clip, encode, tmp_path):
    stream = encode(moving_clip, "x30.mp4", "-crf 30")
    expected = gpuqa.compare(moving_clip, stream, NAMES).results[0].summary
    (tmp_path / "pairs.csv").write_text(f"reference,distorted\n{moving_clip},{stream}\n")
    assert (
        cli("batch", tmp_path / "pairs.csv", "-m", ",".join(NAMES), "--out", tmp_path / "batch").status == 0
    )
    (tmp_path / "e.toml").write_text(
        f"metrics = {NAMES}\n[[sequences]]\npath = '{moving_clip}'\n"
        f"[codecs.ready]\nstreams = '{stream.parent}/x{{quality}}.mp4'\nqualities = [30]\n"
    )
    outcome = cli("run", tmp_path / "e.toml", "--out", tmp_path / "run", "--jobs", 1)
    assert outcome.status == 0, outcome.err
    for table in ("batch/summary.csv", "run/points.csv"):
        (row,) = csv.DictReader((tmp_path / table).read_text("utf-8-sig").splitlines())
        assert {name: float(row[name]) for name in expected} == pytest.approx(
            {name: each["mean"] for name, each in expected.items()}
        )


def test_luma_tensors_score_as_files_do(generated):
    files = generated("noisy", VideoFormat(96, 64, bits=10), frames=4)
    expected, lumas = scores(*files, "xpsnr,psnr_hvs"), []
    for path in files:
        with open_video(path) as video:
            lumas.append(next(read_batches(video)).planes[0].expand(2, -1, -1, -1))
    for name in ("xpsnr", "psnr_hvs"):
        found = getattr(metrics, name)(*lumas, bits=10, **OF_TENSORS[name])
        assert found.numpy() == pytest.approx(np.stack([expected[f"{name}_y"]] * 2))


@pytest.mark.parametrize("name", NAMES)
def test_floats_score_as_integers_do_and_have_gradients(noisy_pair, name):
    ref, dist = map(torch.from_numpy, noisy_pair((2, 3, 48, 56)))
    function, settings = getattr(metrics, name), OF_TENSORS[name] | {"data_range": 1.0}
    moved = (dist / 255).double().requires_grad_()
    found = function(ref / 255, moved, **settings)
    assert torch.allclose(
        found, function(ref, dist, **OF_TENSORS[name]), atol=0.1 if name == "psnr_hvs" else 1e-3
    )
    (slope,), step = torch.autograd.grad(found.sum(), moved), 1e-6 * (ref / 255 - moved.detach())
    rise = function(ref / 255, moved.detach() + step, **settings).sum() - found.sum()
    assert rise.item() == pytest.approx((slope * step).sum().item(), rel=0.02)
    equal = (ref / 255).requires_grad_()
    assert torch.autograd.grad(function(ref / 255, equal, **settings).sum(), equal)[0].isfinite().all()


def test_tensors_of_the_wrong_shape_or_range_are_refused():
    with pytest.raises(GpuqaError, match=r"needs RGB pictures \[..., 3, H, W\], not \[32, 32, 3\]"):
        metrics.ciede2000(*[torch.zeros(32, 32, 3, dtype=torch.uint8)] * 2)
    with pytest.raises(GpuqaError, match="outside 0 to 1023"):
        metrics.ssimulacra2(*[np.full((3, 32, 32), 2000, "u2")] * 2, bits=10)


def test_a_raw_reference_takes_its_frame_rate_from_the_encode(moving_clip, encode):
    raw, fast = (
        encode(moving_clip, "ref_96x64.yuv"),
        encode(moving_clip, "fast.mp4", "-crf 30", before="-r 60"),
    )
    found = gpuqa.compare(raw, fast, "xpsnr")
    assert found.settings["xpsnr"] == {"fps": 60}
    assert found.results[0].summary == gpuqa.compare(raw, fast, "xpsnr", fps=60).results[0].summary
    with refused("needs_fps", "--fps"):
        gpuqa.compare(raw, raw, "xpsnr")


def test_batches_keep_their_tags_on_the_way_to_the_colour_metrics(moving_clip, encode):
    tagged = "setparams=color_trc=smpte2084"
    files = [
        encode(moving_clip, "pq.mkv", f"-frames:v 2 -vf {each},{tagged} -c:v ffv1")
        for each in ("null", "boxblur")
    ]
    with open_video(files[0]) as ours, open_video(files[1]) as theirs:
        ref, dist = (list(read_batches(video)) for video in (ours, theirs))
    expected = scores(*files, "delta_e_itp")["delta_e_itp"]
    assert score_batches(ref, dist, ["delta_e_itp"])["delta_e_itp"] == pytest.approx(expected)
    with metrics.MetricSet(["delta_e_itp"], ref[0].format, device="cpu") as untold:
        untold.update(ref[0], dist[0])
        assert untold.finish()["delta_e_itp"] == pytest.approx(expected)
