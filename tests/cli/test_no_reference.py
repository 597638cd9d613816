"""Metrics that need no reference leave no file out in silence."""

import json
import shlex

import pytest

import gpuqa
from gpuqa.cli.commands import compare


@pytest.fixture(scope="module")
def ramps(encode):
    shapes = ("256x144", 0.08, 16), ("256x144", 0.08, 30), ("224x224", 0.12, 9)
    sources = (
        "color=s={}:d={},format=yuv420p,geq=lum=40+X/{}:cb=128:cr=128".format(*each) for each in shapes
    )
    return [str(encode(each, f"{at}.mkv", "-c:v ffv1", before="-f lavfi")) for at, each in enumerate(sources)]


def test_three_files_are_each_scored_as_alone(cli, ramps, tmp_path):
    outcome = cli("compare", *ramps, "-m", "cambi", "--json", "-", "--report", tmp_path / "report.html")
    found = [each["summary"]["cambi"]["mean"] for each in json.loads(outcome.out)["results"]]
    alone = [gpuqa.compare(each, metrics="cambi").results[0].summary["cambi"]["mean"] for each in ramps]
    assert found == pytest.approx(alone) and len(set(alone)) == 3
    page = (tmp_path / "report.html").read_text()
    assert all(shlex.join(["gpuqa", "compare", each, "-m", "cambi"]) in page for each in ramps)
    assert "is not shown" not in page


def test_of_two_files_a_note_names_the_reference(cli, ramps):
    outcome = cli("compare", *ramps[:2], "-m", "cambi")
    assert outcome.status == 0 and f"{ramps[0]}: is taken as the reference" in outcome.err


def test_a_list_is_no_reference(ramps):
    with pytest.raises(gpuqa.GpuqaError, match="give one reference"):
        gpuqa.compare(ramps, metrics="psnr")


def test_too_many_files_are_refused_before_any_is_decoded(cli, ramps, monkeypatch):
    begun, real = [], compare.head_start
    monkeypatch.setattr(compare, "head_start", lambda paths, *more: begun.extend(paths) or real([], *more))
    assert cli("compare", *ramps[:1] * 201, "-m", "psnr").status == 2 and not begun
