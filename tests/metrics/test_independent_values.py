"""The metrics against other tools, other formulations and closed forms."""

import json
import re

import numpy as np
import pytest
import pytorch_msssim
import torch
from skimage.metrics import structural_similarity

import gpuqa
from gpuqa import metrics
from gpuqa.video import VideoFormat, write_video
from tests.metrics import oracles

PLANE_METRICS = ["psnr", "ssim", "ssim_ffmpeg", "bi_psnr", "sup_diff", "mean_diff"]
TOLERANCES = {"ssim": 1e-5, "ssim_ffmpeg": 1e-5, "ms_ssim": 1e-4}


@pytest.mark.parametrize("pair", range(5))
def test_real_clips_give_the_expected_values(clips, backend, pair):
    expected = json.loads((clips / "expected.json").read_text())[pair]
    names = PLANE_METRICS + ["ms_ssim"] * ("ms_ssim_y" in expected["mean"])
    comparison = gpuqa.compare(
        clips / expected["reference"], clips / expected["distorted"], names, device="cpu", backend=backend
    )
    assert comparison.backends == dict.fromkeys(names, backend)
    scores = comparison.results[0].per_frame
    for column in expected["mean"].keys() - {"vmaf"}:
        wanted = expected["mean"][column], expected["first_frame"][column]
        found = scores[column].mean(), scores[column][0]
        assert found == pytest.approx(wanted, abs=TOLERANCES.get(column[:-2], 1e-6)), column


@pytest.mark.parametrize("bits", [8, 12, 16])
def test_ssim_and_its_map_equal_scikit_image(noisy_pair, backend, bits):
    ref, dist = noisy_pair((45, 167), bits)
    mean, windows = structural_similarity(
        ref, dist, gaussian_weights=True, use_sample_covariance=False, data_range=2**bits - 1, full=True
    )
    assert metrics.ssim(ref, dist, bits=bits, backend=backend).item() == pytest.approx(mean, abs=1e-6)
    np.testing.assert_allclose(metrics.ssim_map(ref, dist, bits=bits), windows[5:-5, 5:-5], atol=1e-10)


@pytest.mark.parametrize("shape", [(161, 161), (176, 203), (195, 178)])
def test_ms_ssim_equals_pytorch_msssim_whichever_scales_are_odd(noisy_pair, backend, shape):
    ref, dist = map(torch.from_numpy, noisy_pair(shape))
    expected = pytorch_msssim.ms_ssim(ref[None, None].double(), dist[None, None].double(), 255)
    assert metrics.ms_ssim(ref, dist, backend=backend).item() == pytest.approx(expected.item(), abs=2e-6)
    assert metrics.ms_ssim(ref, 255 - ref, backend=backend) == 0


@pytest.fixture
def ffmpeg_scores(ffmpeg, batches, tmp_path, monkeypatch):
    """A pair of batches, and the log of an FFmpeg filter that has scored them."""

    def run(video_format, graph):
        monkeypatch.chdir(tmp_path)
        pair = batches(video_format, 1)
        for name, batch in zip(("ref.y4m", "dist.y4m"), pair, strict=True):
            write_video(name, [batch], 25)
        ffmpeg("-cpuflags", "0", "-i", "dist.y4m", "-i", "ref.y4m", "-lavfi", graph, "-f", "null", "-")
        return pair, (tmp_path / "log").read_text()

    return run


@pytest.mark.parametrize(
    "video_format",
    [VideoFormat(99, 61), VideoFormat(70, 42, "422", 12), VideoFormat(64, 40, "444", 16)],
    ids=str,
)
def test_ssim_ffmpeg_equals_ffmpeg_on_every_plane(ffmpeg_scores, run_set, backend, video_format):
    pair, log = ffmpeg_scores(video_format, "ssim=stats_file=log")
    scores = run_set(["ssim_ffmpeg"], *pair, backend=backend)
    printed = [float(value) for value in re.findall(r"(?:Y|U|V|All):(\S+)", log)]
    assert [values[0] for values in scores.values()] == pytest.approx(printed, abs=2e-6)


@pytest.mark.parametrize(
    ("width", "height", "downscale"),
    [(401, 385, "auto"), (700, 641, "auto"), (380, 300, "auto"), (133, 90, 4)],
)
def test_downscaled_ssim_equals_libvmaf(ffmpeg_scores, run_set, backend, width, height, downscale):
    scale = 0 if downscale == "auto" else downscale
    graph = rf"libvmaf=model='':feature='name=float_ssim\:scale={scale}':log_fmt=json:log_path=log"
    pair, log = ffmpeg_scores(VideoFormat(width, height, "444"), graph)
    scores = run_set(["ssim"], *pair, backend=backend, options={"ssim": {"downscale": downscale}}, planes="y")
    assert scores["ssim_y"][0] == pytest.approx(
        json.loads(log)["frames"][0]["metrics"]["float_ssim"], abs=1e-4
    )


def test_bi_psnr_equals_a_search_over_all_levels(noisy_pair, backend):
    pair = noisy_pair((40, 75))
    assert metrics.bi_psnr(*pair, backend=backend).item() == pytest.approx(oracles.bi_psnr(*pair), abs=1e-10)


@pytest.mark.parametrize("bits", [8, 10])
def test_vqm_equals_a_block_by_block_version_on_scipy(noisy_pair, backend, bits):
    ref, dist = noisy_pair((27, 141), bits)
    ref[:8, :16] = dist[:8, 8:24] = 0
    expected = oracles.vqm(ref, dist, bits)
    assert metrics.vqm(ref, dist, bits=bits, backend=backend).item() == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(("level", "other"), [(0, 1), (16, 235), (255, 252), (100, 150)])
def test_flat_pictures_give_the_closed_forms(backend, level, other):
    ref, dist = (torch.full((24, 40), value, dtype=torch.uint8) for value in (level, other))
    c1 = 2.55**2
    dc_error = abs((level / 128) ** 0.65 - (other / 128) ** 0.65) / 8
    expected = {
        "psnr": 20 * np.log10(255 / abs(level - other)),
        "ssim": (2 * level * other + c1) / (level**2 + other**2 + c1),
        "bi_psnr": 100,
        "sup_diff": abs(level - other),
        "mean_diff": level - other,
        "vqm": 1000 * dc_error / 64 + 5 * dc_error,
    }
    found = {name: metrics.score(name, ref, dist, backend=backend).item() for name in expected}
    assert found == pytest.approx(expected, abs=2e-6)
