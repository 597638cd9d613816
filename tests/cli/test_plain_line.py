"""The quick reader of command lines against Typer."""

import functools
import importlib
import subprocess
import sys

import pytest
from hypothesis import example, given, settings, strategies

from gpuqa.cli.app import build_app
from gpuqa.cli.plain_line import plain_arguments

PIECES = [
    *("a.y4m", "b c.mp4", "-", "", "-m psnr", "--metrics=ssim,vmaf", "--out x", "--frames 3", "--start=-2"),
    *("--offset -3", "--shortest", "--json -", "--fail-below psnr_y=3", "--filter-ref scale=w=2", "--crop="),
    *("--pix-fmt --nvdec", "--jobs 2", "--metric-option=a.b=c", "--frames", "--every 1.0", "--nvdec=1", "--"),
]


def by_typer(command, words):
    seen = {}

    @functools.wraps(command)
    def record(context, **values):
        seen.update(values)

    build_app({"record": record})(args=["record", *words], standalone_mode=False)
    return seen


@pytest.mark.parametrize("name", ["compare", "batch"])
@settings(max_examples=60)
@example(PIECES[4:10])
@given(strategies.lists(strategies.sampled_from(PIECES), max_size=5))
def test_what_it_reads_is_what_typer_reads(name, pieces):
    command = importlib.import_module(f"gpuqa.cli.commands.{name}").command
    words = ["ref.y4m", *["--out", "o"] * (name == "batch"), *" ".join(pieces).split(" ")]
    if found := plain_arguments(command, words):
        assert found == by_typer(command, words)


@pytest.mark.parametrize(
    "line", ["", "a b --help", "a b --frames x", "a b --frame 1", "a b -mpsnr", "a --json"]
)
def test_help_and_mistakes_are_left_to_typer(line):
    assert (
        plain_arguments(importlib.import_module("gpuqa.cli.commands.compare").command, line.split()) is None
    )


def test_a_plain_compare_loads_neither_pydantic_nor_typer(moving_clip):
    loaded = "'pydantic' in sys.modules or 'typer' in sys.modules"
    script = f"import sys; from gpuqa.cli.main import run; print(run(sys.argv[1:]), {loaded})"
    line = [sys.executable, "-c", script, "compare", moving_clip, moving_clip, "-m", "psnr", "--frames=2"]
    assert subprocess.check_output(line, text=True).split()[-2:] == ["0", "False"]
