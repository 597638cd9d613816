"""The time and the memory of `compare` in segments, by the length of the video and the number of workers."""

import argparse
import tempfile
import time
from pathlib import Path

from footage import GPUQA, Footage, Word, measure, peak_bytes
from timing import print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="real 1080p video; it is looped")
    parser.add_argument(
        "--frames", type=int, default=5000, help="of the long video; the short one has a fifth"
    )
    parser.add_argument("--jobs", type=int, nargs="+", default=[1, 2, 4])
    parser.add_argument("--device", default="auto")
    given, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as name:
        footage = Footage(given.clip, Path(name), "1920x1080", "yuv420p", most_frames=50, crf=38)
        for frames in (given.frames // 5, given.frames):
            video, cells = footage.looped(footage.encoded, frames), []
            command: list[Word] = [*GPUQA, "compare", video, video, "-m", "psnr", "--device", given.device]
            measure(*command, "--frames", 2)  # Compiling has its own peak.
            for jobs in given.jobs:
                start = time.perf_counter()
                megabytes = peak_bytes([*command, "--jobs", jobs]) / 1e6
                cells.append(f"{megabytes:.0f} MB, {time.perf_counter() - start:.1f} s")
            rows.append([f"{footage.length(frames):,}", *cells])
    print_table(["Frames", *(f"`--jobs {jobs}`" for jobs in given.jobs)], rows)


if __name__ == "__main__":
    main()
