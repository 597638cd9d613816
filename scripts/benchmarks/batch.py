"""Time `gpuqa batch` on short CIF pairs against a loop of FFmpeg commands, and on ten times as many."""

import argparse
import os
import shutil
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from footage import GPUQA, Footage, Process, ffmpeg_filters, measure
from pipeline import METRICS
from timing import mean_seconds, print_table

from gpuqa.core.machine import core_count


def linked_pairs(footage: Footage, folder: Path, count: int) -> list[tuple[Path, Path]]:
    """Each has a reference of its own, so no decode is shared."""
    pairs = [(folder / f"ref/{at}.y4m", folder / f"dist/{at}.mp4") for at in range(count)]
    for pair in pairs:
        for source, path in zip((footage.original, footage.encoded), pair, strict=True):
            path.parent.mkdir(parents=True, exist_ok=True)
            os.link(source, path)
    return pairs


def ours(folder: Path, device: str) -> Process:
    shutil.rmtree(folder / "out", ignore_errors=True)
    options = "--out", folder / "out", "-m", METRICS, "--device", device
    return measure(*GPUQA, "batch", folder / "ref", folder / "dist", *options)


def theirs(pairs: list[tuple[Path, Path]]) -> float:
    start = time.perf_counter()
    with ThreadPoolExecutor(core_count()) as pool:
        list(pool.map(lambda pair: ffmpeg_filters(*pair), pairs))
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="real video")
    parser.add_argument("--pairs", type=int, default=200)
    parser.add_argument("--frames", type=int, default=30)
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--device", default="auto")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        footage = Footage(given.clip, Path(name), "352x288", "yuv420p", most_frames=given.frames, crf=28)
        few, many = Path(name, "few"), Path(name, "many")
        pairs = linked_pairs(footage, few, given.pairs)
        linked_pairs(footage, many, 10 * given.pairs)
        ours(few, given.device)  # So that no kernel is left to compile.
        jobs = {"gpuqa": lambda: ours(few, given.device).seconds, "FFmpeg": lambda: theirs(pairs)}
        short, loop = mean_seconds(jobs, given.rounds).values()
        peak, long = ours(few, given.device).peak_megabytes, ours(many, given.device)
    rows = [
        [f"{given.pairs:,}", f"{short:.1f} s", f"{peak:.0f} MB", f"{loop:.1f} s", f"{loop / short:.2f}x"],
        [f"{10 * given.pairs:,}", f"{long.seconds:.1f} s", f"{long.peak_megabytes:.0f} MB", "", ""],
    ]
    print_table(["Pairs", "gpuqa, with its report", "Its main process", "FFmpeg", "Speed-up"], rows)


if __name__ == "__main__":
    main()
