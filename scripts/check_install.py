"""Install a wheel, and the committed project from its git URL, into new environments, and use each.

Each environment holds its own torch, so this needs about 7 GB of scratch space and several minutes.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]

EXPERIMENT = """
bitrates = [100, 200, 400]
sequences = [{ path = "clip.y4m" }]
codecs = { x264 = { encoder = "libx264" }, mpeg4 = { encoder = "mpeg4" } }
analyzers = { decimation = { levels = [1, 2] } }
"""

# Each command, and a file that it must leave.
USES = {
    "synth clip.y4m --level 3 --frames 18": "clip.y4m",
    "modify noise_blocks clip.y4m noisy.mkv --level 2": "noisy.mkv",
    "compare clip.y4m noisy.mkv -m psnr,ssim,vmaf --json scores.json --report scores.html": "scores.html",
    "batch pairs.csv --out batch": "batch/report.html",
    "run experiment.toml --out run": "run/report.html",
    "rdmodels clip.y4m --out models --frames 3": "models/report.html",
}


def run(*command: str | Path, folder: Path) -> None:
    print("$", *command, flush=True)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["XDG_CACHE_HOME"] = str(folder / "cache")  # Nothing compiled here before may help.
    subprocess.run(command, cwd=folder, env=environment, check=True)


def check(requirement: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(sys.executable, "-m", "venv", "environment", folder=folder)
        programs = folder / "environment" / "bin"
        run(programs / "pip", "install", "--quiet", requirement, folder=folder)
        (folder / "experiment.toml").write_text(EXPERIMENT)
        (folder / "pairs.csv").write_text("reference,distorted\nclip.y4m,noisy.mkv\n")
        for line, product in USES.items():
            run(programs / "gpuqa", *line.split(), folder=folder)
            if not (folder / product).is_file():
                sys.exit(f"`gpuqa {line}` left no {product}")
        backend = json.loads((folder / "scores.json").read_text())["backends"]["ssim"]
        if backend == "torch":
            sys.exit("the fused kernels did not run")
        print(f"{requirement} works, on {backend}\n")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", PROJECT, folder=Path(name))
        (wheel,) = Path(name).glob("*.whl")
        check(str(wheel))
    check(f"git+{PROJECT.as_uri()}")


if __name__ == "__main__":
    main()
