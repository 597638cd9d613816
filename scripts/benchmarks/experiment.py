"""`gpuqa run` against a loop of FFmpeg commands, and whether its memory grows with a sequence's length.

    python scripts/benchmarks/experiment.py foreman_cif.264 [--searches hex,umh]

The work is x264's motion searches under decimation, scored by PSNR and one kind of SSIM.
"""

import argparse
import itertools
import multiprocessing
import os
import signal
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from footage import FFMPEG, GPUQA, Word, measure, peak_bytes
from timing import print_table

from gpuqa.video import count_frames

BITRATES = 100, 200, 400, 700, 1200, 2000, 3000
LEVELS = 0, 1, 2, 4, 8
JOBS = 2
TURN_SECONDS = 1.0
# FFmpeg's way to each of our SSIMs. libvmaf scores luma alone, where we score all planes.
SSIM_FILTERS = {"ssim_ffmpeg": "ssim", "ssim": r"libvmaf=model='':feature='name=float_ssim\:scale=1'"}

Point = tuple[int, str, int]


def ffmpeg(*arguments: Word) -> None:
    measure(*FFMPEG, *arguments)


def x264_params(search: str) -> str:
    return f"cpu-independent=1:me={search}"


def decimate(clip: Path, folder: Path, level: int) -> None:
    keep = f"select='not(mod(n,{level + 1}))',setpts=N/30/TB"
    ffmpeg("-r", 30, "-i", clip, "-vf", keep, "-r", 30, folder / f"{level}.y4m")


def point_by_ffmpeg(folder: Path, ssim: str, point: Point) -> None:
    level, search, bitrate = point
    source, stream = folder / f"{level}.y4m", folder / f"{level}-{search}-{bitrate}.nut"
    options = "-c:v", "libx264", "-threads", 1, "-b:v", f"{bitrate}k", "-x264-params", x264_params(search)
    ffmpeg("-i", source, *options, stream)
    graph = f"[1]split[a][b];[0][a]psnr[scored];[scored][b]{SSIM_FILTERS[ssim]}"
    inputs = "-threads", 1, "-i", stream, "-i", source
    ffmpeg(*inputs, "-filter_complex_threads", 1, "-lavfi", graph, "-f", "null", "-")


def run_ffmpeg(clip: Path, folder: Path, ssim: str, points: list[Point]) -> None:
    with ThreadPoolExecutor(JOBS) as pool:
        list(pool.map(partial(decimate, clip, folder), LEVELS))
        list(pool.map(partial(point_by_ffmpeg, folder, ssim), points))


def gpuqa_command(clip: Path, folder: Path, ssim: str, searches: list[str], *changes: str) -> list[str]:
    codecs = (f'codecs.{me} = {{encoder = "libx264", options.x264-params = "me={me}"}}' for me in searches)
    keys = f'metrics = ["psnr", "{ssim}"]', 'sequences = [{path = "", fps = 30}]', *codecs, *changes
    work = Path(tempfile.mkdtemp(dir=folder))
    (work / "e.toml").write_text("\n".join(keys))
    arguments = "run", work / "e.toml", clip, "--out", work / "out", "--jobs", JOBS
    return [*GPUQA, *map(str, arguments)]


def _lead_a_group(work: Callable[[], object]) -> None:
    os.setpgid(0, 0)
    os.kill(os.getpid(), signal.SIGSTOP)  # Until its first turn.
    work()


def seconds_in_turns(jobs: Mapping[str, Callable[[], object]]) -> dict[str, float]:
    """Each job's time. They get the whole machine in short turns, so that its drift falls on all alike."""
    running, seconds = {}, dict.fromkeys(jobs, 0.0)
    try:
        for name, work in jobs.items():
            process = multiprocessing.get_context("fork").Process(target=_lead_a_group, args=(work,))
            process.start()
            assert process.pid
            os.waitpid(process.pid, os.WUNTRACED)
            running[name] = process.pid, process
        while running:
            # Whichever has had the least time goes next.
            name = min(running, key=seconds.__getitem__)
            (group, process), started = running[name], time.perf_counter()
            os.killpg(group, signal.SIGCONT)
            process.join(TURN_SECONDS)
            seconds[name] += time.perf_counter() - started
            if process.exitcode is None:
                os.killpg(group, signal.SIGSTOP)
                continue
            del running[name]
            if process.exitcode:
                raise SystemExit(f"{name} failed")
    finally:
        for group, _ in running.values():
            os.killpg(group, signal.SIGKILL)
    return seconds


def compare_times(clip: Path, folder: Path, ssim: str, searches: list[str]) -> None:
    points = list(itertools.product(LEVELS, searches, BITRATES))
    keys = f"bitrates = {list(BITRATES)}", f"analyzers.decimation.levels = {list(LEVELS)}"
    command = gpuqa_command(clip, folder, ssim, searches, *keys)
    ours, theirs = seconds_in_turns(
        {"gpuqa": lambda: measure(*command), "FFmpeg": lambda: run_ffmpeg(clip, folder, ssim, points)}
    ).values()
    row = str(len(points)), f"{ours:.0f} s", f"{theirs:.0f} s", f"{theirs / ours:.2f}x"
    print_table(("Encodes", "`gpuqa run`, with its report", "FFmpeg commands", "Speed-up"), [row])


def compare_memory(clip: Path, folder: Path) -> None:
    ffmpeg("-i", clip, once := folder / "once.y4m")
    rows = []
    for repeats in (1, 10):
        ffmpeg("-stream_loop", repeats - 1, "-i", once, source := folder / "long.y4m")
        command = gpuqa_command(
            source, folder, "ssim_ffmpeg", ["hex"], "bitrates = [100]", "analyzers.decimation.levels = [1]"
        )
        rows.append((f"{count_frames(source):,}", f"{peak_bytes(command) / 1e6:.0f} MB"))
    print_table(("Frames in the sequence", "Peak memory of all processes"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--searches", default="dia,hex,umh,esa", help="fewer make a shorter run")
    parser.add_argument("--ssim", choices=SSIM_FILTERS, default="ssim_ffmpeg")
    parser.add_argument("--only", choices=("time", "memory"))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.only != "memory":
            compare_times(arguments.clip, Path(folder), arguments.ssim, arguments.searches.split(","))
        if arguments.only != "time":
            compare_memory(arguments.clip, Path(folder))


if __name__ == "__main__":
    main()
