"""What the tests of every release's stored files share."""

import sqlite3
from contextlib import closing

import pytest

from gpuqa.encoders import ENCODERS


def assert_holds(now, before, skip=(), place=""):
    """Every field that there was has the value that it had."""
    if isinstance(before, dict):
        for key in before.keys() - {"gpuqa_version", *skip}:
            assert_holds(now[key], before[key], skip, f"{place}.{key}")
    elif place.endswith(".notes"):
        assert set(before) <= set(now)
    elif isinstance(before, list):
        for ours, theirs in zip(now, before, strict=True):
            assert_holds(ours, theirs, skip, place)
    else:
        tolerance = {"abs": 0.02} if "vmaf" in place else {"rel": 1e-6, "abs": 1e-7}
        assert now == (pytest.approx(before, **tolerance) if isinstance(before, float) else before), place


def edit_parts(folder, old, new):
    with closing(sqlite3.connect(f"{folder}/results.sqlite")) as store, store:
        store.execute("UPDATE parts SET description = replace(description, ?, ?)", (old, new))


def as_if_encoded_by_this_pyav(folder):
    edit_parts(folder, "FFmpeg 8.1.3, PyAV 18.1.1", ENCODERS.get("mpeg4").version())
