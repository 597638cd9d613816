import os
import subprocess
import sys

import numpy as np
import pytest
from gpuqa_kernels.cpu.differences import build, differences
from gpuqa_kernels.cpu.native import cache, compiler
from gpuqa_kernels.frames import Frames

import gpuqa
from gpuqa.metrics import psnr
from gpuqa.operations import choice, verify

PLANES = np.arange(64, dtype=np.uint8).reshape(1, 8, 8)
SUM_OF_SQUARES = sum(value**2 for value in range(64))


@pytest.fixture(scope="module")
def code():
    return cache._machine_code(build, "uint8")


@pytest.fixture
def new_process(monkeypatch, code):
    """Runs a kernel as a new process with these cache folders would, and says whether it compiled."""

    def run(*folders):
        compiled = []
        monkeypatch.setattr(cache, "_loaded", {})
        monkeypatch.setattr(cache, "cache_folders", lambda: folders)
        monkeypatch.setattr(compiler, "compile_kernel", lambda *key: compiled.append(key) or code)
        assert differences(Frames([PLANES], [PLANES * 0], 255))[0, 0] == SUM_OF_SQUARES
        return bool(compiled)

    return run


@pytest.fixture
def unwritable(tmp_path):
    """A folder that not even root can make."""
    (tmp_path / "file").touch()
    return tmp_path / "file" / "folder"


def test_a_read_only_install_caches_in_the_next_folder(new_process, unwritable, tmp_path):
    assert [new_process(unwritable, tmp_path / "home") for _ in range(2)] == [True, False]


def test_kernels_run_with_nowhere_to_cache_them(new_process, unwritable):
    assert [new_process(unwritable) for _ in range(2)] == [True, True]


def test_a_damaged_file_is_replaced_and_never_run(new_process, tmp_path):
    new_process(tmp_path)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-100])
    assert [new_process(tmp_path) for _ in range(2)] == [True, False]


def test_another_processor_does_not_reuse_the_code(new_process, monkeypatch, tmp_path):
    new_process(tmp_path)
    monkeypatch.setattr(cache, "_fingerprint", cache._fingerprint.__wrapped__)
    assert not new_process(tmp_path)
    monkeypatch.setattr(cache, "processor", lambda: ("other", ""))
    assert new_process(tmp_path)


def test_only_a_passed_check_is_remembered_and_only_for_this_processor(monkeypatch, tmp_path, new_process):
    def checks_run(fault=None):
        calls = []
        monkeypatch.setattr(choice, "_faults", {})
        monkeypatch.setattr(verify, "find_fault", lambda *given: calls.append(given) or fault)
        assert psnr(PLANES, PLANES * 0).item() == pytest.approx(10 * np.log10(255**2 * 64 / SUM_OF_SQUARES))
        return len(calls)

    new_process(tmp_path)
    with pytest.warns(RuntimeWarning, match="failed its check"):
        assert checks_run("wrong") == 1
    assert [checks_run(), checks_run()] == [1, 0]
    monkeypatch.setattr(cache, "_fingerprint", cache._fingerprint.__wrapped__)
    monkeypatch.setattr(cache, "processor", lambda: ("other", ""))
    assert checks_run() == 1


def test_a_cached_kernel_runs_without_importing_numba(new_process, tmp_path):
    new_process(tmp_path / "gpuqa")
    script = (
        "import sys, numpy as np; from gpuqa_kernels.cpu.differences import Frames, differences as run;"
        "a = np.arange(64, dtype='u1').reshape(1, 8, 8);"
        "print(run(Frames([a], [a * 0], 255))[0, 0], 'numba' in sys.modules)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment).split() == [
        b"85344",
        b"False",
    ]


def test_stale_entries_go_unless_they_may_be_in_use_elsewhere(new_process, monkeypatch, tmp_path):
    def names_after(fingerprint):
        monkeypatch.setattr(cache, "_fingerprint", lambda module: fingerprint)
        new_process(tmp_path)
        return sorted(path.stem.split("uint8-")[1] for path in tmp_path.iterdir())

    assert [names_after(each) for each in ("a-1", "a-2", "b-1")][-1] == ["a-1", "a-2", "b-1"]
    os.utime(next(tmp_path.glob("*uint8-a-1*")), (0, 0))
    assert names_after("b-2") == ["a-2", "b-1", "b-2"]
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path)
    assert names_after("b-3") == ["a-2", "b-3"]


def test_a_first_run_compiles_in_other_processes_and_says_so(moving_clip, monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_loaded", {})
    monkeypatch.setattr(choice, "_faults", {})
    monkeypatch.setattr(compiler, "compile_kernel", None)
    caplog.set_level("INFO", "gpuqa_kernels")
    found = gpuqa.compare(moving_clip, moving_clip, "psnr,bi_psnr", threads=2, device="cpu")
    assert found.backends == {"psnr": "numba", "bi_psnr": "numba"}
    assert caplog.messages == ["compiling bi_psnr, differences for this processor, once"]
