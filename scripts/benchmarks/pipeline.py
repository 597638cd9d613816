"""Time `gpuqa compare` against FFmpeg's psnr and ssim filters, and time its start-up."""

import argparse
import re
import sys
import tempfile
from functools import partial
from pathlib import Path

from footage import FFMPEG, GPUQA, Footage, Word, command_seconds, ffmpeg_filters, measure
from timing import mean_seconds, print_table, seconds_of

import gpuqa

METRICS = "psnr,ssim_ffmpeg"
IMPORTS = "import numpy, av, click, llvmlite.binding"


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


def command(ref: Path, dist: Path, device: str) -> list[Word]:
    return [*GPUQA, "compare", ref, dist, "-m", METRICS, "--device", device]


def pair_row(title: str, ref: Path, dist: Path, frames: int, device: str, rounds: int) -> list[str]:
    check_agreement(ref, dist, device)
    one_frame: list[Word] = [*FFMPEG, "-i", dist, "-i", ref, "-frames:v", 1, "-f", "null", "-"]
    jobs = {
        "ours": lambda: measure(*command(ref, dist, device)).seconds,
        "theirs": lambda: ffmpeg_filters(ref, dist).seconds,
        "our call": lambda: seconds_of(lambda: gpuqa.compare(ref, dist, METRICS, device=device)),
        "their start": lambda: measure(*one_frame).seconds,
    }
    ours, theirs, our_call, their_start = mean_seconds(jobs, rounds).values()
    whole = f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.2f}x"
    return [
        title,
        str(frames),
        *whole,
        f"{frames / our_call:.0f}",
        f"{(theirs - their_start) / our_call:.2f}x",
    ]


def start_up_rows(hd: Footage, device: str, rounds: int) -> list[list[str]]:
    commands: dict[str, list[Word]] = {
        f"`{IMPORTS}`": [sys.executable, "-c", IMPORTS],
        "`compare` on one frame of Y4M": [*command(hd.original, hd.decoded, device), "--frames", 1],
        "`compare` on one frame of H.264": [*command(hd.original, hd.encoded, device), "--frames", 1],
        "`gpuqa --help`": [*GPUQA, "--help"],
    }
    jobs = {name: partial(command_seconds, *each) for name, each in commands.items()}
    seconds = mean_seconds(jobs, rounds)
    return [
        [name, f"{each:.2f} s", f"{each / seconds[f'`{IMPORTS}`']:.2f}"] for name, each in seconds.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="real 1080p video; it is looped")
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--crf", type=int, default=28, help="of the H.264 encode")
    parser.add_argument("--rounds", type=int, default=21)
    parser.add_argument("--device", default="auto")
    given = parser.parse_args()
    how = given.device, given.rounds

    with tempfile.TemporaryDirectory() as name:
        hd = Footage(given.clip, Path(name), "1920x1080", "yuv420p", most_frames=50, crf=given.crf)
        ref, frames = hd.looped(hd.original, given.frames), hd.length(given.frames)
        rows = [
            pair_row(f"1080p {kind}", ref, hd.looped(dist, frames), frames, *how)
            for kind, dist in (("Y4M", hd.decoded), ("H.264", hd.encoded))
        ]
        starts = start_up_rows(hd, *how)
        hd.remove()

        # An eighth of the frames has the same number of bytes.
        uhd = Footage(given.clip, Path(name), "3840x2160", "yuv420p10le", most_frames=8, crf=given.crf)
        few = uhd.length(frames // 8)
        ref, dist = (uhd.looped(each, few) for each in (uhd.original, uhd.decoded))
        rows.append(pair_row("2160p 10-bit Y4M", ref, dist, few, *how))
    header = "Distorted file", "Frames", "gpuqa", "FFmpeg", "Speed-up", "Steady frames/s", "Steady speed-up"
    print_table(header, rows)
    print_table(["Start-up", "Time", "Over the imports' time"], starts)


if __name__ == "__main__":
    main()
