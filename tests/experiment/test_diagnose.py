import shutil

import numpy as np
import pandas as pd
import pytest

from gpuqa import GpuqaError
from gpuqa.experiment import preview_experiment, run_experiment
from gpuqa.experiment.results import analyse_run, side_by_side, write_tables
from gpuqa.experiment.results.weaknesses import cuts_caught, verdict
from gpuqa.report.blocks import Chart, Choice, Gallery, Row
from gpuqa.report.run import build_run_page, weakness_sentences

PLANTED = {
    "no_search": ("me=dia:merange=4:subme=0", "motion_search"),
    "no_cuts": ("me=umh:merange=32:scenecut=0", "scene_changes"),
    "even_bits": ("me=umh:merange=32:ratetol=0.1", "rate_control"),
    "no_aq": ("me=umh:merange=32:aq-mode=0", "block_control"),
}
INNOCENT = {"good": "me=umh:merange=32", "worse_everywhere": "me=umh:merange=32:cabac=0"}


@pytest.fixture(scope="module")
def experiment(ffmpeg, tmp_path_factory):
    path = tmp_path_factory.mktemp("diagnose") / "clip.y4m"
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=192x144:r=30", "-frames:v", 8, path)
    params = INNOCENT | {name: own for name, (own, _) in PLANTED.items()}
    codecs = {
        name: {"encoder": "libx264", "options": {"preset": "veryfast", "x264-params": f"bframes=0:{own}"}}
        for name, own in params.items()
    }
    return {
        "diagnose": True,
        "metrics": ["psnr"],
        "bitrates": [100, 300],
        "sequences": [{"path": path}],
        "codecs": codecs,
    }


@pytest.mark.parametrize(
    ("needed", "control", "expected"),
    [
        ([2.0, 2.1, 1.9], [1.0, 1.0, 1.0], "weaker"),
        ([0.5, 0.52, 0.48], [1.0, 1.0, 1.0], "stronger"),
        ([2.0, 2.1, 1.9], [2.0, 2.1, 1.91], "alike"),  # Worse everywhere.
        ([1.0, 1.0, 1.0], [0.5, 0.51, 0.49], "unclear"),  # Only better on the control.
        ([0.8, 4.0, 1.5], [1.0, 1.0, 1.0], "unclear"),
        ([2.0, 2.0], [1.0, 1.0], "unclear"),
    ],
)
def test_a_verdict_needs_a_steady_loss_that_the_control_lacks(needed, control, expected):
    assert verdict(np.log(needed), np.log(control), np.log(1.2)) == expected


def test_a_key_frame_may_come_a_little_after_its_cut():
    assert cuts_caught("I" + "P" * 12 + "BBI" + "P" * 13 + "I" + "P" * 20) == pytest.approx(2 / 3)


def test_planted_weaknesses_are_named_and_reported_and_reused(experiment, pool, tmp_path):
    out = tmp_path / "out"
    preview = preview_experiment(experiment, out, executor=pool)
    outcome = run_experiment(experiment, out, executor=pool)
    assert (outcome.measured, outcome.failures) == (preview.to_run, [])
    results = analyse_run(out)
    write_tables(results, out)
    table = pd.read_csv(out / "weaknesses.csv")
    weak = table[table["verdict"] == "weaker"]
    assert set(zip(weak["codec"], weak["part"], strict=True)) >= {
        (name, part) for name, (_, part) in PLANTED.items()
    }
    assert not set(weak["codec"]) & set(INNOCENT)
    assert set(results.points["analyzer"]) == {"original"}

    page = build_run_page([results])
    assert [finding.text for finding in page.findings[: len(weak) + 1]] == weakness_sentences(results)
    (evidence,) = (block for block in page.sections[0].blocks if isinstance(block, Choice))
    charts, pictures = next(iter(evidence.options.values()))
    assert isinstance(charts, Row)
    assert [type(chart) for chart in charts.blocks] == [Chart] * 3
    assert isinstance(pictures, Gallery)
    assert len(pictures.pictures) == 2

    reversed_rows = analyse_run(out, reference="no_aq").weaknesses.set_index(["codec", "part"])
    assert reversed_rows.at[("good", "block_control"), "verdict"] == "stronger"
    assert run_experiment(experiment, out, executor=pool).measured == 0

    copy = shutil.copytree(out, tmp_path / "copy", ignore=shutil.ignore_patterns("diagnosis"))
    assert analyse_run(copy).weaknesses.empty
    assert side_by_side([analyse_run(out), analyse_run(copy)]).weaknesses.empty
    run_experiment(experiment | {"diagnose": False}, out, executor=pool)
    write_tables(analyse_run(out), out)
    assert not (out / "weaknesses.csv").exists()


def test_a_codec_that_takes_no_bitrate_has_its_rate_control_left_untested(
    experiment, ffmpeg_path, pool, tmp_path
):
    command = [str(ffmpeg_path), "-i", "{input}", "-c:v", "mpeg4", "-q:v", "{quality}", "{output}"]
    codecs = {"inside": {"encoder": "mpeg4"}, "outside": {"command": command}}
    keys = {key: value for key, value in experiment.items() if key != "bitrates"}
    run_experiment(keys | {"codecs": codecs, "qualities": [4, 12]}, tmp_path, executor=pool)
    verdicts = analyse_run(tmp_path).weaknesses.set_index("part")["verdict"]
    assert verdicts.pop("rate_control") == "not tested"
    assert not {"not tested", "weaker"} & set(verdicts)


def test_neither_a_lack_of_b_frames_nor_a_second_pass_is_taken_for_a_weak_search(experiment, pool, tmp_path):
    plain = {"encoder": "libx264", "options": {"preset": "veryfast"}}
    codecs = {
        "plain": plain,
        "two_passes": plain | {"passes": 2},
        "no_b": plain | {"options": {"preset": "veryfast", "bf": 0}},
    }
    run_experiment(experiment | {"codecs": codecs}, tmp_path, executor=pool)
    verdicts = analyse_run(tmp_path).weaknesses.query("part == 'motion_search'")["verdict"]
    assert len(verdicts) == 2
    assert set(verdicts) <= {"alike", "unclear"}


def test_one_codec_is_refused_before_anything_is_written(experiment, pool, tmp_path):
    with pytest.raises(GpuqaError, match="diagnose"):
        run_experiment(
            experiment | {"codecs": {"only": {"encoder": "mpeg4"}}}, tmp_path / "out", executor=pool
        )
    assert not (tmp_path / "out").exists()
