"""An answer says what it rests on: samples, a statistic, and its own probes."""

import os
import stat
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import gpuqa
from gpuqa.core.errors import GpuqaError
from gpuqa.jobs.folder_lock import lock_folder
from gpuqa.metrics.listing import BUILT_IN
from gpuqa.targeting.goal import parse_goal
from gpuqa.targeting.probes import Encode, Prober

X264 = "--encoder", "libx264", "--preset", "veryfast"
SAMPLES = "--samples", 4, "--sample-seconds", 0.2
shared = pytest.mark.usefixtures("shared_workers")


@pytest.fixture
def scoring(monkeypatch):
    """Replace each encode by `scores(clip, setting)`, its frames' values of the column."""

    def install(column, scores):
        def measure(self, wanted, *, whole):
            return [
                [Encode({column: np.array(scores(clip, at), float)}, 100, 1, "") for clip in clips]
                for clips, at in wanted
            ]

        monkeypatch.setattr(Prober, "measure", measure)

    return install


@shared
@pytest.mark.parametrize(("column", "value", "sign"), [("psnr_y", 35, 1), ("mse_y", 20, -1)])
def test_an_estimate_is_reached_by_its_whole_interval(column, value, sign, target, moving_clip, run_printed):
    outcome, found = target(moving_clip, *X264, "-m", column, "--value", value, *SAMPLES)
    margin = found["estimate"]["score_margin"]
    assert (outcome.status, found["reached"], found["is_estimate"]) == (0, True, True)
    assert margin > 0 and 0 <= sign * (found["score"] - value) - margin < value / 20
    assert "Estimate:" in outcome.out and "Setting:" not in outcome.out and "--verify" in outcome.out


@shared
@pytest.mark.parametrize(
    ("value", "status", "is_estimate"), [(30, 0, True), (39, 0, False), (41, 1, False), (50, 1, True)]
)
def test_the_whole_decides_where_samples_cannot(value, status, is_estimate, scoring, target, moving_clip):
    """At the finest setting, the whole gets 40, and the samples about 40 +- 3."""

    def scores(clip, setting):
        apart = (clip.source.start % 20 - 7) * 0.4 if clip.source.is_part else 0
        return [60 - setting + apart] * clip.frames

    scoring("psnr_y", scores)
    outcome, found = target(
        moving_clip, *X264, "-m", "psnr_y", "--value", value, "--range", "20:40", *SAMPLES
    )
    assert (outcome.status, found["reached"], found["is_estimate"]) == (status, not status, is_estimate)
    assert ("the samples cannot tell" in outcome.err) != is_estimate
    assert ("the nearest is an estimated" in outcome.err) == (value == 50)


@shared
def test_black_frames_do_not_carry_the_search(target, run_printed, ffmpeg, moving_clip, tmp_path):
    ffmpeg("-i", moving_clip, "-vf", "tpad=start=3", intro := tmp_path / "intro.y4m")
    flags = *X264, "--value", 36, "--out", "kept"
    outcome, found = target(intro, moving_clip, *flags, "-m", "psnr_y")
    lifted, plain = found["results"]
    assert (lifted["statistic"], plain["statistic"]) == ("global", "mean")
    assert abs(lifted["quality"] - plain["quality"]) < 1 and "psnr_y.mean asks for the mean" in outcome.err
    (result,) = gpuqa.compare(intro, run_printed(lifted["command"]), "psnr").results
    assert lifted["score"] == pytest.approx(result.summary["psnr_y"]["global"], abs=1e-4)

    outcome, found = target(intro, *flags, "-m", "psnr_y.mean")
    assert found["statistic"] == "mean" and found["quality"] > lifted["quality"] + 3
    assert "all its probes use" not in outcome.err


@shared
def test_earlier_probes_switch_with_the_one_that_meets_the_cap(scoring, target, moving_clip):
    def frames(setting):
        return np.array([100 if setting < 20 else 70, *[55 - setting] * 9])

    scoring("psnr_y", lambda _, setting: frames(setting))
    _, found = target(moving_clip, *X264, "-m", "psnr_y", "--value", 39.5)
    assert found["statistic"] == "global" and found["probes"][0]["quality"] >= 20
    for probe in found["probes"]:
        assert probe["score"] == pytest.approx(
            -10 * np.log10(np.mean(10 ** (frames(probe["quality"]) / -10)))
        )


def test_global_is_compare_s_for_every_column_in_decibels(moving_clip, encode):
    metrics = [each.name for each in BUILT_IN if any(column.unit == "dB" for column in each.columns)]
    (result,) = gpuqa.compare(moving_clip, encode(moving_clip, "a.mp4", "-crf 35"), metrics, frames=4).results
    for name, summary in result.summary.items():
        if "global" in summary:
            score = parse_goal(f"{name}.global", 30).score(result.per_frame)
            assert score == pytest.approx(summary["global"], abs=1e-3), name


@shared
def test_vp8_s_command_gives_its_score(target, run_printed, moving_clip):
    flags = "--encoder", "libvpx", "--option", "cpu-used=4", "-m", "psnr_y", "--value", 40
    outcome, found = target(moving_clip, *flags)
    (result,) = gpuqa.compare(moving_clip, run_printed(found["command"]), "psnr").results
    assert outcome.status == 0 and 40 <= found["score"] < 41
    assert found["score"] == pytest.approx(result.summary["psnr_y"]["mean"], abs=0.02)


@shared
def test_a_search_holds_its_folder_between_rounds(target, moving_clip, monkeypatch, tmp_path):
    def enter():
        with (
            pytest.raises(GpuqaError, match="another run is using it"),
            lock_folder(tmp_path / "kept/probes"),
        ):
            pass

    def between_rounds(*_):
        rounds.append(other.submit(enter).result())

    def interrupt(*_):
        raise KeyboardInterrupt

    rounds, flags = [], (moving_clip, *X264, "-m", "psnr_y", "--value", 35, "--out", "kept")
    with ThreadPoolExecutor(1) as other:
        monkeypatch.setattr("gpuqa.cli.target_output.print_probe", interrupt)
        assert target(*flags)[0].status == 130
        monkeypatch.setattr("gpuqa.cli.target_output.print_probe", between_rounds)
        assert target(*flags)[0].status == 0 and len(rounds) > 1
        with lock_folder(tmp_path / "kept/probes"):
            outcome, _ = other.submit(target, *flags).result()
    assert outcome.status == 2 and "another run is using it" in outcome.err


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX's modes")
def test_copies_of_the_source_lie_in_private_folders(target, moving_clip, monkeypatch, tmp_path):
    def look(*_):
        seen.update({path: path.stat().st_mode for path in Path(scratch).rglob("*")})

    seen, scratch = {}, tempfile.mkdtemp(dir=tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", scratch)
    monkeypatch.setattr("gpuqa.cli.target_output.print_probe", look)
    target(moving_clip, *X264, "-m", "psnr_y", "--value", 35, "--range", "50:51", *SAMPLES)
    assert any(path.suffix == ".y4m" for path in seen)
    assert {stat.S_IMODE(mode) for mode in seen.values() if stat.S_ISDIR(mode)} == {0o700}
