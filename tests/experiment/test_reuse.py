"""What a second run on a folder does, and does not do."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from gpuqa.core.errors import GpuqaError
from gpuqa.encoders.pyav import PyAvEncoder
from gpuqa.experiment import Experiment, load_run
from gpuqa.experiment.planning.plan import make_plan
from gpuqa.experiment.preparing import as_experiment, prepare
from gpuqa.experiment.store.writer import open_writer


@pytest.fixture
def first(keys, run):
    keys["analyzers"] = {"noise_frames": {"levels": [1]}}
    outcome, points = run(keys)
    assert outcome.measured == 4
    return points


def test_a_second_run_does_nothing(first, keys, run):
    outcome, points = run(keys)
    assert (outcome.measured, outcome.reused) == (0, 4)
    assert points.equals(first)


def test_only_what_is_new_runs(first, keys, run, same_points):
    keys["codecs"]["mpeg4"] = {"encoder": "mpeg4"}
    assert run(keys)[0].measured == 4
    keys["analyzers"]["noise_frames"]["levels"] = [1, 2]
    assert run(keys)[0].measured == 4
    keys["bitrates"] = [100, 200, 300]
    outcome, grown = run(keys)
    assert outcome.measured == 6
    same_points(grown, run(keys, "at_once")[1])


def test_names_and_places_determine_nothing(first, keys, run, clip):
    keys["sequences"] = [{"path": shutil.move(clip, clip.with_name("moved.y4m"))}]
    outcome, points = run(
        keys | {"codecs": {"renamed": {"encoder": "libx264", "time_limit": 99}}, "gamma": 0.1}
    )
    assert outcome.measured == 0
    assert (set(points.codec), set(points.sequence)) == ({"renamed"}, {"moved"})


@pytest.mark.parametrize(
    ("table", "change", "stale"),
    [
        ("codec", {"options": {"preset": "fast"}}, 4),
        ("codec", {"passes": 2}, 4),
        ("codec", {"version": "patched"}, 4),
        ("sequence", {"fps": 25}, 4),
        ("sequence", {"start": 1}, 4),
        ("top", {"seed": 1}, 2),
    ],
)
def test_a_changed_key_never_reuses_a_point(table, change, stale, first, keys, run):
    {"codec": keys["codecs"]["x264"], "sequence": keys["sequences"][0], "top": keys}[table].update(change)
    assert run(keys)[0].measured == stale


def test_a_quality_is_not_taken_for_the_bitrate_of_the_same_number(keys, run):
    assert run(keys | {"bitrates": [30]})[0].measured == 1
    keys["codecs"]["x264"]["qualities"] = [30]
    assert run(keys)[0].measured == 1


def test_an_edited_source_is_encoded_again_and_the_old_points_are_kept(first, keys, run, clip):
    before = clip.read_bytes()
    clip.write_bytes(before[:-1] + bytes([before[-1] ^ 128]))
    outcome, edited = run(keys)
    assert outcome.measured == 4
    assert edited.psnr_v[0] != first.psnr_v[0]
    clip.write_bytes(before)
    assert run(keys)[1].equals(first)


def test_another_version_of_the_encoder_is_encoded_again(first, keys, pool, tmp_path, monkeypatch):
    monkeypatch.setattr(PyAvEncoder, "version", lambda self: "next year's")
    assert len(prepare(as_experiment(keys), tmp_path / "out", pool, "auto", False).missing) == 4


@pytest.mark.parametrize("kind", ["encoder", "command"])
def test_a_file_that_an_option_names_is_keyed_by_its_content(kind, keys, run, program, tmp_path):
    command = [
        program("x264"),
        "--bitrate",
        "{bitrate}",
        "--cqmfile",
        "{matrix}",
        "-o",
        "{output}",
        "{input}",
    ]
    keys["codecs"]["x264"] = {
        "encoder": {"encoder": "libx264", "options": {"x264-params": "cqmfile=q.cfg:ref=2"}},
        "command": {"command": command, "options": {"matrix": "q.cfg"}},
    }[kind]
    (folder := tmp_path / "a:b {c}").mkdir()
    scores = []
    for step in (16, 99):
        (folder / "q.cfg").write_text(f"INTER4X4_LUMA = {','.join([str(step)] * 16)}\n")
        outcome, points = run(Experiment.from_dict(keys, folder))
        assert outcome.measured == 2
        scores.append(points.psnr_y[0])
    assert scores[0] != scores[1]


def test_the_worst_frame_follows_the_middle_bitrate(keys, run, tmp_path):
    for bitrates, made in (([50, 100, 200], 3), ([50, 200], 1), ([50, 100, 200], 0)):
        assert run(keys | {"bitrates": bitrates})[0].measured == made
        assert [each.row for each in load_run(tmp_path / "out").worst_frames()] == [1]


def test_a_source_that_changes_size_is_noted_on_every_run(keys, run, clip, ffmpeg, tmp_path):
    parts = (
        ffmpeg("-i", clip, "-s", size, "-c:v", "libx264", "-f", "h264", "-") for size in ("96x64", "48x32")
    )
    (tmp_path / "spliced.264").write_bytes(b"".join(parts))
    for _ in range(2):
        run(keys | {"sequences": [{"path": tmp_path / "spliced.264"}]})
        assert any("changes to 48x32" in note for note in load_run(tmp_path / "out").info.notes)


def test_metrics_are_kept_apart(first, keys, run):
    both = keys | {"metrics": ["psnr", "ssim"]}
    outcome, full = run(both)
    assert outcome.measured == 4
    assert run(keys | {"metrics": ["ssim"]})[0].measured == 0
    _, halved = run(both | {"metric_options": {"ssim": {"downscale": 2}}})
    assert (halved.ssim_y != full.ssim_y).all()
    assert halved.psnr_y.equals(first.psnr_y)


def test_a_grid_keeps_frame_scores_only_for_named_codecs(keys, run, tmp_path):
    _, points = run(keys | {"grid": {"codec": "x264", "options": {"preset": ["fast", "slow"]}}})
    stored = load_run(tmp_path / "out")
    assert [bool(stored.per_frame(row)) for row in points.index] == (points.codec == "x264").tolist()
    assert {len(types) for types in stored.frame_types(points.index)} == {12}
    keys["codecs"]["x264"]["options"] = {"preset": "fast"}
    run(keys)
    assert len(load_run(tmp_path / "out").per_frame(0)["psnr_y"]) == 12


def test_a_loaded_run_never_gives_the_frames_of_a_later_plan(first, keys, run, tmp_path):
    loaded = load_run(tmp_path / "out")
    run(keys | {"bitrates": [300]})
    with pytest.raises(GpuqaError, match="load it again"):
        loaded.per_frame(0)


def test_a_folder_in_use_is_refused_and_can_still_be_read(first, keys, run, tmp_path):
    with open_writer(tmp_path / "out", make_plan(as_experiment(keys), {})):
        # It would be refused for its missing source, if it got as far as planning.
        with ThreadPoolExecutor() as other, pytest.raises(GpuqaError, match="another run is using it"):
            other.submit(run, keys | {"sequences": [{"path": "gone.y4m"}]}).result()
        assert load_run(tmp_path / "out").points.equals(first)


def test_a_refused_option_leaves_the_folder_as_it_was(first, keys, run, tmp_path):
    keys["grid"] = {"codec": "x264", "within": "x264-params", "options": {"me": ["dia", "hex", "uhm"]}}
    with pytest.raises(GpuqaError, match=r"codec x264\[me=uhm\]: libx264 refused"):
        run(keys)
    assert load_run(tmp_path / "out").points.equals(first)


@pytest.mark.parametrize(
    ("statement", "said"),
    [("PRAGMA user_version = 4", "upgrade gpuqa"), ("PRAGMA application_id = 1", "not a gpuqa store")],
)
def test_a_store_that_is_not_ours_to_read_is_refused(statement, said, first, keys, run, tmp_path):
    with closing(sqlite3.connect(tmp_path / "out" / "results.sqlite")) as connection:
        connection.execute(statement)
    for attempt in (lambda: run(keys), lambda: load_run(tmp_path / "out")):
        with pytest.raises(GpuqaError, match=said):
            attempt()


def test_a_damaged_or_absent_store_is_named(tmp_path):
    with pytest.raises(GpuqaError, match="holds no results"):
        load_run(tmp_path)
    (tmp_path / "results.sqlite").write_text("not a database, though long enough to be read as one" * 9)
    with pytest.raises(GpuqaError, match="move it away"):
        load_run(tmp_path)
