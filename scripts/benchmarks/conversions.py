"""Time whole commands whose two videos differ in size, depth or chroma, against FFmpeg.

Needs about 2 GB of scratch space.
"""

import argparse
import itertools
import json
import re
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from footage import FFMPEG, GPUQA, Footage, measure
from timing import print_table, race

from gpuqa.core import core_count

H264 = "-c:v libx264 -preset veryfast -crf 26"


class Job(NamedTuple):
    """FFmpeg's `filters` bring the distorted video to the format in which gpuqa compares the two."""

    title: str
    metric: str
    encoding: str
    filters: str
    reference_encoding: str = ""
    reference_filters: str = "null"


JOBS = (
    Job("PSNR of a 720p H.264 rung", "psnr", f"-s 1280x720 {H264}", "scale=1920:1080:flags=bicubic"),
    Job("PSNR of a 540p H.264 rung", "psnr", f"-s 960x540 {H264}", "scale=1920:1080:flags=bicubic"),
    Job(
        "PSNR of 10-bit AV1 against an 8-bit source",
        "psnr",
        "-pix_fmt yuv420p10le -c:v libaom-av1 -usage realtime -cpu-used 8 -crf 32",
        "null",
        reference_filters="format=yuv420p10le",
    ),
    Job(
        "VMAF of H.264 against ProRes 4:2:2",
        "vmaf",
        H264,
        "format=yuv422p10le",
        reference_encoding="-pix_fmt yuv422p10le -c:v prores -profile:v 2",
    ),
)


def gpuqa_run(job: Job, ref: Path, dist: Path, device: str) -> tuple[float, float]:
    """The seconds, and the score of luma."""
    log = dist.with_name("scores.json")
    seconds = measure(
        *GPUQA, "compare", ref, dist, "-m", job.metric, "--device", device, "--json", log
    ).seconds
    summary = json.loads(log.read_text())["results"][0]["summary"]
    return seconds, summary["psnr_y"]["global"] if job.metric == "psnr" else summary["vmaf"]["mean"]


def ffmpeg_run(job: Job, ref: Path, dist: Path) -> tuple[float, float]:
    metric = "psnr" if job.metric == "psnr" else f"libvmaf=n_threads={core_count()}"
    by_number = "settb=1,setpts=N"
    graph = f"[0]{job.filters},{by_number}[a];[1]{job.reference_filters},{by_number}[b];[a][b]{metric}"
    run = measure(*FFMPEG, "-i", dist, "-i", ref, "-lavfi", graph, "-f", "null", "-")
    return run.seconds, float(re.findall(r"(?:PSNR y:|VMAF score: )(\S+)", run.output)[-1])


def rows(footage: Footage, frames: int, rounds: int, device: str) -> Iterator[list[str]]:
    source = footage.looped(footage.original, frames)

    def made(name: str, encoding: str) -> Path:
        path = footage.encoded.with_name(name)
        measure(*FFMPEG, "-i", footage.original, *encoding.split(), path)
        return footage.looped(path, frames)

    def row(number: int, job: Job) -> list[str]:
        ref = made(f"ref{number}_.mov", job.reference_encoding) if job.reference_encoding else source
        dist = made(f"dist{number}_.mp4", job.encoding)
        own, peer = partial(gpuqa_run, job, ref, dist, device), partial(ffmpeg_run, job, ref, dist)
        difference = abs(own()[1] - peer()[1])  # This also leaves no kernel to compile.
        return [job.title, *race(lambda: own()[0], lambda: peer()[0], rounds), f"{difference:.4f}"]

    return itertools.starmap(row, enumerate(JOBS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="real 1080p video; it is looped")
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--device", default="auto")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        footage = Footage(given.clip, Path(name), "1920x1080", "yuv420p", most_frames=given.frames, crf=28)
        header = "Job", "gpuqa", "FFmpeg", "Speed-up", "Its range", "Scores differ by"
        print_table(header, list(rows(footage, given.frames, given.rounds, given.device)))


if __name__ == "__main__":
    main()
