import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.gpu.conftest import gpus  # noqa: F401

sys.path.append(str(Path(__file__).resolve().parents[2] / "scripts"))


@pytest.fixture
def tiny(tmp_path, monkeypatch, cli):
    """Settings with tiny Y4M clips. Commands run in this process, where the stand-in GPU is."""
    from gpu_steps import clips, judging
    from gpu_steps.step import Settings

    def run(words, **_):
        assert words[:3] == [sys.executable, "-m", "gpuqa"]
        return subprocess.CompletedProcess(words, *cli(*words[3:]))

    monkeypatch.setattr(judging, "subprocess", SimpleNamespace(run=run, DEVNULL=None))
    monkeypatch.chdir(tmp_path)
    settings = Settings(
        "cuda:0", str(tmp_path), 96, 66, turn=3, most_frames=6, kernel_frames=2, copy_bytes=4096
    )
    list(clips.make_y4m(settings))
    return settings
