"""Time whole VMAF commands at 1080p against FFmpeg's libvmaf with as many threads, and time each stage.

Needs about 2 GB of scratch space for every 600 frames.
"""

import argparse
import json
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from footage import FFMPEG, GPUQA, Footage, measure
from gpuqa_kernels.frames import Frames
from timing import print_table, race

from gpuqa.core.machine import core_count
from gpuqa.devices.choice import resolve_device
from gpuqa.metrics.interface import Setup
from gpuqa.metrics.runtime.plan import plan_metrics
from gpuqa.operations.choice import Samples, candidate_backends, choose_kernels
from gpuqa.operations.sums import to_host
from gpuqa.video import FrameBatch, open_video, read_batches

VERSIONS = {"vmaf": "vmaf_v0.6.1", "vmaf_neg": "vmaf_v0.6.1neg", "vmaf_v1": "vmaf_v1.0.16_3d0h"}
RUNS = [("vmaf", 1), ("vmaf", 4), ("vmaf,vmaf_neg", 1), ("vmaf_v1", 1)]
STAGED, STAGE_FRAMES = ("vmaf", "vmaf_v1", "cambi"), 15


def gpuqa_run(ref: Path, dists: list[Path], metrics: str, device: str) -> tuple[float, float]:
    """The seconds, and the first file's mean in the last metric."""
    log = ref.with_name("scores.json")
    seconds = measure(
        *GPUQA, "compare", ref, *dists, "-m", metrics, "--device", device, "--json", log
    ).seconds
    return seconds, json.loads(log.read_text())["results"][0]["summary"][metrics.split(",")[-1]]["mean"]


def ffmpeg_run(ref: Path, dists: list[Path], metrics: str) -> tuple[float, float]:
    """One FFmpeg for each file, which computes all the models at once."""
    models = "|".join(rf"version={VERSIONS[name]}\:name={name}" for name in metrics.split(","))
    by_number = "[0]settb=1,setpts=N[a];[1]settb=1,setpts=N[b];[a][b]"
    graph = f"{by_number}libvmaf=model='{models}':n_threads={core_count()}"
    runs = [measure(*FFMPEG, "-i", dist, "-i", ref, "-lavfi", graph, "-f", "null", "-") for dist in dists]
    return sum(run.seconds for run in runs), float(re.findall(r"VMAF score: (\S+)", runs[0].output)[-1])


def command_rows(footage: Footage, frames: int, rounds: int, device: str) -> Iterator[list[str]]:
    ref, encodes = footage.looped(footage.original, frames), []
    for crf in (28, 23, 33, 38):
        path = footage.encoded.with_stem(f"crf{crf}_")
        measure(*FFMPEG, "-i", footage.original, "-c:v", "libx264", "-preset", "veryfast", "-crf", crf, path)
        encodes.append(footage.looped(path, frames))
    means: dict[str, float] = {}

    def timed(name: str, job: Callable[[], tuple[float, float]]) -> float:
        seconds, means[name] = job()
        return seconds

    for metrics, count in RUNS:
        gpuqa_run(
            footage.original, [footage.encoded], metrics, device
        )  # So that no kernel is left to compile.
        given = ref, encodes[:count], metrics
        own, peer = partial(gpuqa_run, *given, device), partial(ffmpeg_run, *given)
        times = race(partial(timed, "gpuqa", own), partial(timed, "FFmpeg", peer), rounds)
        yield [
            f"`{metrics}`",
            str(count),
            str(footage.length(frames)),
            *times,
            f"{abs(means['gpuqa'] - means['FFmpeg']):.4f}",
        ]


def first_frames(path: Path, device: str) -> FrameBatch:
    with open_video(path) as video:
        return next(read_batches(video, device, batch_size=STAGE_FRAMES + 1))


def stage_times(name: str, ref: FrameBatch, dist: FrameBatch, device: str) -> Iterator[str]:
    """On one thread. The fastest of three turns, since the machine's other work only adds."""
    step = 1 if device == "cpu" else STAGE_FRAMES
    calls = plan_metrics([name], Setup(ref.format), {}).pictures[0].calls
    for choice in choose_kernels(calls, candidate_backends("auto", device), Samples(device, "uint8", 8)):
        state: dict[str, object] = {}
        turns = []
        for _ in range(3):
            start = time.perf_counter()
            for at in range(1, len(ref), step):
                now, before = ref[at : at + step], ref[at - 1 : min(at + step, len(ref)) - 1].planes
                earlier = [Frames(before, before, 255)]
                sums = choice.run(
                    Frames(now.planes, dist[at : at + step].planes, 255, choice.options, 1, earlier, state)
                )
            to_host(sums[0])
            turns.append((time.perf_counter() - start) / (len(ref) - 1))
        yield f"{choice.calls[0].operation.name} {1000 * min(turns):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="real 1080p video; it is looped")
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--device", default="auto")
    parser.add_argument("--only", choices=("stages", "commands"))
    given = parser.parse_args()
    device = str(resolve_device(given.device))
    with tempfile.TemporaryDirectory() as name:
        footage = Footage(given.clip, Path(name), "1920x1080", "yuv420p", most_frames=50, crf=28)
        if given.only != "stages":
            header = [
                "Metrics",
                "Encodes",
                "Frames",
                "gpuqa",
                "FFmpeg",
                "Speed-up",
                "Its range",
                "Means differ by",
            ]
            print_table(header, list(command_rows(footage, given.frames, given.rounds, device)))
        if given.only != "commands":
            ref, dist = (first_frames(path, device) for path in (footage.original, footage.decoded))
            rows = ([f"`{name}`", ", ".join(stage_times(name, ref, dist, device))] for name in STAGED)
            print_table(["Metric", "Milliseconds a frame for each stage, on one thread"], rows)


if __name__ == "__main__":
    main()
