import json

import pytest


@pytest.fixture
def mos(cli, tmp_path):
    """Run `gpuqa mos` on tables of made-up votes. Returns the outcome, and the JSON if there is any."""

    def call(tables, *arguments, objective=None):
        paths = []
        for index, text in enumerate([tables] if isinstance(tables, str) else tables):
            paths.append(tmp_path / f"votes{index}.csv")
            paths[-1].write_text(text)
        if objective is not None:
            is_json = isinstance(objective, dict)
            path = tmp_path / ("scores.json" if is_json else "scores.csv")
            path.write_text(json.dumps(objective) if is_json else objective)
            arguments = (*arguments, "--objective", path)
        outcome = cli("mos", *paths, "--json", tmp_path / "out.json", *arguments)
        return outcome, None if outcome.status else json.loads((tmp_path / "out.json").read_text())

    return call


@pytest.fixture
def refused(mos):
    """The one line with which `gpuqa mos` refuses its input."""

    def call(*arguments, **options):
        outcome, _ = mos(*arguments, **options)
        assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
        return outcome.err

    return call
