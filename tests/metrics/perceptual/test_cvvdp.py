"""The streamed cvvdp against its package, given the whole clip at once."""

import importlib.metadata

import numpy as np
import pytest
import torch
from PIL import Image

import gpuqa
from gpuqa import GpuqaError


@pytest.fixture(scope="module")
def rgb_pair(encode, moving_clip):
    return [
        encode(moving_clip, f"{name}.mkv", f"-frames:v 12 -vf {graph},format=gbrp -c:v ffv1")
        for name, graph in (("ref", "null"), ("dist", "boxblur=1:enable=gt(n\\,3)"))
    ]


@pytest.fixture
def whole(ffmpeg, rgb_pair):
    import pycvvdp

    def predict(display="standard_4k", frames=12):
        raw = (
            ffmpeg("-i", path, "-frames:v", frames, "-pix_fmt", "rgb24", "-f", "rawvideo", "-")
            for path in rgb_pair
        )
        ref, dist = (np.frombuffer(data, np.uint8).reshape(-1, 64, 96, 3).copy() for data in raw)
        model = pycvvdp.cvvdp(display, quiet=True, device=torch.device("cpu"))
        return float(model.predict(dist, ref, dim_order="FHWC", frames_per_second=25)[0])

    return predict


@pytest.mark.parametrize(
    ("options", "display"),
    [
        ({}, "standard_4k"),
        ({"transfer": "pq"}, "standard_hdr_pq"),
        ({"display": "standard_phone"}, "standard_phone"),
    ],
)
def test_the_clip_s_value_is_the_package_s(rgb_pair, whole, options, display):
    found = gpuqa.compare(*rgb_pair, "cvvdp", metric_options={"cvvdp": options}, batch_size=5)
    assert found.results[0].summary["cvvdp"]["global"] == pytest.approx(whole(display), abs=1e-4)
    assert found.settings["cvvdp"]["display"] == display
    scores = found.results[0].per_frame["cvvdp"]
    assert scores[:4] == pytest.approx(10, abs=1e-3) and scores[6:].max() < 9.9


def test_a_part_scores_as_it_does_in_the_whole(rgb_pair):
    whole, part = (
        gpuqa.compare(*rgb_pair, "cvvdp", start=start).results[0].per_frame["cvvdp"] for start in (0, 10)
    )
    assert part == pytest.approx(whole[10:], abs=1e-5)


def test_a_picture_is_scored_as_a_still(rgb_pair, encode, ffmpeg):
    import pycvvdp

    files = [encode(path, "still.png", "-vf select=eq(n\\,9) -frames:v 1") for path in rgb_pair]
    ref, dist = (np.array(Image.open(path)) for path in files)
    expected = pycvvdp.cvvdp(quiet=True, device=torch.device("cpu")).predict(dist, ref, dim_order="HWC")[0]
    assert gpuqa.compare(*files, "cvvdp").results[0].per_frame["cvvdp"] == pytest.approx(
        [float(expected)], abs=1e-4
    )


def test_an_unknown_display_is_refused(rgb_pair):
    with pytest.raises(GpuqaError, match="cvvdp has no display 'cinema'"):
        gpuqa.compare(*rgb_pair, "cvvdp", metric_options={"cvvdp": {"display": "cinema"}})


def test_without_the_package_it_says_what_to_install(cli, rgb_pair, monkeypatch):
    def missing(name):
        raise importlib.metadata.PackageNotFoundError(name)

    monkeypatch.setattr(importlib.metadata, "version", missing)
    outcome = cli("compare", *rgb_pair, "-m", "cvvdp")
    assert outcome.status == 2 and "pip install 'gpuqa[cvvdp]'" in outcome.err


def test_selftest_runs_it_end_to_end(cli):
    outcome = cli("selftest", "-m", "cvvdp", "--device", "cpu", "--size", "64x48")
    assert outcome.status == 0 and "compare -m cvvdp" in outcome.out and outcome.out.count("reference") == 2
