"""Run every benchmark, and write out/benchmarks.md: the page in the docs, with this machine's figures."""

import argparse
import re
import subprocess
import sys
from pathlib import Path

from gpuqa.core.output_kinds import INTERNAL
from gpuqa.core.outputs import write_text

ROOT = Path(__file__).resolve().parents[2]
# Each script's tables stand between two comments on the page, the first of which has its name.
SECTION = re.compile(r"(?s)(<!-- (\w+)\.py -->\n).*?(<!-- end -->)")
ON_CIF, ON_NO_CLIP = ("batch", "experiment", "rdmodels"), ("machine", "scale")


def main() -> None:
    page, out = (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8"), ROOT / "out/benchmarks.md"
    names = [match[2] for match in SECTION.finditer(page)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hd", type=Path, help="a real 1080p clip")
    parser.add_argument("cif", type=Path, help="a real 352x288 clip of 300 frames")
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="others keep their figures")
    parser.add_argument("--vszip-python", help="a Python that has vapoursynth-vszip and numpy")
    given = parser.parse_args()
    for clip in (given.hd, given.cif):
        if not clip.is_file():
            sys.exit(f"{clip}: no such file; name your own clips, as in `make bench HD=a.mp4 CIF=b.y4m`")

    for name in given.only:
        arguments = [] if name in ON_NO_CLIP else [given.cif if name in ON_CIF else given.hd]
        if name == "perceptual" and given.vszip_python:
            arguments += ["--vszip-python", given.vszip_python]
        print(f"{name}.py", flush=True)
        command: list[str | Path] = [sys.executable, Path(__file__).with_name(f"{name}.py"), *arguments]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        if done.returncode:
            sys.exit(f"{name}.py failed; {out} has the sections before it")
        print(done.stdout, end="", flush=True)
        section = next(match for match in SECTION.finditer(page) if match[2] == name)
        page = f"{page[: section.end(1)]}\n{done.stdout}{page[section.start(3) :]}"
        write_text(out, page, INTERNAL)
    print(f"Wrote {out}")


if __name__ == "__main__":
    main()
