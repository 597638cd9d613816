"""Time `gpuqa compare` on files against FFmpeg's filters.

Needs about 7 GB of scratch space, and the memory to cache it.
"""

import argparse
import re
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from footage import FFMPEG, GPUQA, Footage, ffmpeg_filters, measure

import gpuqa
from gpuqa.cli.console import print_table
from gpuqa.core.machine import core_count, processor_name

METRICS = "psnr,ssim_ffmpeg"


def median_seconds(jobs: dict[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """The jobs take turns, so that a change in the machine's load falls on all alike."""
    times = [{name: job() for name, job in jobs.items()} for _ in range(rounds)]
    return {name: statistics.median(one[name] for one in times) for name in jobs}


def steady_seconds(ref: Path, dist: Path, device: str) -> float:
    start = time.perf_counter()
    gpuqa.compare(ref, dist, METRICS, device=device)
    return time.perf_counter() - start


def check_agreement(ref: Path, dist: Path, device: str) -> None:
    """A speed means nothing unless both tools do the same work. This also warms every cache."""
    printed = ffmpeg_filters(ref, dist).output
    summary = gpuqa.compare(ref, dist, METRICS, device=device).results[0].summary
    for pattern, ours in (
        ("PSNR y:", summary["psnr_y"]["global"]),
        ("All:", summary["ssim_ffmpeg_yuv"]["mean"]),
    ):
        (theirs,) = re.findall(rf"{pattern}(\S+)", printed)
        if abs(float(theirs) - ours) > 1e-5:
            raise SystemExit(f"FFmpeg prints {pattern}{theirs}, but gpuqa gives {ours}")


def time_pair(ref: Path, dist: Path, device: str, rounds: int) -> dict[str, float]:
    check_agreement(ref, dist, device)
    jobs = {
        "gpuqa": lambda: steady_seconds(ref, dist, device),
        "gpuqa, whole process": lambda: (
            measure(*GPUQA, "compare", ref, dist, "-m", METRICS, "--device", device).seconds
        ),
        "FFmpeg, whole process": lambda: ffmpeg_filters(ref, dist).seconds,
        "FFmpeg's start": lambda: (
            measure(*FFMPEG, "-i", dist, "-i", ref, "-frames:v", 1, "-f", "null", "-").seconds
        ),
    }
    if dist.suffix == ".mp4":
        jobs["decoding"] = lambda: measure(*FFMPEG, "-i", dist, "-f", "null", "-").seconds
    return median_seconds(jobs, rounds)


def report(title: str, seconds: dict[str, float], frames: int) -> None:
    ours, start = frames / seconds["gpuqa"], seconds["FFmpeg's start"]
    peers = {"FFmpeg's filters": "FFmpeg, whole process", "decoding alone": "decoding"}
    rates = {name: frames / (seconds[key] - start) for name, key in peers.items() if key in seconds}
    rows = [["gpuqa", f"{ours:.0f}", "", f"{seconds['gpuqa, whole process']:.2f}"]]
    rows += [
        [name, f"{rate:.0f}", f"{ours / rate:.2f}", f"{seconds[peers[name]]:.2f}"]
        for name, rate in rates.items()
    ]
    print_table([f"{title}, {frames} frames", "steady frames/s", "gpuqa is x", "whole process, s"], rows)
    print(flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="real 1080p video; it is looped")
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--crf", type=int, default=28, help="of the H.264 encode")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--device", default="auto")
    given = parser.parse_args()
    print(f"{METRICS} on all planes; {core_count()} cores of {processor_name()}; device {given.device}\n")

    with tempfile.TemporaryDirectory() as name:
        hd = Footage(given.clip, Path(name), "1920x1080", "yuv420p", most_frames=120, crf=given.crf)
        ref, frames = hd.looped(hd.original, given.frames), hd.length(given.frames)
        plain = time_pair(ref, hd.looped(hd.decoded, frames), given.device, given.rounds)
        report("1080p Y4M against Y4M", plain, frames)
        report(
            "1080p H.264 against Y4M",
            time_pair(ref, hd.looped(hd.encoded, frames), given.device, given.rounds),
            frames,
        )
        hd.remove()

        # An eighth of the frames has the same number of bytes.
        uhd = Footage(given.clip, Path(name), "3840x2160", "yuv420p10le", most_frames=8, crf=given.crf)
        few = uhd.length(frames // 8)
        deep = time_pair(
            uhd.looped(uhd.original, few), uhd.looped(uhd.decoded, few), given.device, given.rounds
        )
        report("2160p 10-bit Y4M against Y4M", deep, few)
    print(f"2160p at 10 bits: {4 * few / deep['gpuqa'] / (frames / plain['gpuqa']):.0%} of 1080p's samples/s")
    starts = median_seconds({"help": lambda: measure(*GPUQA, "--help").seconds}, given.rounds)
    print(f"gpuqa --help: {starts['help']:.2f} s")


if __name__ == "__main__":
    main()
