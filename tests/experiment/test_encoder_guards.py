"""A run keeps the user's files, and refuses what an encoder or decoder would get wrong."""

import sqlite3
from contextlib import closing

import pytest

from gpuqa.core.errors import GpuqaError
from gpuqa.experiment import preview_experiment
from gpuqa.experiment.config.reading import Experiment
from gpuqa.experiment.results.analyse import analyse_run


def test_no_encoder_changes_a_file_beside_the_experiment(keys, run, pool, program, tmp_path):
    x264 = [program("x264"), "--bitrate", "{bitrate}", "-o", "{output}", "{input}", "--dump-yuv"]
    keys["bitrates"] = [100]
    keys["codecs"] = {
        "argument": {"command": [*x264, "rec.yuv"]},
        "option": {"command": [*x264, "{rec}"], "options": {"rec": "rec.yuv"}},
        "list": {"encoder": "libx264", "options": {"x264-params": "dump-yuv=rec.yuv"}},
        "stats": {"encoder": "libx264", "options": {"x264-params": "stats=rec.yuv"}, "passes": 2},
    }
    (tmp_path / "rec.yuv").write_text("precious")
    experiment = Experiment.from_dict(keys, tmp_path)
    assert not any("failed" in note for note in preview_experiment(experiment, executor=pool).notes)
    assert run(experiment)[0].measured == 4
    assert (tmp_path / "rec.yuv").read_text() == "precious"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["clip.y4m", "out", "rec.yuv"]


def test_a_rounded_quality_in_the_middle_stops_the_run_before_it_starts(keys, run, tmp_path):
    keys["codecs"] = {"mpeg4": {"encoder": "mpeg4", "qualities": [2, 4.5, 8]}}
    with pytest.raises(GpuqaError, match=r"codec mpeg4: mpeg4 would round the quality 4\.5"):
        run(keys)
    assert not (tmp_path / "out" / "results.sqlite").exists()


def test_the_settings_of_points_that_the_first_release_stored_are_checked(keys, run, tmp_path):
    keys["codecs"]["x264"]["options"] = {"maxrate": "400k", "bufsize": "400k"}
    run(keys)
    with closing(sqlite3.connect(tmp_path / "out" / "results.sqlite")) as store, store:
        for old, new in (('"gpuqa": ', '"other": '), ('"bufsize": "400k", ', "")):
            store.execute("UPDATE parts SET description = replace(description, ?, ?)", (old, new))
    del keys["codecs"]["x264"]["options"]["bufsize"]
    with pytest.raises(GpuqaError, match="no bufsize, ignored"):
        run(keys)


def test_a_decoder_that_writes_deeper_samples_is_told_so(keys, run, ffmpeg_path):
    pix_fmt = "yuv420p10le"
    decoder = [ffmpeg_path, "-i", "{input}", "-pix_fmt", pix_fmt, "{output}"]
    deep = {"encoder": "libx264", "decoder": decoder, "decoded_suffix": ".yuv"}
    keys["bitrates"] = [100]
    keys["codecs"] |= {"untold": deep | {"shortest": True}, "told": deep | {"pix_fmt": pix_fmt}}
    outcome, points = run(keys)
    (failure,) = outcome.failures
    assert failure.codec == "untold" and f'pix_fmt = "{pix_fmt}"' in failure.error
    scores = points.set_index("codec")["psnr_y"]
    assert scores["told"] == pytest.approx(scores["x264"], abs=0.05)


def test_a_timed_grid_is_not_told_to_set_timing(keys, run, tmp_path):
    run(keys | {"timing": True, "grid": {"codec": "x264", "options": {"bf": [0, 2]}}})
    warnings = " ".join(analyse_run(tmp_path / "out").warnings)
    assert "combinations are approximate" in warnings and "timing = true" not in warnings
