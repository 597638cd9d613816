"""Frames with no error score the cap of 100 dB, and must not carry a gate or a summary."""

import re

import numpy as np
import pytest

import gpuqa
from gpuqa.metrics.capped import global_score, lifting_frames, may_be_lifted
from gpuqa.metrics.listing import all_columns


@pytest.fixture(scope="module", params=["tpad=start=10:color=black", "tpad=stop=3:color=white"])
def pair(request, encode, moving_clip):
    ref = encode(moving_clip, "ref.y4m", f"-vf {request.param}")
    return ref, encode(ref, "dist.mkv", "-vf boxblur=1 -c:v ffv1")


@pytest.fixture(scope="module")
def ffmpeg_s_psnr(pair, ffmpeg):
    """From the mean of the squared errors that FFmpeg prints."""
    printed = ffmpeg("-i", pair[0], "-i", pair[1], "-lavfi", "psnr=stats_file=-", "-f", "null", "-").decode()
    return 10 * np.log10(255**2 / np.mean([float(each) for each in re.findall(r"mse_y:(\S+)", printed)]))


def test_a_gate_uses_global_unless_it_asks_for_the_mean(cli, pair, ffmpeg_s_psnr):
    limit = f"{ffmpeg_s_psnr + 0.1:.2f}"
    status, out, err = cli("compare", *pair, "-m", "psnr", "--fail-below", f"psnr_y={limit}")
    assert status == 1 and f"global psnr_y is {ffmpeg_s_psnr:.1f}"[:-2] in err and "use global" in err
    assert float(re.search(r"psnr_y .* ([\d.]+) \(global\)", out)[1]) == pytest.approx(
        ffmpeg_s_psnr, abs=0.01
    )
    assert cli("compare", *pair, "-m", "psnr", "--fail-below", f"psnr_y.mean={limit}").status == 0
    assert cli("compare", *pair, "-m", "psnr", "--fail-below", f"psnr_y={ffmpeg_s_psnr - 0.1}").status == 0


def test_all_rows_of_a_table_switch_together(cli, pair, encode, ffmpeg_s_psnr):
    noisy = encode(pair[0], "noisy.mkv", "-vf noise=alls=9 -c:v ffv1")
    out = cli("compare", *pair, noisy, "-m", "psnr").out
    assert "psnr_y (dB) global" in out and f"{ffmpeg_s_psnr:.1f}"[:-1] in out


def test_a_pair_with_no_capped_frame_or_no_other_keeps_its_mean(moving_clip, encode):
    found = gpuqa.compare(moving_clip, [moving_clip, encode(moving_clip, "a.mp4")], "psnr")
    assert found.notes == [] and all("capped_frames" not in each.summary["psnr_y"] for each in found.results)


def test_one_capped_frame_in_a_film_does_not_lift_its_mean():
    column = next(column for _, column in all_columns() if column.name == "psnr_y")
    lifting = [lifting_frames({"psnr_y": np.r_[100, np.full(count, 40.0)]}, column) for count in (500, 5000)]
    assert lifting == [1, 0]


@pytest.mark.parametrize(
    ("scenes", "count"),
    [
        ({80: 10, 31: 90}, 10),
        ({42: 10, 22: 90}, 10),
        ({80: 40, 32: 20}, 40),
        ({100: 5, 70: 5, 31: 50}, 10),
        ({48: 20, 33: 50}, 0),  # An easy scene and a hard one.
        ({45: 99, 12: 1}, 0),  # One ruined frame.
        ({70: 30, 62: 30}, 0),
        ({60: 1, 35: 99}, 0),
    ],
)
def test_nearly_perfect_frames_count_as_capped(scenes, count):
    column = next(column for _, column in all_columns() if column.name == "psnr_y")
    scores = np.repeat([*scenes], [*scenes.values()]).astype(float)
    assert lifting_frames({"psnr_y": scores}, column) == count
    assert may_be_lifted(scores.mean(), scores.var(), len(scores), 100) or not count


def test_black_frames_with_a_few_wrong_samples_do_not_pass_a_gate(cli, encode, moving_clip):
    ref = encode(moving_clip, "black.y4m", "-vf tpad=start=10:color=black")
    dist = encode(ref, "speck.mkv", "-vf boxblur=1,drawbox=0:0:2:2:0x040404:fill -c:v ffv1")
    (result,) = gpuqa.compare(ref, dist, "psnr").results
    assert result.summary["psnr_y"]["max"] < 100 and result.summary["psnr_y"]["capped_frames"] == 10
    limit = result.per_frame["psnr_y"][10:].max() + 5
    gates = (f"{name}={limit}" for name in ("psnr_y", "psnr_y.mean"))
    assert [cli("compare", ref, dist, "-m", "psnr", "--fail-below", each).status for each in gates] == [1, 0]


def test_every_column_in_decibels_has_a_global_that_its_frames_give_too(pair):
    in_decibels = {column.name: metric.name for metric, column in all_columns() if column.unit == "dB"}
    (result,) = gpuqa.compare(*pair, set(in_decibels.values())).results
    for name in in_decibels:
        assert result.summary[name]["global"] == pytest.approx(global_score(result.per_frame, name), abs=0.01)
        assert result.summary[name]["capped_frames"] in (3, 10)
