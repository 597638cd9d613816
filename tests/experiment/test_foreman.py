"""x264 on foreman under decimation, against the same experiment done with FFmpeg alone."""

import re

import numpy as np
import pytest

from gpuqa.experiment import run_experiment
from gpuqa.experiment.results import analyse_run

pytestmark = pytest.mark.slow

BITRATES, LEVELS = [100, 200, 400, 700, 1200, 2000, 3000], [1, 2, 4, 8]
# From FFmpeg 9's x264. The motion searches have nearly the same slope, so one with no motion is run too.
SLOPES = {"dia": 0.0791, "hex": 0.0800, "umh": 0.0797, "esa": 0.0798}
RATIOS = {"dia": 1.0013, "hex": 1, "umh": 0.9985, "esa": 0.9949}


@pytest.fixture(scope="module")
def results(clips, tmp_path_factory):
    parameters = {search: f"me={search}" for search in SLOPES} | {"intra": "keyint=1"}
    experiment = {
        "reference": "hex",
        "metrics": ["psnr"],
        "bitrates": BITRATES,
        "sequences": [{"path": str(clips / "foreman_cif.264"), "fps": 30}],
        "analyzers": {"decimation": {"levels": LEVELS}},
        "codecs": {
            name: {"encoder": "libx264", "options": {"x264-params": each}}
            for name, each in parameters.items()
        },
    }
    out = tmp_path_factory.mktemp("foreman")
    assert not run_experiment(experiment, out).failures
    return analyse_run(out)


def under_decimation(table):
    return table.query("analyzer == 'decimation' and metric == 'psnr_y'").set_index("codec")


def test_slopes_and_ratios(results):
    scores = under_decimation(results.scores)
    assert scores["slope"][list(SLOPES)].to_dict() == pytest.approx(SLOPES, abs=0.003)
    assert scores["bitrate_ratio"][list(RATIOS)].to_dict() == pytest.approx(RATIOS, abs=0.0025)
    # Dropping frames cannot make intra frames harder to code.
    assert scores["slope"]["intra"] == pytest.approx(0, abs=0.01)
    assert scores["bitrate_ratio"]["intra"] > 2


def curve_by_ffmpeg(ffmpeg, clip, folder, level):
    """Mean luma PSNRs, and bytes for each frame."""
    source, stream, points = folder / "source.y4m", folder / "stream.264", []
    ffmpeg("-r", 30, "-i", clip, "-vf", f"select='not(mod(n,{level + 1}))',setpts=N/30/TB", "-r", 30, source)
    for bitrate in BITRATES:
        ffmpeg("-i", source, "-c:v", "libx264", "-threads", 1, "-b:v", f"{bitrate}k", stream)
        log = ffmpeg("-r", 30, "-i", stream, "-i", source, "-lavfi", "psnr=stats_file=-", "-f", "null", "-")
        scores = np.array(re.findall(r"psnr_y:(\S+)", log.decode()), float)
        points.append((scores.mean(), stream.stat().st_size / len(scores)))
    return np.transpose(points)


def test_s_at_every_level(results, ffmpeg, clips, tmp_path):
    original, *harder = (
        curve_by_ffmpeg(ffmpeg, clips / "foreman_cif.264", tmp_path, level) for level in (0, *LEVELS)
    )
    expected = [1.0]
    for curve in harder:
        shared = np.linspace(max(original[0, 0], curve[0, 0]), min(original[0, -1], curve[0, -1]), 1000)
        expected.append(np.exp(np.log(np.interp(shared, *curve) / np.interp(shared, *original)).mean()))
    assert under_decimation(results.levels).loc["hex", "s"].tolist() == pytest.approx(expected, rel=0.015)
