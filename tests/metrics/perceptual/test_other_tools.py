"""Against FFmpeg, libvmaf and the SSIMULACRA2 tool: published scores of real clips, and generated clips."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuqa
from gpuqa.video import VideoFormat

# For each of our columns: where its published values are, and how near we must be.
PUBLISHED = {
    **{f"xpsnr_{plane}": ("xpsnr", plane, 1e-4) for plane in "yuv"},
    **{
        f"psnr_hvs_{ours}": ("psnr_hvs", f"psnr_hvs{theirs}", 0.005)
        for ours, theirs in (("y", "_y"), ("u", "_cb"), ("v", "_cr"), ("yuv", ""))
    },
    "ciede2000": ("ciede", "ciede2000", 0.001),
    "ssimulacra2": ("ssimulacra2", "srgb", 0.5),
}


def assert_as_published(pair, files, backend, **part):
    wanted = dict(pair["per_frame"])
    if "ciede_chroma_replicated_to_444" in wanted:
        wanted["ciede"] = wanted["ciede_chroma_replicated_to_444"]
    names = ["xpsnr", "psnr_hvs", "ciede2000", "ssimulacra2"] if "ciede" in wanted else ["xpsnr"]
    # FFmpeg, which gave the values, takes raw video to have 25 frames/s.
    found = gpuqa.compare(*files, names, matrix="bt709", fps=25, backend=backend, device="cpu", **part)
    assert found.backends == dict.fromkeys(names, backend)
    scores = found.results[0].per_frame
    checks = {column: how for column, how in PUBLISHED.items() if column in scores}
    for column, (key, name, tolerance) in checks.items():
        assert_starts_alike(scores[column], wanted[key][name], tolerance)
    if "ssimulacra2" in names:
        assert_starts_alike(scores["ssimulacra2"], wanted["ssimulacra2"]["srgb_float64_not_an_oracle"], 0.002)
    return found.results[0]


def assert_starts_alike(ours, theirs, tolerance):
    assert_allclose(ours[: len(theirs)], theirs[: len(ours)], 0, tolerance)


@pytest.mark.parametrize("name", ["carphone", "sparks", "sky420", "sky422", "sky444"])
def test_real_clips(clips, published, name):
    pair = published[name]
    result = assert_as_published(pair, [clips / pair["reference"], clips / pair["distorted"]], "numba")
    clip = {plane: result.summary[f"xpsnr_{plane}"]["global"] for plane in "yuv"}
    assert clip == pytest.approx(pair["xpsnr_clip"]["xpsnr"], abs=1e-4)


@pytest.mark.parametrize("name", ["carphone", "sparks"])
def test_real_clips_by_the_definitions(clips, published, name):
    pair = published[name]
    assert_as_published(pair, [clips / pair["reference"], clips / pair["distorted"]], "torch", frames=2)


@pytest.mark.parametrize("name", ["street", "street_dark10", "street_2160"])
def test_real_hd_clips(published, street_pair, name):
    assert_as_published(published[name], street_pair(name, 2), "numba")


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["torch", "triton"])
@pytest.mark.parametrize("name", ["carphone", "sparks", "sky420", "sky422", "sky444"])
def test_real_clips_on_the_slow_backends(clips, published, request, backend, name):
    if backend == "triton":
        request.getfixturevalue("triton_as_ptx")
    pair = published[name]
    assert_as_published(pair, [clips / pair["reference"], clips / pair["distorted"]], backend, frames=3)


def test_the_options_give_the_other_published_values(clips, published, backend):
    pair, options = published["carphone"], {"xpsnr": {"fps": 60}, "ssimulacra2": {"transfer": "bt1886"}}
    files = clips / pair["reference"], clips / pair["distorted"]
    found = gpuqa.compare(*files, options, metric_options=options, matrix="bt709", frames=3, backend=backend)
    assert_starts_alike(found.results[0].per_frame["xpsnr_u"], pair["per_frame"]["xpsnr_60fps"]["u"], 1e-4)
    assert_starts_alike(
        found.results[0].per_frame["ssimulacra2"], pair["per_frame"]["ssimulacra2"]["gamma24"], 0.02
    )


@pytest.fixture
def assert_xpsnr_as_ffmpeg(ffmpeg):
    def check(files, backend, fps=25):
        graph = "xpsnr,metadata=print:file=-"
        printed = ffmpeg(
            "-r", fps, "-i", files[0], "-r", fps, "-i", files[1], "-lavfi", graph, "-f", "null", "-"
        )
        found = gpuqa.compare(*files, "xpsnr", metric_options={"xpsnr": {"fps": fps}}, backend=backend)
        for plane in "yuv":
            expected = np.array(re.findall(rf"xpsnr\.{plane}=(\S+)", printed.decode()), float).clip(max=100)
            assert_allclose(found.results[0].per_frame[f"xpsnr_{plane}"], expected, 0, 1e-4)

    return check


@pytest.mark.parametrize(
    ("kind", "video"),
    [
        # At odd sizes libvmaf's ciede reads chroma that it never wrote, so only 4:4:4 has one.
        *((kind, VideoFormat(134, 74)) for kind in ("soft", "flat", "black", "cut", "static", "identical")),
        ("noisy", VideoFormat(49, 51, "444")),
        ("blocks", VideoFormat(128, 66, "420", 10)),  # Above 8 bits, FFmpeg is wrong on padded rows.
        ("sharpened", VideoFormat(128, 90, "444", 12)),
    ],
    ids=str,
)
def test_generated_clips(generated, libvmaf, assert_xpsnr_as_ffmpeg, backend, kind, video):
    files = generated(kind, video)
    for fps in (31, 32):
        assert_xpsnr_as_ffmpeg(files, backend, fps)
    expected = libvmaf(*files, "name=psnr_hvs|name=ciede")
    found = gpuqa.compare(*files, "psnr_hvs,ciede2000", backend=backend).results[0].per_frame
    for column, (_, name, tolerance) in PUBLISHED.items():
        if column in found:  # libvmaf logs an infinite score as null.
            assert_allclose(found[column], np.nan_to_num(expected[name], nan=100).clip(max=100), 0, tolerance)


@pytest.mark.parametrize(
    "video",
    # Either side of where smoothing ends; and at half size, last blocks that are narrow, and too small.
    [
        VideoFormat(640, 480, "411"),
        VideoFormat(643, 479),
        VideoFormat(2170, 1154),
        VideoFormat(2176, 1156),
    ],
    ids=str,
)
def test_xpsnr_at_the_sizes_where_its_rules_change(ffmpeg, assert_xpsnr_as_ffmpeg, tmp_path, video):
    files, source = (tmp_path / "ref.y4m", tmp_path / "dist.y4m"), f"testsrc2={video.width}x{video.height}"
    for path, damage in zip(files, ("null", "noise=alls=9"), strict=True):
        ffmpeg("-f", "lavfi", "-i", source, "-vf", damage, "-frames:v", 3, "-pix_fmt", video.pix_fmt, path)
    assert_xpsnr_as_ffmpeg(files, "numba", 25 if video.width == 2170 else 50)
