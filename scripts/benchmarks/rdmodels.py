"""Time `gpuqa rdmodels` on nine CIF frames, and show how its time grows with the number of macroblocks."""

import argparse
import tempfile
import time
from pathlib import Path

from footage import FFMPEG, GPUQA, measure

from gpuqa.cli.console import print_table
from gpuqa.core.machine import core_count, processor_name
from gpuqa.rdmodels import compare_models

WHOLE_RUNS = {
    "every combination and mode, no closed loop": ["--closed-loop", "none"],
    "the default: each model also steers the encoder": [],
    "every combination also steers the encoder": ["--closed-loop", "all"],
}
SIZES = [("176x144", 9), ("352x288", 9), ("704x576", 9), ("352x288", 36)]


def scaled(clip: Path, size: str, frames: int, folder: Path) -> Path:
    path = folder / f"{size}-{frames}.y4m"
    if not path.exists():
        measure(*FFMPEG, "-i", f"file:{clip}", "-frames:v", frames, "-s", size, "-pix_fmt", "yuv420p", path)
    return path


def one_core_run(source: Path, frames: int, out: Path, device: str) -> tuple[int, float]:
    """Every stage once: the data, a fitted and a tabled model in all modes, and the closed loop."""
    start = time.perf_counter()
    results = compare_models(
        source,
        out,
        frames=frames,
        models=["rho", "table"],
        updaters=["neighbours"],
        closed_loop=["rho"],
        bitrates=[1000],
        jobs=1,
        device=device,
    )
    return len(results.macroblocks), time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="at least 36 frames")
    parser.add_argument("--device", default="auto")
    arguments = parser.parse_args()
    print(f"{core_count()} cores of {processor_name()}")
    with tempfile.TemporaryDirectory() as name:
        folder, device = Path(name), arguments.device
        sources = [(scaled(arguments.clip, size, frames, folder), frames) for size, frames in SIZES]
        one_core_run(sources[0][0], 2, folder / "out", device)  # Loads torch and the kernels.
        runs = [one_core_run(source, frames, folder / "out", device) for source, frames in sources]
        print_table(
            ["One core", "Macroblocks", "Seconds", "ms a macroblock"],
            (
                [
                    f"{frames} frames of {size}",
                    f"{count:,}",
                    f"{seconds:.1f}",
                    f"{1000 * seconds / count:.2f}",
                ]
                for (size, frames), (count, seconds) in zip(SIZES, runs, strict=True)
            ),
        )
        command = [*GPUQA, "rdmodels", str(sources[1][0]), "--out", str(folder / "out"), "--device", device]
        print_table(
            ["Nine CIF frames, whole process with the report", "Seconds"],
            ([label, f"{measure(*command, *flags).seconds:.1f}"] for label, flags in WHOLE_RUNS.items()),
        )


if __name__ == "__main__":
    main()
