"""Time `gpuqa rdmodels` on nine CIF frames, and show how its time grows with the number of macroblocks."""

import argparse
import tempfile
import time
from pathlib import Path

from footage import FFMPEG, GPUQA, measure
from timing import print_table

from gpuqa.rdmodels import compare_models

WHOLE_RUNS = {"`--closed-loop none`": ["--closed-loop", "none"], "The default": []}
SIZES = [("176x144", 9), ("352x288", 9), ("352x288", 18)]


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
    parser.add_argument("clip", type=Path, help="at least 18 frames")
    parser.add_argument("--device", default="auto")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, device = Path(name), arguments.device
        sources = [(scaled(arguments.clip, size, frames, folder), frames) for size, frames in SIZES]
        one_core_run(sources[0][0], 2, folder / "out", device)  # Loads torch and the kernels.
        runs = [one_core_run(source, frames, folder / "out", device) for source, frames in sources]
        print_table(
            ["Two models on one core", "Macroblocks", "Time", "ms a macroblock"],
            (
                [
                    f"{frames} frames of {size}",
                    f"{count:,}",
                    f"{seconds:.1f} s",
                    f"{1000 * seconds / count:.2f}",
                ]
                for (size, frames), (count, seconds) in zip(SIZES, runs, strict=True)
            ),
        )
        command = [*GPUQA, "rdmodels", str(sources[1][0]), "--out", str(folder / "out"), "--device", device]
        print_table(
            ["Whole command, nine CIF frames", "Time"],
            ([label, f"{measure(*command, *flags).seconds:.0f} s"] for label, flags in WHOLE_RUNS.items()),
        )


if __name__ == "__main__":
    main()
