import json
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="session")
def encodes(encode, moving_clip):
    return [
        encode(moving_clip, name, f"-c:v libx264 -crf {crf}")
        for name, crf in (("good.mp4", 20), ("poor.mp4", 45))
    ]


@pytest.fixture
def make_study(cli, tmp_path):
    """Run `gpuqa study`. The result maps real names to clips (`clips`), and blind ones to real (`names`)."""

    def call(*arguments, out="study"):
        folder = tmp_path / out
        outcome = cli("study", *arguments, "--out", folder)
        assert outcome.status == 0, outcome.err
        stimuli = json.loads((folder / "key.json").read_text())["stimuli"]
        return SimpleNamespace(
            folder=folder,
            page=folder / "viewers/index.html",
            notes=outcome.err,
            names={one["blind"]: one["name"] for one in stimuli},
            clips={one["name"]: folder / f"viewers/clips/{one['blind']}.webm" for one in stimuli},
        )

    return call
