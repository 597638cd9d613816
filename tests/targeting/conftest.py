import contextlib
import json
import subprocess

import pytest

from tests.experiment.conftest import pool

__all__ = ["pool"]


@pytest.fixture
def shared_workers(pool, monkeypatch):
    monkeypatch.setattr("gpuqa.jobs.opening.open_executor", lambda *_: contextlib.nullcontext(pool))


@pytest.fixture
def target(cli, tmp_path, monkeypatch):
    """Run `gpuqa target` in the test's folder, and give the outcome and the JSON with its first result."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        (path := tmp_path / "answer.json").unlink(missing_ok=True)
        outcome = cli("target", *arguments, "--json", path, "--jobs", 1, "--device", "cpu")
        document = json.loads(path.read_text()) if path.exists() else None
        return outcome, document and document | document["results"][0]

    return call


@pytest.fixture
def run_printed(ffmpeg_path, tmp_path):
    """Run an answer's command, and give the file that it wrote."""

    def call(command):
        done = subprocess.run([ffmpeg_path, *command[1:]], stdin=subprocess.DEVNULL, capture_output=True)
        assert command[0] == "ffmpeg" and done.returncode == 0, done.stderr.decode()
        return tmp_path / command[-1]

    return call
