import csv
import json
import os

import numpy as np
import pytest
from hypothesis import given, strategies as st

from gpuqa import GpuqaError
from gpuqa.core.output_kinds import INTERNAL
from gpuqa.core.outputs import atomic_path, check_outputs, write_csv, write_json, write_text


def test_a_failed_write_keeps_the_old_file_and_no_other(tmp_path):
    path = tmp_path / "scores.json"
    path.write_text("old")
    with (
        pytest.raises(GpuqaError, match=r"scores\.json: cannot write \(No space"),
        atomic_path(path, INTERNAL) as partial,
    ):
        partial.write_text("half")
        raise OSError(28, "No space left on device")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_recognised_under_another_name(tmp_path, link):
    (tmp_path / "input").write_text("precious")
    link(tmp_path / "input", tmp_path / "output")
    with pytest.raises(GpuqaError, match="also an input"):
        check_outputs([(tmp_path / "output", INTERNAL)], [tmp_path / "input"])


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_text(tmp_path / "pipe", "scores")
    assert (os.read(reader, 99), (tmp_path / "pipe").is_fifo()) == (b"scores", True)
    os.close(reader)


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "a.json", {"values": np.array([1.5, np.nan, np.inf]), "count": np.int64(3)})
    assert json.loads((tmp_path / "a.json").read_text()) == {"values": [1.5, None, None], "count": 3}


@given(st.text(st.sampled_from("=+-@\t\r\n ,\"'a1"), max_size=6))
def test_no_text_becomes_a_formula(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "formula.csv"
    write_csv(path, ["name", "value"], [[text, -1.5]], INTERNAL)
    with path.open(newline="") as file:
        _, (name, value) = csv.reader(file)
    assert not name.lstrip().startswith(("=", "+", "-", "@"))
    assert (name in (text, f"'{text}"), value) == (True, "-1.5")


def test_a_file_that_appears_during_the_work_is_not_replaced(tmp_path):
    path = tmp_path / "out.y4m"
    with pytest.raises(GpuqaError, match="--overwrite"), atomic_path(path) as partial:
        partial.write_text("ours")
        path.write_text("precious")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replaced_file_keeps_its_permissions_and_is_never_more_open(tmp_path, mode):
    (path := tmp_path / "scores.json").touch()
    path.chmod(mode)
    with atomic_path(path) as partial:
        partial.write_text("new")
        assert not partial.stat().st_mode & 0o077
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", mode)
