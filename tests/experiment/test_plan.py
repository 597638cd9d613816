from collections import Counter
from pathlib import Path

import pytest

from gpuqa.encoders.options import flatten_options
from gpuqa.experiment import Experiment, load_experiment, preview_experiment
from gpuqa.experiment.planning.plan import make_plan
from gpuqa.experiment.planning.use_cases import choose_use_case
from gpuqa.experiment.store.ledger import Ledger
from gpuqa.points.tasks import first_refusal
from gpuqa.video import VideoFormat

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts" / "experiments"


def plan_of(keys):
    return make_plan(Experiment.from_dict(keys), {})


def rows(plan):
    return [
        (plan.codecs[codec].name, plan.codecs[codec].preset, plan.clips[clip].sequence, rate)
        for codec, clip, rate in plan.points[["codec", "clip", "rate"]].itertuples(index=False)
    ]


def test_the_original_is_planned_once_for_all_analyzers(keys):
    keys["analyzers"] = {"decimation": {"levels": [2, 0, 1]}, "noise_inserts": {"levels": [4]}, "motion": {}}
    assert [(each.sequence, each.analyzer, each.clip.level, each.axis) for each in plan_of(keys).clips] == [
        ("clip", "original", 0, 0),
        ("clip", "decimation", 1, 1),
        ("clip", "decimation", 2, 2),
        ("clip", "noise_inserts", 4, 25),
        *(("motion_96x64", "motion", level, level) for level in (1, 2, 3)),
    ]


def test_default_levels_that_a_clip_is_too_short_for_are_left_out_with_a_note(keys):
    info = plan_of(keys | {"analyzers": {"noise_inserts": {}}}).info
    assert info.analyzers["noise_inserts"].levels == [12]
    assert sum("default level is left out" in note for note in info.notes) == 3


def test_a_source_that_is_compressed_below_a_target_is_noted(keys, clips):
    keys["sequences"] = [{"path": clips / "bikes.mp4", "frames": 2}]
    assert not plan_of(keys).info.notes
    (note,) = plan_of(keys | {"bitrates": [500]}).info.notes
    assert "compressed to 40" in note  # 509,868 bytes in ten seconds.


def test_a_metrics_settings_are_recorded_with_its_defaults(keys):
    keys["metrics"] = ["psnr", "ssim"]
    assert plan_of(keys).info.metric_settings == {"psnr": {}, "ssim": {"downscale": 1}}
    halved = plan_of(keys | {"metric_options": {"ssim": {"downscale": "2"}}})
    assert halved.info.metric_settings["ssim"] == {"downscale": 2}


def test_use_cases_choose_bitrates_and_presets(keys, clip):
    keys["sequences"] = [
        {"path": clip, "name": "call", "use_case": "videoconference"},
        {"path": clip, "name": "feed", "use_case": "live"},
    ]
    keys["use_cases"] = {"live": {"bitrates": [60], "presets": ["high_speed"], "least_speed": 25}}
    keys["codecs"]["x264"]["presets"] = {"high_speed": {"options": {"preset": "fast"}}, "high_quality": {}}
    keys["codecs"]["mpeg4"] = {"encoder": "mpeg4"}
    plan = plan_of(keys)
    presets, names = ("high_speed", "high_quality"), ("x264", "mpeg4")
    assert set(rows(plan)) == {
        *(
            (name, preset, "call", rate)
            for name in names
            for preset in presets
            for rate in (30, 50, 100, 200, 300)
        ),
        *((name, "high_speed", "feed", 60) for name in names),
    }
    assert Ledger(None, plan).distinct_keys == 17  # mpeg4's two presets are one.
    assert [each.has_presets for each in plan.info.codecs] == [True, True, False, False]
    call, live = plan.info.use_cases.values()
    assert call.least_speed == {"high_speed": 70, "high_quality": 30}
    assert (call.speed_kbps, call.speed_size) == (200, "352x288")
    assert (live.least_speed, live.speed_kbps) == ({"": 25}, 60)
    assert plan.points["timed"].all()


def test_a_ready_made_use_case_can_be_changed_in_part(keys):
    keys["sequences"][0]["use_case"] = "hdtv"
    case = plan_of(keys | {"use_cases": {"hdtv": {"bitrates": [5, 6]}}}).info.use_cases["hdtv"]
    assert (case.bitrates, case.least_speed, case.speed_kbps) == ([5, 6], {"": 0.4}, 3000)
    own = plan_of(keys | {"use_cases": {"hdtv": {"least_speed": 9}}}).info.use_cases["hdtv"]
    assert (case.speed_size, own.speed_size) == ("1920x1080", None)


@pytest.mark.parametrize(
    ("size", "name"), [((352, 288), "videoconference"), ((704, 576), "movies"), ((1280, 720), "hdtv")]
)
def test_the_automatic_use_case_goes_by_size(size, name, keys):
    assert choose_use_case("auto", Experiment.from_dict(keys).config, VideoFormat(*size)) == name


def test_a_level_of_a_grid_can_set_several_options(keys):
    keys["codecs"]["x264"]["options"] = {"x264-params": {"ref": 1, "subme": 2}}
    effort = {"low": {"subme": 1, "trellis": 0}, "high": {"subme": 7, "trellis": 2}}
    keys["grid"] = {
        "codec": "x264",
        "within": "x264-params",
        "options": {"me": ["dia", "umh"], "effort": effort},
    }
    plan = plan_of(keys)
    options = {each.name: flatten_options(each.setting.options) for each in plan.codecs}
    assert len(options) == 5
    assert options["x264[me=umh,effort=low]"] == {"ref": "1", "subme": "1", "trellis": "0", "me": "umh"}
    assert plan.info.grid.combinations["x264[me=umh,effort=low]"] == [1, 0]


@pytest.mark.parametrize(("name", "size"), [("x264_grid", 2160), ("x264_motion_grid", 4320)])
def test_the_published_grids_and_their_fractions(name, size, clips):
    def grid_of(*changes):
        sources = [clips / "carphone_pristine.mp4"]
        return make_plan(load_experiment(SCRIPTS / f"{name}.toml", sources, changes), {}).info.grid

    assert len(grid_of().combinations) == size
    first, again, other = (grid_of("grid.fraction=30", f"grid.seed={seed}") for seed in (1, 1, 2))
    assert first == again != other
    for levels in zip(*first.combinations.values(), strict=True):
        assert len(set(Counter(levels).values())) == 1


@pytest.mark.parametrize(
    "name",
    ["motion_search", "all_analyzers", "codec_comparison", "x264_grid", "x264_motion_grid", "scene_change"],
)
def test_the_encoders_take_every_option_of_the_batch_scripts(name, ffmpeg, pool, tmp_path):
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=96x64", "-frames:v", 100, source := tmp_path / "long.y4m")
    plan = make_plan(load_experiment(SCRIPTS / f"{name}.toml", [source]), {})
    refusals = [refusal for finished in pool.run(plan.checks(plan.points)) for _, refusal in finished]
    assert set(refusals) == {None}
    assert f"{name}.toml" in (SCRIPTS / f"{name}.sh").read_text()


def test_the_aom_script_asks_for_what_there_is(ffmpeg, pool, tmp_path):
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=352x288", "-frames:v", 2, source := tmp_path / "cif.y4m")
    plan = make_plan(load_experiment(SCRIPTS / "aom_metrics.toml", [source]), {})
    assert first_refusal(plan.checks(plan.points), pool) is None and len(plan.points) == 12
    assert {"psnr_hvs_yuv", "ciede2000", "vmaf_neg", "cambi"} <= plan.info.columns.keys()
    assert "aom_metrics.toml" in (SCRIPTS / "aom_metrics.sh").read_text()


def test_a_dry_run_counts_what_is_left_and_writes_nothing(keys, pool, run, tmp_path):
    fresh = preview_experiment(keys, tmp_path / "out", executor=pool)
    assert (fresh.encodes, fresh.to_run, fresh.samples) == (2, 2, 2)
    assert fresh.seconds > 0
    assert not (tmp_path / "out").exists()
    run(keys)
    before = (tmp_path / "out" / "results.sqlite").read_bytes()
    later = preview_experiment(
        keys | {"analyzers": {"decimation": {"levels": [1, 2]}}}, tmp_path / "out", executor=pool
    )
    assert later.table[["analyzer", "points", "to_run"]].values.tolist() == [
        ["original", 2, 0],
        ["decimation", 4, 4],
    ]
    assert (tmp_path / "out" / "results.sqlite").read_bytes() == before
