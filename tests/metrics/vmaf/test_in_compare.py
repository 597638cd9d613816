"""What `compare` adds around the numbers: parts, sharing, scaling, one file, and refusals."""

import json

import numpy as np
import pytest
from gpuqa_kernels.cpu import speed, vif
from numpy.testing import assert_allclose, assert_array_equal

import gpuqa
from gpuqa import GpuqaError
from gpuqa.metrics.interface import Setup
from gpuqa.metrics.runtime.plan import plan_metrics
from gpuqa.video import VideoFormat

SIZE = VideoFormat(352, 322, "444")
ALL = ["vmaf", "vmaf_neg", "vmaf_v1", "cambi"]
HIGH_RATE = {"vmaf": {"model": "vmaf_v1.0.16_hfr_3d0h"}}
V1 = "version=vmaf_v1.0.16_3d0h"


@pytest.mark.parametrize(
    "how",
    [
        {"batch_size": 1, "threads": 1},
        {"batch_size": 5, "threads": 3},
        {"start": 1, "frames": 3},
        {"start": 6, "every": 11},
        {"every": 3, "batch_size": 2},
    ],
    ids=str,
)
def test_batches_threads_and_parts_change_no_frame(generated, how):
    files = generated("cut", SIZE, 19)
    whole = gpuqa.compare(*files, ALL, metric_options=HIGH_RATE).results[0].per_frame
    part = gpuqa.compare(*files, ALL, metric_options=HIGH_RATE, **how).results[0].per_frame
    for name in ALL:
        assert_allclose(part[name], whole[name][part["frame"]], 0, 1e-11)


def test_models_share_their_features():
    def passes(*names):
        return sorted(
            key[0] for key in {call.key for call in plan_metrics(names, Setup(SIZE), {}).pictures[0].calls}
        )

    assert passes("vmaf") == passes("vmaf", "vmaf_4k") == ["adm", "motion", "vif"]
    assert passes("vmaf", "vmaf_neg", "vmaf_v1") == ["adm", "adm", "adm", "cambi", "motion", "speed", "vif"]


def test_distorted_files_share_the_work_on_the_reference(generated, encode, monkeypatch):
    ref, dist = generated("soft", SIZE, 1)
    files, calls = [dist, encode(ref, "other.mp4", "-crf 40"), ref], []
    alone = [gpuqa.compare(ref, each, ALL).results[0].per_frame for each in files]
    for module, name in ((vif, "pyramid"), (speed, "_blocks")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, real=real: calls.append(real) or real(*given))
    for result, expected in zip(gpuqa.compare(ref, files, ALL).results, alone, strict=True):
        assert_array_equal([result.per_frame[name] for name in ALL], [expected[name] for name in ALL])
    assert len(calls) == 2 * (1 + len(files))


@pytest.mark.parametrize("backend", ["numba", "libvmaf"])
def test_v1_is_told_of_an_encode_that_was_scaled_and_shifted(generated, encode, libvmaf, backend):
    ref, dist = generated("soft", VideoFormat(640, 360, bits=10), 2)
    small = encode(dist, "small.y4m", "-s 426x240 -pix_fmt yuv420p")
    (result,) = gpuqa.compare(ref, small, "vmaf_v1", backend=backend).results
    large = "-vf format=yuv420p10le,scale=640:360:flags=bicubic+accurate_rnd+bitexact -strict -1"
    shown, told = (
        encode(small, "shown.y4m", large),
        ":cambi.enc_width=426:cambi.enc_height=240:cambi.enc_bitdepth=8",
    )
    expected = libvmaf(ref, shown, told=V1 + told, untold=V1)
    assert abs(expected["told"] - expected["untold"]).min() > 0.2
    assert_allclose(result.per_frame["vmaf_v1"], expected["told"], 0, 0.02)
    assert {"metric": "vmaf_v1", "encode": "426x240 and 8-bit"} in [note.arguments for note in result.notes]


def test_scale_brings_both_to_the_display_and_ends_the_note(generated, encode, libvmaf, cli):
    ref, dist = generated("soft", VideoFormat(480, 270), 2)
    assert "trained for video shown at 1920x1080" in cli("compare", ref, dist, "-m", "vmaf").err
    outcome = cli("compare", ref, dist, "-m", "vmaf", "--scale", "1920x1080", "--json", "-")
    assert "trained for" not in outcome.err and outcome.err.count("scaled from 480x270 to 1920x1080") == 2
    shown = (
        encode(each, "shown.y4m", "-vf scale=1920:1080:flags=bicubic+accurate_rnd+bitexact")
        for each in (ref, dist)
    )
    found = json.loads(outcome.out)["results"][0]["per_frame"]["vmaf"]
    assert_allclose(found, libvmaf(*shown, vmaf="version=vmaf_v0.6.1")["vmaf"], 0, 0.02)


@pytest.mark.parametrize("backend", ["numba", "libvmaf"])
def test_features_and_the_harmonic_mean_are_libvmaf_s(generated, libvmaf, cli, tmp_path, backend):
    files = generated("cut", SIZE, 4)
    flags = "-m", "vmaf_neg,vmaf_v1", "--vmaf-features", "--backend", backend, "--json", "-"
    (result,) = json.loads(cli("compare", *files, *flags).out)["results"]
    expected = libvmaf(*files, vmaf_neg="version=vmaf_v0.6.1neg", vmaf_v1=V1)
    assert len(result["per_frame"]) == 1 + 7 + 5
    for ours, theirs in (
        ("neg_vif_scale2", "integer_vif_scale2"),
        ("v1_cambi", "cambi"),
        ("v1_adm3", "integer_adm3_csf"),
    ):
        key = next(key for key in expected if key.startswith(theirs))
        assert_allclose(result["per_frame"][f"vmaf_{ours}"], expected[key], 0, 1e-4)
    pooled = json.loads((tmp_path / "log.json").read_text())["pooled_metrics"]["vmaf_v1"]
    assert result["summary"]["vmaf_v1"]["harmonic_mean"] == pytest.approx(pooled["harmonic_mean"], abs=0.005)


def test_cambi_needs_one_file(generated, cli):
    ref, dist = generated("soft", SIZE, 5)
    expected = gpuqa.compare(ref, dist, "cambi", start=1, every=2).results[0].per_frame["cambi"]
    outcome = cli("compare", dist, "-m", "cambi", "--start", 1, "--every", 2, "--json", "-")
    assert (outcome.status, outcome.err) == (0, "") and expected.min() > 0.5
    assert json.loads(outcome.out)["results"][0]["per_frame"]["cambi"] == expected.tolist()
    assert "psnr compares two videos" in cli("compare", dist, "-m", "cambi,psnr").err


def test_the_report_of_one_file_names_no_reference(generated, cli, tmp_path):
    _, dist = generated("soft", SIZE, 2)
    assert (
        cli(
            "compare", dist, "-m", "cambi", "--filter-ref", "crop=320:240", "--report", tmp_path / "a.html"
        ).status
        == 0
    )
    page = (tmp_path / "a.html").read_text()
    assert page.count('<img src="data:image/jpeg') == 1 and "against dist.y4m" not in page


def test_grey_video_scores_as_with_flat_chroma(generated, encode, libvmaf):
    files = [encode(each, "flat.y4m", "-vf lutyuv=y=val:u=128:v=128") for each in generated("soft", SIZE, 2)]
    (result,) = gpuqa.compare(
        *(encode(each, "grey.y4m", "-vf extractplanes=y") for each in files), "vmaf_v1"
    ).results
    assert_allclose(result.per_frame["vmaf_v1"], libvmaf(*files, vmaf=V1)["vmaf"], 0, 0.005)
    assert "luma_only" in result.note_codes


@pytest.mark.parametrize(
    ("metric", "video_format", "cause"),
    [
        ("vmaf", VideoFormat(64, 31), "at least 32x32"),
        ("cambi", VideoFormat(215, 215), "at least 216x32"),
        ("vmaf_v1", VideoFormat(176, 144), "at least 216x32"),
        ("vmaf_v1", VideoFormat(400, 159), "chroma of at least 80"),
        ("vmaf_v1", VideoFormat(640, 360, "411"), "not defined on yuv411p"),
    ],
)
def test_video_that_a_model_cannot_score_is_refused(generated, metric, video_format, cause):
    with pytest.raises(GpuqaError, match=cause):
        gpuqa.compare(*generated("soft", video_format, 1), metric)


def test_an_experiment_scores_at_its_scale(generated, tmp_path):
    from gpuqa.experiment import load_run, run_experiment

    ref, dist = generated("soft", VideoFormat(176, 144), 2)
    dist = dist.rename(tmp_path / "9.y4m")
    keys = {"metrics": ["vmaf"], "scale": "1760x1440", "bitrates": [9], "sequences": [{"path": ref}]}
    keys |= {
        "metric_options": {"vmaf": {"features": True}},
        "codecs": {"a": {"streams": tmp_path / "{bitrate}.y4m"}},
    }
    run_experiment(keys, tmp_path / "out")
    (point,) = load_run(tmp_path / "out").points.itertuples()
    expected = gpuqa.compare(ref, dist, "vmaf", scale="1760x1440").results[0].per_frame["vmaf"]
    assert (
        point.vmaf == pytest.approx(np.mean(expected))
        and point.vmaf_adm2 < 1
        and "other_display" not in point.note_codes
    )
