"""x264's motion searches on foreman, against the same experiment done with FFmpeg 9 alone."""

import csv

import pytest

EXPERIMENT = """
reference = "hex"
metrics = ["psnr"]
bitrates = [100, 200, 400, 700, 1200, 2000, 3000]

[[sequences]]
path = "foreman_cif.264"
fps = 30

[analyzers.decimation]
levels = [1, 2, 4, 8]
"""
SLOPES = {"dia": 0.0791, "hex": 0.0800, "umh": 0.0797, "esa": 0.0798}
RATIOS = {"dia": 1.0013, "hex": 1, "umh": 0.9985, "esa": 0.9949}


@pytest.mark.slow
def test_slopes_and_ratios(cli, clips, tmp_path):
    codecs = (
        f'[codecs.{me}]\nencoder = "libx264"\noptions = {{ x264-params = "me={me}" }}\n' for me in SLOPES
    )
    (tmp_path / "e.toml").write_text(EXPERIMENT + "".join(codecs))
    (tmp_path / "foreman_cif.264").symlink_to(clips / "foreman_cif.264")
    outcome = cli("run", tmp_path / "e.toml", "--out", tmp_path / "out")
    assert outcome.status == 0, outcome.err
    with (tmp_path / "out" / "scores.csv").open() as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if (row["analyzer"], row["metric"]) == ("decimation", "psnr_y")
        ]
    assert {row["codec"]: float(row["slope"]) for row in rows} == pytest.approx(SLOPES, abs=0.004)
    assert {row["codec"]: float(row["bitrate_ratio"]) for row in rows} == pytest.approx(RATIOS, abs=0.005)
