import contextlib
import csv
import json
import os
import pty
import signal
import subprocess
import sys
import termios

import pytest
import torch


@pytest.fixture
def files(encode, moving_clip, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ref.y4m").write_bytes(moving_clip.read_bytes())
    encode(moving_clip, "dist.mp4", "-crf 33").rename(tmp_path / "dist.mp4")
    return "ref.y4m", "dist.mp4"


def test_the_table_json_and_csv_agree(cli, files, tmp_path):
    status, out, err = cli("compare", *files, "--json", "out/s.json", "--csv", "s.csv", "--device", "cpu")
    assert (status, err) == (0, "")
    document = json.loads((tmp_path / "out/s.json").read_text(), parse_constant=pytest.fail)
    assert (document["format_version"], document["device"]) == (1, "cpu")
    assert document["backends"] == {"psnr": "numba", "ssim": "numba"}
    assert document["reference"]["path"] == "ref.y4m"
    (result,) = document["results"]
    assert (result["distorted"]["path"], result["frames"], result["notes"]) == ("dist.mp4", 40, [])
    assert list(result["summary"]["ssim_v"]) == [
        "mean",
        "min",
        "max",
        "std",
        "median",
        "p1",
        "p5",
        "harmonic_mean",
    ]
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    for name, values in result["per_frame"].items():
        assert [float(row[name]) for row in rows] == values
    (line,) = [line for line in out.splitlines() if line.startswith("psnr_y ")]
    assert f"{result['summary']['psnr_y']['mean']:.3f}" in line


def test_a_name_stays_text(cli, files, tmp_path):
    name = "=1+1,\x1b[2J.mp4"
    (tmp_path / name).write_bytes((tmp_path / "dist.mp4").read_bytes())
    status, out, _ = cli("compare", *files, name, "--csv", "s.csv")
    assert status == 0
    assert "\x1b" not in out
    assert list(csv.reader((tmp_path / "s.csv").read_text().splitlines()))[-1][0] == f"'{name}"


@pytest.mark.parametrize(
    ("flags", "failures"),
    [
        ("--fail-below psnr_y=20,ssim_y.min=0.5", 0),
        ("--fail-below psnr_y=60", 1),
        ("--fail-below psnr_y.global=60 --fail-below ssim_u=1 --fail-above mse_y.max=1", 3),
        ("--planes y --fail-below psnr_u=1", 1),
    ],
)
def test_thresholds_set_the_exit_status(cli, files, tmp_path, flags, failures):
    status, _, err = cli("compare", *files, "--json", "s.json", *flags.split())
    assert (status, err.count("failed: dist.mp4")) == (min(failures, 1), failures)
    assert (tmp_path / "s.json").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("ref.y4m absent.mp4", "absent.mp4: no such file"),
        ("ref.y4m .", "stands for videos"),
        ("- -", "only one video"),
        ("ref.y4m dist.mp4 -m psnr,sim", "did you mean 'ssim'"),
        ("ref.y4m dist.mp4 -m ,", "no metric"),
        ("ref.y4m dist.mp4 -m ms_ssim", "161"),
        ("ref.y4m dist.mp4 --device cuda:99", "cuda:99"),
        ("ref.y4m dist.mp4 --device gpu", "choose from auto"),
        ("ref.y4m dist.mp4 --backend fast", "unknown backend"),
        ("ref.y4m dist.mp4 --device cpu --nvdec", "NVIDIA"),
        ("ref.y4m dist.mp4 --batch-size 0", "give 1 to"),
        ("ref.y4m dist.mp4 --batch-size 99999999", "give 1 to"),
        ("ref.y4m dist.mp4 --threads 99999", "give 1 to 1024"),
        ("ref.y4m dist.mp4 --every 0", "--every 0"),
        ("ref.y4m dist.mp4 --start 40", "smaller --start"),
        ("ref.y4m dist.mp4 --offset 99 --shortest", "smaller --start or --offset"),
        ("ref.y4m dist.mp4 --offset soon", "whole number, or auto"),
        ("ref.y4m dist.mp4 --size 99999x99999", "outside the limits"),
        ("ref.y4m dist.mp4 --fps 0", "frame rate"),
        ("ref.y4m dist.mp4 --fail-below vmaf=90", "add its metric"),
        ("ref.y4m dist.mp4 --fail-below psnr_y=nan", "COLUMN=NUMBER"),
        ("ref.y4m dist.mp4 --metric-option ssim", "METRIC.KEY=VALUE"),
        ("ref.y4m dist.mp4 --json ./dist.mp4", "also an input"),
        ("ref.y4m dist.mp4 --json s --csv s", "two outputs"),
        ("ref.y4m dist.mp4 --json ref.y4m/s.json", "cannot write"),
        ("ref.y4m" + " dist.mp4" * 129, "1 to 128"),
    ],
)
def test_bad_input_is_one_line_and_status_2(cli, files, tmp_path, arguments, words):
    status, out, err = cli("compare", *arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1), err
    assert words in err
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(files)


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine with no GPU")
def test_an_absent_gpu(cli, files):
    status, _, err = cli("compare", *files, "--device", "cuda")
    assert (status, "--device cpu" in err) == (2, True)


def test_a_terminal_shows_progress_and_ctrl_c_leaves_nothing(files, tmp_path):
    controller, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = [sys.executable, "-m", "gpuqa", "compare", "ref.y4m", "-", "--json", "s.json", "--csv", "s.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        process.stdin.write((tmp_path / "ref.y4m").read_bytes()[:30_000])  # The pipe then stalls.
        process.stdin.flush()
        shown = b""
        while b"/40 " not in shown:
            shown += os.read(controller, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == 130
    with contextlib.suppress(OSError):
        shown += os.read(controller, 10_000)
    os.close(controller)
    assert b"Traceback" not in shown
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(files)
