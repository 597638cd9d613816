import os
import re
import shutil
import time

import numpy as np
import pandas as pd
import pytest

from gpuqa.core.errors import GpuqaError
from gpuqa.rdmodels import (
    MODELS,
    QUANTISERS,
    FittedModel,
    Law,
    MacroblockTable,
    Memory,
    Updater,
    compare_models,
)
from gpuqa.rdmodels.catalog import combine
from gpuqa.rdmodels.clip import read_clip
from gpuqa.rdmodels.closed_loop import steer
from gpuqa.rdmodels.settings import Settings

QUICK = {"backend": "torch", "device": "cpu"}


@pytest.fixture(scope="module")
def source(ffmpeg, clips, tmp_path_factory):
    path = tmp_path_factory.mktemp("clip") / "foreman.y4m"
    ffmpeg("-r", 30, "-i", clips / "foreman_cif.264", "-frames:v", 11, "-vf", "crop=96:64:130:120", path)
    return path


@pytest.fixture(scope="module")
def run(source, tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    return compare_models(source, out, frames=4, bitrates=[150, 300], **QUICK), out


def test_every_combination_is_ranked_for_each_frame_type_and_saved(run):
    results, out = run
    assert results.macroblocks.frame_type.tolist() == ["I"] * 24 + ["P"] * 72
    ranking = pd.read_csv(out / "ranking.csv")
    assert ranking.groupby("frame_type")["name"].nunique().to_dict() == {"I": 17, "P": 17}
    assert len(pd.read_csv(out / "constant_q.csv")) == 2 * 17 * 31 * 31
    errors = ranking.set_index(["name", "frame_type"])["constant_q_bits"]
    assert (2 * errors["rho/average"] < errors["inverse/average"]).all()  # The rho domain's known advantage.
    np.testing.assert_equal(vars(MacroblockTable.load(out / "macroblocks.npz")), vars(results.macroblocks))


@pytest.mark.parametrize(("table", "folder"), [("closed_loop", "streams"), ("lambda_loop", "lambda_streams")])
def test_every_stream_decodes_and_has_the_rate_that_is_reported(table, folder, run, decode):
    points = pd.read_csv(run[1] / f"{table}.csv")
    assert len(points) == 2 * 8 == len(list((run[1] / folder).iterdir()))
    for point in points.itertuples():
        data = (run[1] / point.stream).read_bytes()
        assert len(decode(data)) == 4
        assert point.bitrate_kbps == pytest.approx(len(data) * 8 * 30 / 4 / 1000)
    assert points[points["model"].isin(["exact bits", "rho", "hybrid"])]["bitrate_error"].abs().max() < 0.02


def test_by_one_lambda_better_prediction_gives_better_pictures(run):
    by_lambda, even = (
        each.groupby("model")["psnr_yuv"].mean() for each in (run[0].lambda_loop, run[0].closed_loop)
    )
    assert (
        by_lambda["exact bits"] > by_lambda["hybrid"] > by_lambda[["classic", "inverse", "quadratic"]].max()
    )
    assert by_lambda["hybrid"] > even.max()


@pytest.mark.parametrize("with_digests", [True, False])
def test_a_rerun_removes_the_old_streams_and_nothing_else(with_digests, run, source, tmp_path):
    out = shutil.copytree(run[1], tmp_path / "out")
    table = pd.read_csv(out / "closed_loop.csv")
    table.loc[len(table)] = table.iloc[0].to_dict() | {"stream": "streams/../mine.m2v"}
    table.drop(columns=[] if with_digests else "sha256").to_csv(out / "closed_loop.csv", index=False)
    mine = {"mine.m2v", "streams/mine-150k.m2v", "streams/table-150k.m2v"}
    for name in mine:
        (out / name).write_text("mine")
    os.utime(out / "streams/table-150k.m2v", (0, time.time() + 60))

    def streams_after(**options):
        notes = compare_models(source, out, frames=1, models="table", **options, **QUICK).notes
        assert any("also holds 2 streams" in note for note in notes)
        return {str(path.relative_to(out)) for path in out.rglob("*.m2v")} - mine

    names = "exact-bits-400k.m2v", "table-400k.m2v"
    assert streams_after(bitrates=[400]) == {
        f"{kind}streams/{name}" for kind in ("", "lambda_") for name in names
    }
    assert streams_after(closed_loop="none") == set() == set(out.glob("*loop*"))
    assert {(out / name).read_text() for name in mine} == {"mine"}


def test_the_reported_quality_is_what_ffmpeg_measures(run, source, ffmpeg):
    point = run[0].closed_loop.iloc[-1]
    graph = "[0]setpts=N/30/TB[a];[1]setpts=N/30/TB[b];[a][b]psnr=stats_file=-:shortest=1"
    stats = ffmpeg("-i", run[1] / point["stream"], "-i", source, "-lavfi", graph, "-f", "null", "-").decode()
    assert point["psnr_y"] == pytest.approx(
        np.mean([float(each) for each in re.findall(r"psnr_y:(\S+)", stats)]), abs=0.01
    )


def test_a_steered_stream_over_two_groups_is_what_the_encoder_believes(source, decode):
    clip, _ = read_clip(source, Settings(frames=11, **QUICK))
    frames = list(steer(clip, *combine(["rho"], ["neighbours"]), 120, 15))
    data = b"".join(frame.encoded.data for frame in frames)
    assert len(data) * 8 * 30 / 11 / 1000 == pytest.approx(120, rel=0.02)
    assert all(len(set(frame.quantisers)) > 1 for frame in frames[:9])
    for frame, planes in zip(frames, decode(data, idct="faani"), strict=True):
        assert np.array_equal(frame.counted_bits, frame.encoded.coefficient_bits)
        assert (
            max(
                (ours.int() - theirs).abs().max()
                for ours, theirs in zip(frame.encoded.reconstruction, planes, strict=True)
            )
            <= 1
        )


@pytest.mark.parametrize("name", ["macroblocks.npz", "macroblocks.csv"])
def test_saved_data_gives_the_same_results_as_its_video(source, tmp_path, name):
    options = {"models": ["rho", "table"], "updaters": "average", "closed_loop": "none", **QUICK}
    compare_models(source, tmp_path / "video", frames=2, table_csv=True, **options)
    compare_models(tmp_path / "video" / name, tmp_path / "table", **options)
    for table in ("ranking.csv", "cbr.csv", "lagrange.csv"):
        assert (tmp_path / "video" / table).read_text() == (tmp_path / "table" / table).read_text()


@pytest.mark.slow
def test_a_users_model_and_updater_run_in_workers_as_they_do_here(source, tmp_path):
    class Fading(Memory):
        total = None

        def remember(self, block, evidence):
            self.total = evidence if self.total is None else 0.9 * self.total + evidence

        def recall(self, block):
            return self.total

    rate = Law({"k": 100.0}, lambda block: [block.variance**0.5 / QUANTISERS])
    model = FittedModel("../=mine", "", rate, Law({"k": 1.0}, lambda block: [QUANTISERS]))
    options = {
        "models": [model],
        "updaters": [Updater("fading", "", Fading)],
        "frames": 2,
        "bitrates": [300],
        **QUICK,
    }
    files = []
    for jobs in (1, 2):
        compare_models(source, out := tmp_path / str(jobs), jobs=jobs, **options)
        files.append(
            {path.name: path.read_bytes() for path in out.rglob("*") if path.suffix in (".csv", ".m2v")}
        )
    assert files[0] == files[1]
    assert "mine-fading-300k.m2v" in files[0]


def test_other_sizes_depths_and_chroma_formats_are_converted_with_a_note(ffmpeg, source, tmp_path, decode):
    deep = tmp_path / "deep.y4m"
    ffmpeg("-i", source, "-frames:v", 2, "-vf", "format=yuv444p10le,crop=41:35", "-strict", -1, deep)
    results = compare_models(deep, tmp_path, models="rho", updaters="average", bitrates=[1, 120], **QUICK)
    notes = "\n".join(results.notes)
    for expected in (
        "yuv444p10le is converted to 41x35 yuv420p",
        "padded to 48x48",
        "ends after 2 of the 9",
        "target of 1,",
    ):
        assert expected in notes
    assert len(results.macroblocks) == 18
    assert decode((tmp_path / "streams/rho-average-120k.m2v").read_bytes())[0][0].shape == (35, 41)
    assert results.closed_loop["psnr_y"].iloc[-1] > 32


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--frames", 0], "--frames 0 is out of range"),
        (["--start", 11], "has no frame 11"),
        (["--models", "rh0"], "did you mean 'rho'"),
        (["--closed-loop", "quadratic/previous"], "unknown closed-loop choice"),
        (["--bitrates", "fast"], "not a list of numbers"),
        (["--bitrates", "nan"], "out of range"),
        (["--rho-distortion", "x"], "choose from exponent, kappa"),
        (["--inverse-exponent", "0"], "above 0"),
        (["--backend", "nunba"], "did you mean 'numba'"),
        (["--chart-format", "gif"], "unknown chart format"),
    ],
)
def test_bad_options_give_one_line_before_any_work(cli, source, tmp_path, arguments, message):
    outcome = cli("rdmodels", source, "--out", tmp_path / "out", *arguments)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert message in outcome.err
    assert not (tmp_path / "out").exists()


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "ranking.csv").write_text("mine")
    with pytest.raises(GpuqaError, match="is also an input"):
        compare_models(tmp_path / "ranking.csv", tmp_path)


def test_a_package_adds_a_model_by_entry_point_and_a_broken_one_is_reported(
    make_table, tmp_path, monkeypatch
):
    (tmp_path / "rd_plug_in.py").write_text(
        "import dataclasses, gpuqa.rdmodels.models.published as published\n"
        "STEEP = dataclasses.replace(published.inverse(2), name='steep')\n"
    )
    (info := tmp_path / "rd_plug_in-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: rd_plug_in\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[gpuqa.rd_models]\nsteep = rd_plug_in:STEEP\ngone = rd_plug_in:GONE\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    for name, value in (("_items", dict(MODELS._items)), ("_failures", {}), ("_discovered", False)):
        monkeypatch.setattr(MODELS, name, value)
    make_table(lambda variance, rho: 900 / QUANTISERS**2).save(tmp_path / "data.npz")
    results = compare_models(tmp_path / "data.npz", tmp_path, models=["inverse", "steep"], updaters="average")
    assert results.modes.ranking.set_index("model")["constant_q_bits"].idxmin() == "steep"
    assert "rd_plug_in:GONE failed to load" in results.notes[0]


@pytest.mark.parametrize("name", ["report.html", "ranking.csv", "macroblocks.npz", "streams/table-150k.m2v"])
def test_a_users_file_is_refused_before_anything_is_written(cli, source, tmp_path, name):
    (mine := tmp_path / name).parent.mkdir(exist_ok=True)
    mine.write_text("mine")
    outcome = cli(
        "rdmodels", source, "--out", tmp_path, "--frames", 1, "--models", "table", "--bitrates", 150
    )
    assert (outcome.status, "--overwrite" in outcome.err, mine.read_text()) == (2, True, "mine")
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [mine]


def test_target_bitrates_need_the_frame_rate(tmp_path):
    (raw := tmp_path / "clip_32x32.yuv").write_bytes(bytes([100]) * 1536)
    with pytest.raises(GpuqaError, match="give --fps"):
        read_clip(raw, Settings(bitrates=[100], **QUICK))
    assert read_clip(raw, Settings(bitrates=[100], fps=50, **QUICK))[0].fps == 50
    assert len(read_clip(raw, Settings(**QUICK))[0]) == 1


def test_black_frames_do_not_lift_the_closed_loops_quality(ffmpeg, source, tmp_path):
    ffmpeg(
        "-i", source, "-frames:v", 2, "-vf", "drawbox=t=fill:enable=eq(n\\,0)", intro := tmp_path / "in.y4m"
    )
    results = compare_models(intro, tmp_path, models="table", bitrates=[300], **QUICK)
    assert results.closed_loop["psnr_y"].max() < 55
    assert any("use global" in note for note in results.notes)
