import itertools
import re
import runpy
import shutil
from pathlib import Path

import pytest

import gpuqa
from gpuqa.encoders import ENCODERS
from gpuqa.metrics.catalog import METRICS
from gpuqa.metrics.listing import BUILT_IN
from gpuqa.modify import MODIFICATIONS

ROOT = Path(__file__).resolve().parents[2]
DOCS, SCRIPTS = ROOT / "docs", ROOT / "scripts" / "docs"
README, CONTRIBUTING, TOUR = ROOT / "README.md", ROOT / "CONTRIBUTING.md", DOCS / "tour.md"
MANUAL = sorted(DOCS.rglob("*.md"))
examples = runpy.run_path(str(SCRIPTS / "examples.py"))


def name_of(page):
    return str(page.relative_to(ROOT))


def without_figures(text):
    """Another version of an encoder gives other figures, and so other column widths and numbers of probes."""
    lines = re.sub(r" +", " ", re.sub(r"[-+]?\d[\d.,]*", "0", text)).splitlines()
    return [line for line, _ in itertools.groupby(lines) if not line.startswith("ran on ")]


def assert_runs_as_shown(page, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for registry in (METRICS, MODIFICATIONS, ENCODERS):  # Examples add to them.
            patch.setattr(registry, "_items", dict(registry._items))
        shown = examples["run_page"](page)
    assert without_figures(shown) == without_figures(page.read_text()), "run `make pictures`"


@pytest.fixture(scope="module")
def tour_clips(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tour")
    assert_runs_as_shown(TOUR, folder)
    return [folder / name for name in ("ref.y4m", "low.mp4", "high.mp4")]


def marked(page):
    """The tour already runs an experiment."""
    is_slow = re.search(r"(?m)^gpuqa (run \w+\.toml|rdmodels ref|target ref)", page.read_text())
    return pytest.param(page, id=name_of(page), marks=[pytest.mark.slow] if is_slow else [])


@pytest.mark.parametrize(
    "page", [marked(page) for page in MANUAL if page != TOUR and examples["has_examples"](page)]
)
def test_examples_run_on_the_tour_s_clips(page, tour_clips, tmp_path):
    for path in tour_clips:
        shutil.copy(path, tmp_path)
    assert_runs_as_shown(page, tmp_path)


def test_the_worked_metric_of_contributing(tmp_path, monkeypatch):
    (tmp_path / "tv_diff").mkdir()
    for _, title, text in examples["BLOCK"].findall(CONTRIBUTING.read_text()):
        if title:
            (tmp_path / title).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(METRICS, "_items", dict(METRICS._items))
    (metric,) = __import__("tv_diff").METRICS
    METRICS.register(metric)
    (tmp_path / "stripes.gray").write_bytes(bytes([0, 10] * 32))
    (tmp_path / "flat.gray").write_bytes(bytes(64))
    found = gpuqa.compare(tmp_path / "stripes.gray", tmp_path / "flat.gray", "tv_diff", size="8x8")
    assert found.results[0].per_frame["tv_diff_y"].tolist() == [10 * 7 / 8]


def test_the_generated_reference_is_current():
    pages = runpy.run_path(str(SCRIPTS / "reference.py"))["pages"]()
    assert [path.name for path, text in pages.items() if path.read_text() != text] == [], "make reference"


def test_the_reference_has_every_metric():
    metrics = (DOCS / "reference" / "metrics.md").read_text()
    assert [each.name for each in BUILT_IN if f"`{each.name}`" not in metrics] == []


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [README, CONTRIBUTING, ROOT / "CHANGELOG.md", *MANUAL], ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in MANUAL if f"({name_of(page)})" not in README.read_text()] == []
