import json
import random

import pytest
from numpy.testing import assert_allclose

import gpuqa
from gpuqa import GpuqaError
from gpuqa.metrics.builtin.vmaf import model_files
from gpuqa.metrics.interface import Setup
from gpuqa.metrics.runtime.plan import plan_metrics
from gpuqa.video import VideoFormat

SIZE = VideoFormat(352, 322, "444")


@pytest.fixture
def saved(tmp_path):
    """Saves one of Netflix's models with some entries changed."""

    def save(name, **entries):
        path = tmp_path / "model.json"
        path.write_text(json.dumps({"model_dict": model_files.read_model(name).content | entries}))
        return path

    return save


def compare(files, model):
    return gpuqa.compare(*files, "vmaf", metric_options={"vmaf": {"model": model}})


OPTIONS = {
    "default": [
        {"adm_enhn_gain_limit": 1.2, "adm_norm_view_dist": 4.5},
        {"motion_fps_weight": 0.5, "motion_max_val": 5},
        *[{"vif_enhn_gain_limit": 1.1}] * 4,
    ],
    "v1": [
        {"eotf": "pq", "topk": 0.1, "window_size": 127, "tvi_threshold": 0.01, "cambi_vis_lum_threshold": 1},
        {"speed_weight_var_mode": 3, "speed_prescale": 0.75, "speed_prescale_method": "bilinear"},
        {"adm_csf_mode": 2, "adm_ref_display_height": 2160, "adm_norm_view_dist": 5},
        {"motion_blend_factor": 0.5, "motion_blend_offset": 2, "motion_moving_average": True},
    ],
}


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("kind", ["sharpened", "cut"])
def test_a_user_s_options_act_as_in_libvmaf(generated, libvmaf, saved, name, kind):
    files, model = (
        generated(kind, SIZE, 4),
        saved(name, feature_opts_dicts=OPTIONS[name], score_clip=[-500, 500]),
    )
    found = compare(files, model)
    assert found.backends == {"vmaf": "numba"} and len(found.settings["vmaf"]["sha256"]) == 64
    assert_allclose(
        found.results[0].per_frame["vmaf"], libvmaf(*files, vmaf="path=model.json")["vmaf"], 0, 0.005
    )


@pytest.mark.parametrize(
    ("entries", "lacking"),
    [
        ({"feature_opts_dicts": [{"adm_csf_scale": 2}, *[{}] * 5]}, "the option adm_csf_scale=2"),
        ({"score_transform": {"enabled": True, "knots": [[0, 0], [50, 20], [100, 100]]}}, "knots"),
    ],
)
def test_what_gpuqa_lacks_goes_to_libvmaf_with_a_note(generated, libvmaf, saved, entries, lacking):
    files = generated("soft", SIZE)
    found = compare(files, saved("default", **entries))
    assert found.backends == {"vmaf": "libvmaf"} and any(lacking in note for note in found.notes)
    assert_allclose(
        found.results[0].per_frame["vmaf"], libvmaf(*files, vmaf="path=model.json")["vmaf"], 0, 1e-4
    )


def test_a_feature_that_nobody_has_is_refused(generated, saved, capfd):
    names = model_files.read_model("default").content["feature_names"]
    with pytest.raises(GpuqaError, match=r"model\.json: .*libvmaf cannot use"):
        compare(generated("soft", SIZE), saved("default", feature_names=["Unheard_of_score", *names[1:]]))


def test_a_damaged_model_is_refused_in_one_line_or_goes_to_libvmaf(saved):
    draw, content = random.Random(3), model_files.read_model("v1").content
    wrong = [
        None,
        True,
        "text",
        -1,
        1e999,
        [],
        [[]],
        {},
        {"enabled": True, "p1": "x"},
        [1, "a"],
        [{}] * 4,
        [0] * 5,
    ]
    damage = [{key: value} for key in content for value in wrong]
    damage += [{"model": content["model"][: draw.randrange(len(content["model"]) - 70)]} for _ in range(20)]
    refused = 0
    for entries in damage:
        try:
            plan_metrics(["vmaf"], Setup(SIZE), {"vmaf": {"model": saved("v1", **entries)}})
        except GpuqaError as error:
            assert "model.json: this is not a VMAF model" in str(error) and "\n" not in str(error)
            refused += 1
        else:
            assert "model" not in entries and "slopes" not in entries
    assert refused > 100


def test_a_changed_copy_of_netflix_s_model_is_refused(monkeypatch):
    monkeypatch.setitem(model_files._DIGESTS, "vmaf_v0.6.1", "0")
    with pytest.raises(GpuqaError, match=r"not the model that Netflix published.*pip install"):
        model_files.read_model("default")
