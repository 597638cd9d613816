import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
RUNNER = Path(__file__).with_name("run_page.py")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
runnable_blocks = runpy.run_path(str(RUNNER))["runnable_blocks"]


@pytest.fixture(scope="module")
def inputs(encode):
    """The files that examples may assume."""
    source = "testsrc2=size=352x288:rate=30,scroll=h=0.01,noise=alls=4:allf=t"
    ref = encode(source, "ref.y4m", "-frames:v 24 -pix_fmt yuv420p", before="-f lavfi")
    return [ref, encode(ref, "low.mp4", "-crf 36"), encode(ref, "high.mp4", "-crf 22")]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if runnable_blocks(page)], ids=lambda page: page.name
)
def test_examples_run(page, inputs, tmp_path):
    for path in inputs:
        shutil.copy(path, tmp_path)
    done = subprocess.run([sys.executable, RUNNER, page], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_flag_of_compare_is_documented(cli):
    manual = "".join((ROOT / "docs" / name).read_text() for name in ("compare.md", "inputs.md"))
    flags = set(re.findall(r"--[a-z-]+", cli("compare", "--help").out)) - {"--help"}
    assert {flag for flag in flags if flag not in manual} == set()
