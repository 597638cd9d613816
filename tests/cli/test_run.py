import csv
import sys

import pytest

from gpuqa.cli import progress
from gpuqa.experiment.runner import Progress

EXPERIMENT = """
metrics = ["psnr"]
bitrates = [50, 100, 200]

[[sequences]]
path = "elsewhere.y4m"
frames = 10

[codecs.hex]
encoder = "libx264"

[codecs."</script><b>=1+1"]
encoder = "libx264"
options = { x264-params = "me=dia" }

[analyzers.decimation]
levels = [1]
"""


@pytest.fixture
def run(cli, clips, tmp_path):
    (tmp_path / "e.toml").write_text(EXPERIMENT)
    return lambda *more: cli("run", tmp_path / "e.toml", clips / "carphone_pristine.mp4", *more)


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_run_writes_its_files_and_lists_what_failed(run, tmp_path):
    out, broken = (
        tmp_path / "out",
        f"codecs.broken.command=['{sys.executable}', '-c', 'exit(3)', '{{bitrate}}']",
    )
    failing = run("--out", out, "--jobs", 1, "--set", broken)
    assert failing.status == 1
    assert "failed: broken on carphone_pristine at 50, " in failing.err
    assert "exited with status 3" in failing.err
    assert [row["status"] for row in read(out / "points.csv")].count("failed") == 6

    again = run("--out", out)
    assert again.status == 0
    assert "0 encodes made, 12 reused" in again.err
    assert "hex" in again.out
    points, scores = read(out / "points.csv"), read(out / "scores.csv")
    assert len(points) == 12
    assert " ".join(points[0]).startswith(
        "codec sequence analyzer level target_kbps bitrate_kbps encode_seconds psnr_y"
    )
    assert " ".join(scores[0]).startswith("codec sequence analyzer metric slope bitrate_ratio q q_absolute")
    assert "</script><b>" not in (out / "report.html").read_text(encoding="utf-8")


def test_a_dry_run_gives_the_encodes_and_the_time(run, tmp_path):
    outcome = run("--out", tmp_path / "out", "--dry-run", "--jobs", 1)
    assert outcome.status == 0
    assert "Encodes: 12, of which 0 are stored" in outcome.out
    assert "Time: about" in outcome.out
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("more", "said"),
    [
        (["--set", "codecs.hex.options.x264-params=mee=hex"], "codec hex: libx264 refused"),
        (["--set", "codecs.hex.options.preset=fsat"], "fsat"),
        (["--jobs", 0], "--jobs 0"),
        (["--device", "cuda:99"], "device cuda:99"),
        (["--backend", "numbaa"], "did you mean 'numba'"),
        (["--scheduler", "", "--jobs", 2], "--jobs is for local workers"),
        (["--scheduler", ""], "address is empty"),
    ],
)
def test_bad_input_is_one_line_and_makes_no_folder(more, said, run, tmp_path):
    outcome = run("--out", tmp_path / "out", *more)
    (line,) = outcome.err.splitlines()
    assert (outcome.status, outcome.out) == (2, "")
    assert said in line
    assert not (tmp_path / "out").exists()


def test_the_folder_is_needed_and_cannot_be_a_file(run, tmp_path):
    assert "give --out DIR" in run().err
    assert run("--out", tmp_path / "e.toml").status == 2
    assert (tmp_path / "e.toml").read_text() == EXPERIMENT


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_tells_the_time_left(terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LOG_LINES", 0)
    with progress.progress_display("encodes") as show:
        show(Progress(1200, 5000, 2, 3 * 3600))
    assert "1,200 of 5,000 encodes, 2 failed, about 3:00:00 left" in capsys.readouterr().err
