"""Time whole commands of the perceptual metrics on 1080p Y4M, in turns with their peers on as many threads.

Needs about 7 GB of scratch space.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from footage import FFMPEG, GPUQA, Footage, Word, command_seconds, measure
from timing import median_seconds, print_table

from gpuqa.core.machine import core_count

# Enough that the slower of each two runs for ten seconds or more.
FRAMES = {"ssimulacra2": 300, "xpsnr": 1000, "psnr_hvs": 300, "ciede2000": 25, "delta_e_itp": 100}
LIBVMAF = {
    "ssimulacra2": ("libvmaf's VMAF", "model=version=vmaf_v0.6.1"),
    "psnr_hvs": ("libvmaf", "model=:feature=name=psnr_hvs"),
    "ciede2000": ("libvmaf", "model=:feature=name=ciede"),
}


def peers(metric: str, ref: Path, dist: Path, vszip_python: Path | None) -> dict[str, list[Word]]:
    graphs = {"FFmpeg": "[1][0]xpsnr"} if metric == "xpsnr" else {}
    if metric in LIBVMAF:
        name, options = LIBVMAF[metric]
        graphs[name] = f"libvmaf={options}:n_threads={core_count()}"
    commands: dict[str, list[Word]] = {
        name: [*FFMPEG, "-i", dist, "-i", ref, "-lavfi", graph, "-f", "null", "-"]
        for name, graph in graphs.items()
    }
    if metric == "ssimulacra2" and vszip_python:
        commands["vszip"] = [vszip_python, Path(__file__).with_name("vszip_peer.py"), ref, dist]
    return commands


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="real 1080p video; it is looped")
    parser.add_argument("--metrics", nargs="+", choices=FRAMES, default=list(FRAMES))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--device", default="auto")
    parser.add_argument("--vszip-python", type=Path, help="a Python that has vapoursynth-vszip and numpy")
    given, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as name:
        footage = Footage(given.clip, Path(name), "1920x1080", "yuv420p", most_frames=25, crf=28)
        for metric in given.metrics:
            ref, dist = (footage.looped(each, FRAMES[metric]) for each in (footage.original, footage.decoded))
            ours: list[Word] = [*GPUQA, "compare", ref, dist, "-m", metric, "--device", given.device]
            measure(*ours, "--frames", 2)  # So that no kernel is left to compile.
            commands = {"gpuqa": ours} | peers(metric, ref, dist, given.vszip_python)
            seconds = median_seconds(
                {tool: partial(command_seconds, *each) for tool, each in commands.items()}, given.rounds
            )
            frames = footage.length(FRAMES[metric])
            taken = seconds.pop("gpuqa")
            ratios = ", ".join(f"{theirs / taken:.2f}x {tool}" for tool, theirs in seconds.items())
            rows.append([f"`{metric}`", f"{frames:,}", f"{frames / taken:.1f}", ratios])
    print_table(["Metric", "Frames", "Frames/s", "Speed-up"], rows)


if __name__ == "__main__":
    main()
