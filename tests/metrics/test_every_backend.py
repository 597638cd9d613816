"""Every metric on every backend against an independent implementation, on clips that any clone can make."""

import re

import numpy as np
import pytest
import pytorch_msssim
import torch
from PIL import Image
from scipy.spatial import distance
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import gpuqa
from gpuqa.metrics.listing import BUILT_IN
from gpuqa.video import VideoFormat
from tests.metrics import oracles

# Just large enough for every metric, since the Triton kernels run as PTX in NumPy.
SMALL, LARGE = VideoFormat(70, 50, "420"), VideoFormat(216, 162, "444")

# From a pair of luma planes to the first column, and the tolerance.
OF_LUMA = {
    "psnr": (peak_signal_noise_ratio, 1e-6),
    "sup_diff": (lambda ref, dist: distance.chebyshev(ref.ravel() * 1.0, dist.ravel() * 1.0), 1e-6),
    "mean_diff": (lambda ref, dist: ref.mean() - dist.mean(), 1e-6),
    "ssim": (
        lambda *pair: structural_similarity(*pair, gaussian_weights=True, use_sample_covariance=False),
        1e-5,
    ),
    "ms_ssim": (
        lambda *pair: pytorch_msssim.ms_ssim(*(torch.tensor(each)[None, None].double() for each in pair)),
        1e-4,
    ),
    "bi_psnr": (oracles.bi_psnr, 1e-6),
    "vqm": (oracles.vqm, 1e-5),
}
# FFmpeg's filter, and the key under which it logs each column.
OF_FILTERS = {
    "ssim_ffmpeg": ("ssim", {"y": "ssim.Y", "u": "ssim.U", "v": "ssim.V", "yuv": "ssim.All"}, 1e-5),
    "xpsnr": ("xpsnr", {plane: f"xpsnr.xpsnr.{plane}" for plane in "yuv"}, 1e-4),
}
VMAF_MODELS = {
    "vmaf": "vmaf_v0.6.1",
    "vmaf_neg": "vmaf_v0.6.1neg",
    "vmaf_4k": "vmaf_4k_v0.6.1",
    "vmaf_v1": "vmaf_v1.0.16_3d0h",
}
# libvmaf's feature, and its name for each column.
OF_FEATURES = {
    "cambi": ("cambi", {"cambi": "cambi"}, 5e-4),
    "psnr_hvs": ("psnr_hvs", {"psnr_hvs_y": "psnr_hvs_y", "psnr_hvs_yuv": "psnr_hvs"}, 0.005),
    "ciede2000": ("ciede", {"ciede2000": "ciede2000"}, 0.001),
}
# What cloudinary/ssimulacra2 2.1 prints for the pictures of `rgb_pair`. No package on PyPI agrees with it.
SSIMULACRA2 = {"soft": 33.8258, "noisy": 16.6947, "brighter": -15.6332}


@pytest.fixture(params=["torch", "numba", "triton"])
def score(request):
    if request.param == "triton":
        request.getfixturevalue("triton_as_ptx")

    def run(files, names, **options):
        found = gpuqa.compare(*files, names, backend=request.param, device="cpu", **options)
        assert set(found.backends.values()) == {request.param}
        return found.results[0].per_frame

    return run


@pytest.fixture
def planes_of(ffmpeg):
    """The first frame of 8-bit 4:4:4 video, as FFmpeg reads it."""

    def read(path, video):
        samples = np.frombuffer(ffmpeg("-i", path, "-frames:v", 1, "-f", "rawvideo", "-"), np.uint8)
        return samples.reshape(3, video.height, video.width)

    return read


@pytest.fixture
def rgb_pair(generated, planes_of, tmp_path):
    def make(kind):
        video, paths = VideoFormat(96, 72, "444"), (tmp_path / "ref.png", tmp_path / "dist.png")
        for source, path in zip(generated(kind, video, 1), paths, strict=True):
            Image.fromarray(planes_of(source, video).transpose(1, 2, 0).copy()).save(path)
        return paths

    return make


def test_no_metric_is_left_out():
    checked = {*OF_LUMA, *OF_FILTERS, *VMAF_MODELS, *OF_FEATURES, "ssimulacra2", "delta_e_itp"}
    # cvvdp has no backends: it runs its authors' code, and test_cvvdp.py checks how it is fed.
    assert checked == {metric.name for metric in BUILT_IN} - {"cvvdp"}


@pytest.mark.parametrize("name", OF_LUMA)
def test_against_python_libraries(generated, planes_of, score, name):
    video = LARGE if name == "ms_ssim" else VideoFormat(70, 50, "444")
    files, (oracle, tolerance) = generated("noisy", video, 1), OF_LUMA[name]
    expected = float(oracle(*(planes_of(path, video)[0] for path in files)))
    is_relative = name == "vqm"
    assert score(files, name, planes="y")[f"{name}_y"] == pytest.approx(
        [expected], abs=tolerance * (expected if is_relative else 1)
    )


@pytest.mark.parametrize("name", OF_FILTERS)
def test_against_ffmpeg(generated, ffmpeg, score, name):
    files, (graph, keys, tolerance) = generated("soft", SMALL, 2), OF_FILTERS[name]
    inputs = "-cpuflags", 0, "-i", files[0], "-i", files[1]
    printed = ffmpeg(*inputs, "-lavfi", f"{graph},metadata=print:file=-", "-f", "null", "-").decode()
    found = score(files, name)
    for plane, key in keys.items():
        expected = np.array(re.findall(rf"{key}=(\S+)", printed), float)
        assert found[f"{name}_{plane}"] == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("names", "video"), [(["vmaf", "vmaf_neg", "vmaf_4k"], SMALL), (["vmaf_v1"], LARGE)], ids=["v0", "v1"]
)
def test_against_libvmaf_s_models(generated, libvmaf, score, names, video):
    files = generated("soft", video, 2)
    expected = libvmaf(*files, **{name: f"version={VMAF_MODELS[name]}" for name in names})
    found = score(files, names)
    for name in names:
        assert 0 < expected[name].min() <= expected[name].max() < 100
        assert found[name] == pytest.approx(expected[name], abs=0.005)


@pytest.mark.parametrize("name", OF_FEATURES)
def test_against_libvmaf_s_features(generated, libvmaf, score, name):
    files = generated("soft", LARGE if name == "cambi" else SMALL, 1)
    feature, columns, tolerance = OF_FEATURES[name]
    expected, found = libvmaf(*files, f"name={feature}"), score(files, name)
    for ours, theirs in columns.items():
        assert expected[theirs][0] > 100 * tolerance
        assert found[ours] == pytest.approx(expected[theirs], abs=tolerance)


@pytest.mark.parametrize("kind", SSIMULACRA2)
def test_against_the_ssimulacra2_tool(rgb_pair, score, kind):
    assert score(rgb_pair(kind), "ssimulacra2")["ssimulacra2"] == pytest.approx([SSIMULACRA2[kind]], abs=0.05)


def test_against_colour_science(rgb_pair, score):
    files, options = rgb_pair("noisy"), {"transfer": "pq", "primaries": "bt2020"}
    expected = oracles.delta_e_itp([np.asarray(Image.open(path))[None] / 255 for path in files], **options)
    found = score(files, "delta_e_itp", metric_options={"delta_e_itp": options})
    assert found["delta_e_itp"] == pytest.approx(expected, rel=2e-4)
