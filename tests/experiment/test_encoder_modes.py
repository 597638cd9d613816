import os
import shutil

import pytest


def test_vp8_gives_a_real_curve(keys, run):
    keys["codecs"] = {"vp8": {"encoder": "libvpx", "options": {"cpu-used": 4}, "qualities": [2, 15, 40, 60]}}
    points = run(keys)[1].sort_values("bitrate_kbps")
    assert (points["bitrate_kbps"].pct_change()[1:] > 0.3).all() and (points["psnr_y"].diff()[1:] > 1).all()


@pytest.mark.parametrize("encoder", ["libx264", "mpeg4"])
def test_a_dry_run_refuses_two_passes_at_a_constant_quality(encoder, clip, cli, tmp_path):
    (path := tmp_path / "two.toml").write_text(
        f'metrics = ["psnr"]\nsequences = [{{ path = "{clip.name}" }}]\n'
        f'codecs.it = {{ encoder = "{encoder}", passes = 2, qualities = [5, 25] }}\n'
    )
    outcome = cli("run", path, "--dry-run", "--jobs", 1)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1) and "set passes = 1" in outcome.err


@pytest.mark.skipif(not shutil.which("nice"), reason="needs POSIX's tools")
def test_a_rebuilt_program_behind_a_wrapper_is_run_again(keys, run, ffmpeg_path, tmp_path):
    (folder := tmp_path / "bin").mkdir()
    path = f"PATH={folder}{os.pathsep}{os.environ['PATH']}"
    keys["codecs"] = {"it": {"command": ["env", path, "nice", "mine", "{input}", "{bitrate}k", "{output}"]}}

    def build(flags):
        (folder / "mine").write_text(f'#!/bin/sh\nexec "{ffmpeg_path}" -i "$1" -b:v "$2" {flags} "$3"\n')
        (folder / "mine").chmod(0o755)
        return run(keys)

    (_, before), (again, _), (rebuilt, after) = map(build, ["-c:v mpeg4", "-c:v mpeg4", "-c:v mpeg2video"])
    assert (again.measured, rebuilt.measured) == (0, 2) and (before["psnr_y"] != after["psnr_y"]).all()
