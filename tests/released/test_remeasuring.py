"""What 0.2.0 may have got wrong is measured again, and nothing else is. It wrote `0.2.0/doubtful`."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

import av
import numpy as np
import pandas as pd
import pytest

import gpuqa
from gpuqa.batching import keys as batch_keys
from gpuqa.batching.ledger import frames_file
from gpuqa.batching.pairs import FilePair
from gpuqa.core.version import PIPELINE_VERSION
from gpuqa.encoders import ENCODERS
from gpuqa.experiment import LocalPool, load_experiment, load_run, preview_experiment, run_experiment
from gpuqa.metrics import METRICS
from gpuqa.video import PairingOptions
from tests.released.checks import edit_parts


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("0.2.0") / "doubtful", tmp_path / "files"))


@pytest.fixture(scope="module")
def pool():
    with LocalPool(1, device="cpu") as shared:
        yield shared


def query(path, statement, *values):
    with closing(sqlite3.connect(path)) as store, store:
        return store.execute(statement, values).fetchall()


def test_streams_that_may_be_wrong_are_scored_again_and_a_slip_becomes_a_failure(pool):
    before = Path("streams/results.sqlite").read_bytes()
    old = load_run("streams").points.set_index("codec")
    assert (old.status == "ok").all() and old.psnr_y_global.isna().all()
    preview = preview_experiment("streams.toml", "streams", executor=pool)
    assert preview.to_run == 3 and "measured again: 3 points" in preview.notes[-1]
    assert Path("streams/results.sqlite").read_bytes() == before

    outcome, run = run_experiment("streams.toml", "streams", executor=pool), load_run("streams")
    new = run.points.set_index("codec")
    assert (outcome.measured, outcome.reused, [each.codec for each in outcome.failures]) == (2, 2, ["late"])
    assert (
        re.search("3 points .*out of step.* a part .*banner", outcome.notes[0])
        and outcome.notes[0] in run.info.notes
    )
    assert (
        new.status["late"] == "failed"
        and np.isnan(new.psnr_y["late"])
        and "`offset = 1`" in new.error["late"]
    )
    assert run.per_frame(2) == {} and 2 not in [each.row for each in run.worst_frames()]
    assert new.bitrate_kbps["banner"] == pytest.approx(new.bitrate_kbps["bare"], rel=0.02)
    assert old.bitrate_kbps["banner"] < 0.9 * old.bitrate_kbps["bare"]
    with av.open("good.mp4") as container:
        sizes = [size for _, size in sorted((each.pts, each.size) for each in container.demux() if each.size)]
    assert new.bitrate_kbps["part"] == pytest.approx(sum(sizes[8:16]) * 8 / 1000 / (8 / 25))

    stored = query("streams/results.sqlite", "SELECT pipeline FROM encodes ORDER BY 1")
    assert stored == [(1,)] * 3 + [(PIPELINE_VERSION,)] * 2  # Nothing has replaced the slip.
    again = run_experiment("streams.toml", "streams", executor=pool)
    assert (again.measured, again.reused, len(again.failures)) == (0, 4, 1)


def test_a_run_that_stops_shows_no_doubtful_point_and_loses_none(pool):
    def stop(_):
        raise KeyboardInterrupt

    scores = query("streams/results.sqlite", "SELECT summary FROM scores")
    with pytest.raises(KeyboardInterrupt):
        run_experiment("streams.toml", "streams", executor=pool, progress=stop)
    assert load_run("streams").points.status.tolist() == ["ok", "ok", "pending", "pending", "pending"]
    assert query("streams/results.sqlite", "SELECT summary FROM scores") == scores


def test_capped_frames_and_x265_s_banner_are_measured_again_from_any_kept_stream(pool):
    for codec in load_run("encodes").info.codecs:
        edit_parts("encodes", codec.version, ENCODERS.get(codec.encoder).version())
    old = load_run("encodes").points
    for sequence in ("ref", "intro"):  # Their names would be those of another PyAV's streams.
        assert len(list(Path("encodes/streams", sequence).iterdir())) == 1
    experiment = load_experiment("encodes.toml", changes=["keep_streams=false"])
    outcome, new = run_experiment(experiment, "encodes", executor=pool), load_run("encodes").points
    assert (outcome.measured, outcome.rescored, outcome.reused) == (3, 2, 3)
    x265, intro = new.codec == "x265", new.sequence == "intro"
    assert (new.psnr_y_global.notna() == (x265 | intro)).all()
    assert (new.psnr_y_capped_frames == 3 * intro).all() and (new.psnr_y_global < new.psnr_y - 10)[
        intro
    ].all()
    assert (new.bitrate_kbps > 1.1 * old.bitrate_kbps)[x265].all()
    for name in ("psnr_y", "encode_seconds", "stream"):
        assert new[name][x265].tolist() == old[name][x265].tolist()
    assert run_experiment(experiment, "encodes", executor=pool).reused == 8


def as_if_the_batch_ran_here(**options):
    """Its keys hold the files' paths, times and inodes, none of which a checkout keeps."""
    given = {"metric_options": {}, "planes": "yuv", "backend": "auto", "nvdec": False}
    keys = batch_keys.Keys(
        [*map(METRICS.get, ["psnr", "bi_psnr"])], given | asdict(PairingOptions(**options))
    )
    for old, text in query("batch/batch.sqlite", "SELECT frames_file, result FROM pairs"):
        pair = FilePair(*map(json.loads(text).get, FilePair._fields))
        Path("batch", old).rename(Path("batch", new := frames_file(pair)))
        row = new, keys.in_first_format(pair), text.replace(old, new), old
        query(
            "batch/batch.sqlite",
            "UPDATE pairs SET (frames_file, inputs, result) = (?, ?, ?) WHERE frames_file = ?",
            *row,
        )


def batch(pairs="pairs.csv", **options):
    return gpuqa.batch(pairs, out="batch", metrics="psnr,bi_psnr", device="cpu", jobs=1, **options)


def test_a_batch_measures_again_only_the_pairs_that_may_be_wrong():
    as_if_the_batch_ran_here()
    found = batch()
    assert found.reused == 3 and "measured again: 8 pairs" in found.notes[0]
    assert [each.distorted for each in found.failures] == ["late.mp4", "deinterlaced.mp4", "opaque.png"]
    assert pd.read_csv("batch/summary.csv").psnr_y.isna().sum() == 3
    for each in (each for each in found.results if not each.error):
        (right,) = gpuqa.compare(each.reference, each.distorted, "psnr,bi_psnr", device="cpu").results
        assert each.bitrate_kbps == pytest.approx(right.bitrate_kbps)
        for column, pooled in right.summary.items():
            assert each.summary[column] == pytest.approx(pooled)
    assert query("batch/batch.sqlite", "PRAGMA user_version") == [(2,)]
    stored = query("batch/batch.sqlite", "SELECT pipeline, count(*) FROM pairs GROUP BY 1")
    assert stored == [(1, 3), (PIPELINE_VERSION, 8)]
    assert batch().reused == 8


@pytest.mark.parametrize(
    ("options", "cause"), [({"frames": 24}, "a part"), ({"filter_dist": "lut1d=a.cube"}, "filter's")]
)
def test_a_batch_s_options_can_put_a_pair_in_doubt(options, cause):
    Path("a.cube").write_text("LUT_1D_SIZE 2\n0 0 0\n1 1 1\n")
    as_if_the_batch_ran_here(**options)
    found = batch([("ref.mp4", "good.mp4")], **options)
    assert found.reused == 0 and cause in found.notes[0]


@pytest.mark.parametrize("frames", [12, 24])
def test_a_pair_whose_slip_has_no_note_is_not_reused(frames):
    as_if_the_batch_ran_here()
    for name, text in query("batch/batch.sqlite", "SELECT frames_file, result FROM pairs"):
        edited = json.dumps(json.loads(text) | {"notes": [], "frames": frames})
        query("batch/batch.sqlite", "UPDATE pairs SET result = ? WHERE frames_file = ?", edited, name)
    found = batch([("ref.mp4", "good.mp4"), ("ref.mp4", "late.mp4")])
    assert found.reused == 1 and "weaker check" in found.notes[0] and "out of step" in found.results[1].error


def test_a_stream_whose_slip_has_no_note_is_not_reused(pool):
    query("streams/results.sqlite", "UPDATE encodes SET note = NULL")
    outcome = run_experiment("streams.toml", "streams", executor=pool)
    assert [each.codec for each in outcome.failures] == ["late"] and outcome.reused == 2


def test_old_colour_scores_are_reused_only_where_they_are_read_as_before(encode):
    tags = "-frames:v 24 -vf setparams=colorspace=bt709:color_trc=bt709:color_primaries"
    plain, tagged, wide = (
        str(encode("ref.mp4", "a.mkv", f"{options} -c:v ffv1"))
        for options in ("-frames:v 24", f"{tags}=bt709", f"{tags}=bt2020")
    )
    pairs = [(plain, plain), (tagged, tagged), (tagged, plain), (plain, tagged), (wide, wide)]
    pairs += [(str(encode("ref.mp4", name, "-frames:v 1")),) * 2 for name in ("a.jpg", "a.png")]
    how = {"out": "colours", "metrics": "ssimulacra2", "device": "cpu", "jobs": 1}
    given = {"metric_options": {}, "planes": "yuv", "backend": "auto", "nvdec": False}
    keys = batch_keys.Keys([METRICS.get("ssimulacra2")], given | asdict(PairingOptions()))
    for pair, result in zip(pairs, gpuqa.batch(pairs, **how).results, strict=True):
        old = json.dumps(vars(result) | {"bitrate_kbps": -1})
        statement = "UPDATE pairs SET (pipeline, inputs, result) = (1, ?, ?) WHERE frames_file = ?"
        query(
            "colours/batch.sqlite", statement, keys.in_first_format(FilePair(*pair)), old, result.frames_file
        )
    are_reused = [result.bitrate_kbps < 0 for result in gpuqa.batch(pairs, **how).results]
    assert are_reused == [True] * 3 + [False] * 4
