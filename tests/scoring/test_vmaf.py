import json
import tempfile

import av.filter
import numpy as np
import pytest

import gpuqa
from gpuqa import GpuqaError

# The smallest model that libvmaf loads: one feature, one support vector, and a linear kernel.
TINY_MODEL = {
    "model_dict": {
        "model_type": "LIBSVMNUSVR",
        "norm_type": "none",
        "feature_names": ["VMAF_integer_feature_adm2_score"],
        "model": "svm_type nu_svr\nkernel_type linear\nnr_class 2\ntotal_sv 1\nrho 0\nSV\n50 1:1\n",
    }
}


@pytest.fixture(scope="module")
def lossy(encode, moving_clip):
    return encode(moving_clip, "lossy.mp4", "-crf 33 -frames:v 6")


def vmaf(ref, dist, model="default", **options):
    return gpuqa.compare(
        ref, dist, "vmaf", metric_options={"vmaf": {"model": model}}, shortest=True, **options
    )


@pytest.fixture
def libvmaf(ffmpeg, tmp_path, monkeypatch):
    """Per-frame values from FFmpeg's own command line."""
    monkeypatch.chdir(tmp_path)

    def call(ref, dist, version="vmaf_v0.6.1", name="vmaf"):
        graph = f"libvmaf=model=version={version}:log_fmt=json:log_path=log.json:shortest=1"
        ffmpeg("-i", dist, "-i", ref, "-lavfi", graph, "-f", "null", "-")
        return np.array(
            [frame["metrics"][name] for frame in json.loads((tmp_path / "log.json").read_text())["frames"]]
        )

    return call


@pytest.mark.parametrize(("model", "version"), [("neg", "vmaf_v0.6.1neg"), ("4K", "vmaf_4k_v0.6.1")])
def test_built_in_models(moving_clip, lossy, libvmaf, model, version):
    comparison = vmaf(moving_clip, lossy, model)
    assert (comparison.settings["vmaf"], comparison.backends) == ({"model": version}, {"vmaf": "numba"})
    np.testing.assert_allclose(
        comparison.results[0].per_frame["vmaf"], libvmaf(moving_clip, lossy, version), atol=0.01
    )


def test_a_model_file_whose_path_looks_like_filter_syntax(moving_clip, lossy, libvmaf, tmp_path, monkeypatch):
    model = tmp_path / "it's:a|model=1,[x];.json"
    model.write_text(json.dumps(TINY_MODEL))
    (tmp_path / "temp: o'clock").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp: o'clock"))
    (result,) = vmaf(moving_clip, lossy, model).results
    scores = result.per_frame["vmaf"]
    assert (
        "vmaf runs on libvmaf, since gpuqa does not implement an SVM of the kind nu_svr with a linear "
        "kernel" in result.notes
    )
    np.testing.assert_allclose(scores, 50 * libvmaf(moving_clip, lossy, name="integer_adm2"), atol=0.01)


@pytest.mark.parametrize("content", [None, "not a model"])
def test_a_bad_model_file_is_refused(moving_clip, tmp_path, content):
    if content:
        (tmp_path / "model.json").write_text(content)
    with pytest.raises(GpuqaError, match=r"model\.json: .*default, neg, 4k"):
        vmaf(moving_clip, moving_clip, tmp_path / "model.json")


@pytest.mark.parametrize("conversion", ["-vf extractplanes=y", "-pix_fmt yuv411p", "-pix_fmt yuv420p14le"])
@pytest.mark.parametrize("backend", ["auto", "libvmaf"])
def test_formats_that_libvmaf_lacks_keep_their_score(encode, moving_clip, lossy, conversion, backend):
    ref, dist = (encode(path, "odd.y4m", f"{conversion} -strict -1") for path in (moving_clip, lossy))
    expected = vmaf(moving_clip, lossy).results[0].per_frame["vmaf"]
    np.testing.assert_allclose(
        vmaf(ref, dist, backend=backend).results[0].per_frame["vmaf"], expected, atol=0.05
    )


def test_a_build_without_libvmaf_says_what_to_install(moving_clip, monkeypatch):
    monkeypatch.setattr(av.filter, "filters_available", set())
    with pytest.raises(GpuqaError, match=r"no libvmaf.*pip install"):
        vmaf(moving_clip, moving_clip, backend="libvmaf")
    assert gpuqa.compare(moving_clip, moving_clip, "vmaf,vmaf_neg,vmaf_4k").results[0].frames == 40
