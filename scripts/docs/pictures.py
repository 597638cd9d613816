"""Make the manual's pictures again, and refresh the output that its pages show. Needs Chromium."""

import argparse
import contextlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from examples import run_page
from gpuqa.core.output_kinds import INTERNAL
from gpuqa.core.outputs import atomic_path, write_text

ROOT = Path(__file__).resolve().parents[2]
DOCS, IMAGES = ROOT / "docs", ROOT / "docs" / "images"
WIDTH = 1100
# As in docs/findings.md, but with no timing and no speed to meet.
SIX_CODECS = (
    *("sequences.fps=30", "sequences.frames=60", "timing=false"),
    "use_cases.videoconference.bitrates=[100,200,300,600]",
    'use_cases.videoconference.presets=["high_quality"]',
    "use_cases.videoconference.least_speed=0.001",
)


def save(source: Path, name: str) -> None:
    with Image.open(source) as picture, atomic_path(IMAGES / name, INTERNAL) as path:
        if path.suffix == ".jpg":
            picture.save(path, quality=90)
        else:  # A palette takes a third of the bytes.
            picture.convert("RGB").quantize(256, dither=Image.Dither.NONE).save(path, optimize=True)


def screenshot(report: Path, name: str, chromium: str, *, height: int = 850, chart: str = "") -> None:
    """Of the top of a report, or of its first chart whose name starts with `chart`."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": WIDTH, "height": height})
        page.goto(report.resolve().as_uri())
        figure = page.locator(f'figure.chart[data-name^="{chart}"]' if chart else "figure.chart").first
        figure.scroll_into_view_if_needed()
        figure.locator("svg.marks").wait_for()
        page.evaluate("scrollTo(0, 0)")
        (figure if chart else page).screenshot(path=name)
    save(Path(name), name)


def tour(chromium: str) -> None:
    for page in (DOCS / "tour.md", *sorted((DOCS / "guides").glob("*.md"))):
        if "```output" in page.read_text(encoding="utf-8"):
            write_text(page, run_page(page), INTERNAL)
    save(Path("worst/contact-sheet.png"), "contact-sheet.jpg")
    screenshot(Path("compare.html"), "per-frame.png", chromium, chart="per frame vmaf")
    screenshot(Path("codecs/report.html"), "report.png", chromium)


def six_codecs(foreman: Path, chromium: str) -> None:
    changes = (word for each in SIX_CODECS for word in ("--set", each))
    experiment = ROOT / "scripts" / "experiments" / "codec_comparison.toml"
    arguments = ["run", str(experiment), str(foreman), "--out", "six", *changes]
    subprocess.run([sys.executable, "-m", "gpuqa", *arguments], check=True)
    screenshot(Path("six/report.html"), "six-codecs.png", chromium, chart="rd")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--foreman", type=Path, help="foreman at CIF, for the picture in docs/findings.md")
    foreman = parser.parse_args().foreman
    foreman = foreman and foreman.resolve()
    chromium = shutil.which("chromium") or sys.exit("chromium is not on the PATH; install it")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        tour(chromium)
        if foreman:
            six_codecs(foreman, chromium)


if __name__ == "__main__":
    main()
