import os
import shutil
from pathlib import Path

import pytest

from gpuqa.batching import runner
from gpuqa.jobs.executor import Executor, execute, pickled
from gpuqa.jobs.worker import Worker


@pytest.fixture(scope="module")
def originals(encode, moving_clip, tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for name, change in (("a", "null"), ("b", "hflip")):
        (folder / "ref").mkdir(exist_ok=True)
        ref = shutil.copy(
            encode(moving_clip, "ref.y4m", f"-frames:v 8 -vf {change}"), folder / f"ref/{name}.y4m"
        )
        for crf in (20, 40):
            (folder / f"dist/{crf}").mkdir(parents=True, exist_ok=True)
            shutil.copy(encode(ref, "dist.mp4", f"-crf {crf}"), folder / f"dist/{crf}/{name}.mp4")
    return folder


@pytest.fixture
def files(originals, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(originals, tmp_path / "files"))


@pytest.fixture
def tasks(files, monkeypatch):
    """Runs them in this process, and lists each one's distorted files."""
    seen = []

    class Here(Executor):
        workers = 2

        def run(self, tasks, *, alone=False):
            for task in tasks:
                seen.append([os.path.relpath(each, "dist") for each in task.distorted])
                yield [(task, execute(pickled(task), Worker(Path(), "cpu")))]

        def close(self):
            pass

    monkeypatch.setattr(runner, "open_executor", lambda *_: Here())
    return seen
