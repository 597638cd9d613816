"""Pin the newest release of everything that `make test` installs, for every system and Python that we allow.

    python scripts/make_constraints.py torch==X torchvision==Y

torch and what only it needs get a file of their own, so that the other file leaves an installed torch alone.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
TORCH_FAMILY = "torch", "torchvision", "triton", "triton-windows"


def resolve(*arguments: str | Path) -> list[str]:
    options = "--universal", "--python-version", "3.11", "--prerelease", "disallow", "--no-config"
    command = sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--extra", "dev", *options
    printed = subprocess.check_output([*command, "--no-header", "--no-annotate", *arguments], cwd=PROJECT)
    return printed.decode().splitlines()


def write(name: str, heading: str, pins: list[str]) -> None:
    (PROJECT / name).write_text(
        "\n".join([f"# {heading}", "# `make constraints` writes this file.", *pins, ""])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("torch_pins", nargs="+")
    with tempfile.TemporaryDirectory() as folder:
        wanted, left_out = Path(folder) / "wanted.in", Path(folder) / "left-out.in"
        wanted.write_text("\n".join(parser.parse_args().torch_pins))
        wanted.write_text("\n".join(everything := resolve("--constraints", wanted)))
        left_out.write_text("\n".join(TORCH_FAMILY))
        ours = resolve("--constraints", wanted, "--excludes", left_out)
    names = {pin.partition("==")[0] for pin in ours}
    only_for_torch = [pin for pin in everything if pin.partition("==")[0] not in names]
    write(
        "constraints.txt", "The versions that the tests pass with. It leaves an installed torch alone.", ours
    )
    write("constraints-torch.txt", "The torch that the tests get where none is installed.", only_for_torch)


if __name__ == "__main__":
    main()
