import dataclasses
import json
import os
import subprocess
import sys

import pytest

import gpuqa
from gpuqa.cli.console import print_table
from gpuqa.cli.main import COMMANDS


def modules_after(code):
    script = f"import sys\n{code}\nprint(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return {name.partition(".")[0] for name in done.stderr.split()}


def test_help_loads_nothing_heavy():
    loaded = modules_after("from gpuqa.cli.main import run; assert run(['--help']) == 0")
    assert not loaded & {"torch", "numpy", "av", "pandas", "pydantic", "rich", "altair"}


def test_analysis_needs_no_torch():
    packages = "gpuqa.analysis", "gpuqa.analysis.bdrate", "gpuqa.analysis.opinion", "gpuqa.analysis.tables"
    assert "torch" not in modules_after("\n".join(f"from {name} import *" for name in packages))


def test_decoding_starts_before_torch_loads(moving_clip):
    code = (
        "import gpuqa.scoring.files, gpuqa.video.pairing.inputs as pairing, gpuqa.video as video\n"
        f"path = {str(moving_clip)!r}\n"
        "with pairing.Pairing(path, [path], video.PairingOptions()) as pairs:\n"
        "    pairs.start()\n"
        "    assert len(list(pairs)) == 40"
    )
    assert "torch" not in modules_after(code)


def test_scoring_on_the_cpu_needs_torch_only_to_check_new_kernels(encode, moving_clip):
    clip = encode(moving_clip, "large.y4m", "-s 352x288 -frames:v 2")
    line = ["compare", str(clip), str(clip), "-m", "psnr,ssim,vmaf,vmaf_v1", "--device", "cpu"]
    code = f"from gpuqa.cli.main import run; assert run({line}) == 0"
    modules_after(code)
    assert not modules_after(code) & {"torch", "numba", "numpy.ma"}


def test_y4m_files_need_no_decoder(moving_clip):
    gpuqa.compare(moving_clip, moving_clip, "psnr", device="cpu")
    line = ["compare", str(moving_clip), str(moving_clip), "-m", "psnr", "--device", "cpu"]
    assert not modules_after(f"from gpuqa.cli.main import run; assert run({line}) == 0") & {"av", "pydantic"}


@pytest.mark.parametrize(("limit", "starts"), [(3, False), (1e-9, True)])
def test_auto_starts_a_gpu_only_for_a_job_that_is_worth_it(moving_clip, limit, starts):
    gpuqa.compare(moving_clip, moving_clip, "psnr", device="cpu")
    code = (
        "import gpuqa.scoring.files as files, gpuqa.devices.choice as choice\n"
        f"choice.may_have_gpu_driver, files._GPU_START_SECONDS = lambda: True, {limit}\n"
        f"files.compare(*[{str(moving_clip)!r}] * 2, 'psnr')"
    )
    assert ("torch" in modules_after(code)) == starts


def test_a_plain_run_and_a_batch_need_no_torch_in_any_process(moving_clip, tmp_path):
    gpuqa.compare(moving_clip, moving_clip, "psnr", device="cpu")
    (tmp_path / "torch.py").write_text("raise SystemExit('torch was imported')")
    keys = 'metrics = ["psnr"]', "bitrates = [50, 99]", 'codecs.a.encoder = "libx264"'
    (tmp_path / "e.toml").write_text("\n".join([*keys, "analyzers.decimation.levels = [1]"]))
    (tmp_path / "a.csv").write_text(f"reference,distorted\n{moving_clip},{moving_clip}")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    for line in (["run", "e.toml", moving_clip], ["batch", "a.csv", "-m", "psnr"]):
        command = [sys.executable, "-m", "gpuqa", *line, "--out", line[0], "--device", "cpu"]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0 and "was imported" not in done.stderr, done.stderr


def test_a_reader_that_stops_early_causes_no_message(moving_clip):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "gpuqa", "compare", moving_clip, moving_clip, "-m", "psnr", "--csv", "-"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert (done.returncode, "Error" in done.stderr or "error" in done.stderr) == (141, False), done.stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(cli, name):
    status, out, _ = cli(name, "--help")
    assert (status, f"gpuqa {name}" in out) == (0, True)


def test_a_mistyped_command_is_bad_usage(cli):
    status, _, err = cli("compar")
    assert (status, "compare" in err) == (2, True)


def test_list_shows_every_kind(cli):
    status, out, err = cli("list")
    assert (status, err) == (0, "")
    assert all(word in out for word in ("bi_psnr_y", "numba", "noise_blocks", "libx264", "rho_offset"))


@pytest.mark.parametrize("name", ["-", "/dev/stdout"])
def test_only_the_requested_output_reaches_standard_output(moving_clip, name):
    code = """
import ctypes, subprocess
from gpuqa.cli.main import main
from gpuqa.metrics import scores

def noisy(*values, summarise=scores.summarise):
    print("from Python")
    ctypes.CDLL(None).puts(b"from C")
    subprocess.run(["echo", "from a child"])
    return summarise(*values)

scores.summarise = noisy
main()
"""
    line = "compare", moving_clip, moving_clip, "-m", "psnr", "--device", "cpu", "--json", name
    done = subprocess.run([sys.executable, "-c", code, *line], capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["results"][0]["frames"] == 40
    assert sorted(done.stderr.splitlines()) == ["from C", "from Python", "from a child"]


def test_every_pairing_option_is_a_flag_and_a_key_of_a_codec(cli):
    from gpuqa.experiment.config.schema import CodecConfig

    names = [field.name for field in dataclasses.fields(gpuqa.video.PairingOptions)]
    words = cli("compare", "--help").out.split()
    assert [name for name in names if f"--{name.replace('_', '-')}" not in words] == []
    assert set(names) <= set(CodecConfig.model_fields)


def test_wide_characters_stay_in_their_column(capsys):
    print_table(["clip", "n"], [["東京", "1"], ["tokyo", "22"]])
    assert capsys.readouterr().out.splitlines() == ["clip    n", "東京    1", "tokyo  22"]
