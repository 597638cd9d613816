"""Against libvmaf's integer features: its published scores of real clips, and FFmpeg's of generated ones."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuqa
from gpuqa.video import VideoFormat

FRAME, CAMBI = 0.005, 0.0005
V0 = {
    "vmaf": "version=vmaf_v0.6.1",
    "vmaf_neg": "version=vmaf_v0.6.1neg",
    "vmaf_4k": "version=vmaf_4k_v0.6.1",
}
V1 = {"vmaf_v1": "version=vmaf_v1.0.16_3d0h"}
KINDS = [
    *("soft", "flat", "black", "still", "sharpened", "noisy", "cut"),
    *("static", "blocks", "brighter", "blank", "identical"),
]


def assert_as_published(published, files, backend, **part):
    for key, wanted in published["per_frame"].items():
        if "float" in key or not key.startswith(("vmaf", "cambi")):
            continue
        name, (model, _, told) = key.split("_")[0], key.partition("_enc")
        options = {"model": "phone" if "phone" in key else model, "features": True} if name == "vmaf" else {}
        options |= {"enc_bitdepth": 8} if told else {}
        options |= {"enc_width": 1280, "enc_height": 720} if "720p" in told else {}
        found = gpuqa.compare(*files, name, metric_options={name: options}, backend=backend, **part)
        assert found.backends == {name: backend}
        for column, values in found.results[0].per_frame.items():
            if expected := wanted.get(column.removeprefix("vmaf_")):
                tolerance = FRAME if column == "vmaf" else CAMBI if "cambi" in column else 1e-4
                assert_allclose(values, expected[: len(values)], 0, tolerance, err_msg=f"{key}, {column}")


@pytest.mark.parametrize("pair", ["carphone", "sparks", "sky420", "sky422", "sky444"])
def test_real_clips(clips, published, backend, pair):
    files = [clips / published[pair][side] for side in ("reference", "distorted")]
    assert_as_published(published[pair], files, backend, frames=1 if backend == "torch" else None)


@pytest.mark.parametrize(
    ("pair", "frames"), [("street", 4), ("street_dark", 8), ("street_dark10", 3), ("street_2160", 2)]
)
@pytest.mark.slow
def test_real_hd_clips(published, street_pair, pair, frames):
    assert_as_published(published[pair], street_pair(pair, frames + 1), "numba", frames=frames - 1)


def assert_as_ffmpeg(libvmaf, files, backend, models):
    with_cambi = "vmaf_v1" in models
    expected = libvmaf(*files, "name=cambi" * with_cambi, **models)
    names = [*models, *["cambi"] * with_cambi]
    found = gpuqa.compare(*files, names, backend=backend).results[0].per_frame
    errors = {name: float(np.abs(found[name] - expected[name]).max()) for name in names}
    assert all(error < (CAMBI if name == "cambi" else FRAME) for name, error in errors.items()), errors


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("video_format", [VideoFormat(416, 336), VideoFormat(341, 227, "444", 10)], ids=str)
def test_generated_clips(generated, libvmaf, kind, video_format):
    if kind == "sharpened":  # Its chroma is untouched. On a few blocks, libvmaf's rounding then decides v1.
        video_format = replace(video_format, width=720, height=480, chroma="444")
    assert_as_ffmpeg(libvmaf, generated(kind, video_format), "numba", V0 | V1)


@pytest.mark.parametrize("kind", KINDS)
def test_the_definitions_on_generated_clips(generated, libvmaf, kind):
    assert_as_ffmpeg(libvmaf, generated(kind, VideoFormat(233, 171, "444"), 2), "torch", V0 | V1)


@pytest.mark.parametrize(
    ("video_format", "frames"),
    [
        (VideoFormat(352, 331, "420", 12), 2),  # At width 353, libvmaf's AVX2 and AVX-512 are 0.01 apart.
        (VideoFormat(400, 200, "422", 16), 2),
        (VideoFormat(352, 288), 1),
        (VideoFormat(97, 65), 3),
        (VideoFormat(35, 130, bits=10), 2),
    ],
    ids=str,
)
def test_depths_odd_sizes_and_one_frame(generated, libvmaf, backend, video_format, frames):
    models = V0 | V1 if video_format.width > 216 else V0
    assert_as_ffmpeg(libvmaf, generated("soft", video_format, frames), backend, models)


@pytest.mark.parametrize("frames", [1, 2, 3, 4, 9])
@pytest.mark.parametrize("model", ["vmaf_v1.0.16_hfr_5d0h", "vmaf_v1.0.16_3d0h_2160", "vmaf_4k_v0.6.1neg"])
def test_other_models_from_the_first_frame_to_the_last(generated, libvmaf, model, frames):
    files = generated("cut", VideoFormat(330, 322, "444"), frames)
    found = gpuqa.compare(*files, "vmaf", metric_options={"vmaf": {"model": model}}).results[0].per_frame
    assert_allclose(found["vmaf"], libvmaf(*files, vmaf=f"version={model}")["vmaf"], 0, FRAME)
