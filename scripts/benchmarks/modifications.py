"""Time each modification against our own psnr, on the same 1080p frames held on the device."""

import argparse
import statistics
import time
from collections.abc import Callable, Iterable
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import torch
from timing import print_table

from gpuqa.devices.choice import resolve_device
from gpuqa.modify import modify, synthesize
from gpuqa.scoring import score_batches
from gpuqa.video import FrameBatch, VideoFormat, default_batch_size, open_video, read_batches

FORMAT = VideoFormat(1920, 1080)
DISTINCT_FRAMES = 48  # More than a cache holds.
# The costliest default level of each; then levels far past the defaults.
CASES = [("decimation", 1), ("noise_frames", 14), ("noise_inserts", 12), ("noise_blocks", 14), ("motion", 3)]
EXTREMES = [("noise_inserts", 1), ("motion", 15)]


def frames_made(batches: Iterable[FrameBatch]) -> int:
    return sum(map(len, batches))


def rate(job: Callable[[], int], device: torch.device) -> float:
    start = time.perf_counter()
    frames = job()
    if device.type != "cpu":
        torch.accelerator.synchronize(device)
    return frames / (time.perf_counter() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--device", default="auto")
    arguments = parser.parse_args()
    device = resolve_device(arguments.device)
    with open_video(arguments.clip) as video:
        distinct = list(read_batches(video, device, frames=DISTINCT_FRAMES, format=FORMAT))
    whole = [batch for batch in distinct if len(batch) == len(distinct[0])]
    count = -(-arguments.frames // len(whole[0]))
    source, other = (list(islice(cycle(whole), start, start + count)) for start in (0, len(whole) // 2))
    frames, batch_size = frames_made(source), default_batch_size(FORMAT, device)

    def modified(analyzer: str, level: int) -> int:
        if analyzer == "motion":
            return frames_made(synthesize(FORMAT, level, frames=frames, device=device, batch_size=batch_size))
        return frames_made(modify(source, analyzer, level, frame_count=frames))

    jobs: dict[str, Callable[[], int]] = {
        "psnr": lambda: len(score_batches(source, other, ["psnr"])["psnr_y"])
    }
    jobs |= {f"`{name}` {level}": partial(modified, name, level) for name, level in CASES + EXTREMES}
    jobs["psnr"]()  # Loads the kernel.
    rounds = [{name: rate(job, device) for name, job in jobs.items()} for _ in range(arguments.rounds)]
    rates = {name: statistics.median(each[name] for each in rounds) for name in jobs}
    psnr = rates.pop("psnr")
    rows = ([name, f"{value:,.0f}", f"{value / psnr:.2f}x"] for name, value in rates.items())
    print_table(["Modification and level", "Frames/s made", "Against `psnr`"], rows)


if __name__ == "__main__":
    main()
