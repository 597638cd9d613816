"""Timing whole `gpuqa compare` processes."""

import json
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from . import clips, judging
from .needs import usable_metrics
from .plan import JOBS, LONG_Y4M, Job
from .step import NO_TIME, OK, Row, Settings, skipped, verdict

_LEAST_RUNS, _MOST_RUNS = 2, 3
_SECONDS_FOR_RUNS = 15  # The last run is made only if all of them then take less than this.


def time_command(settings: Settings, name: str, way: str) -> Iterator[Row]:
    """`way` is "cpu", "device" or "nvdec". The last two must also give the scores that the first left."""
    job, device, nvdec = JOBS[name], "cpu" if way == "cpu" else settings.device, way == "nvdec"
    metrics, left_out = usable_metrics(job.metrics)
    yield from left_out
    if not metrics:
        return
    on_cpu = settings.path(f"{name}.json")

    def run(inputs: list[str], frames: int) -> tuple[judging.Document, float, str | None]:
        found, seconds = judging.run_compare(
            [*inputs, *job.flags, *judging.flags(device, metrics, frames, nvdec)]
        )
        return found, seconds, judging.fallback(found, device, nvdec) or _difference(found, on_cpu)

    frames = min(job.frames[way], settings.most_frames)
    warm_up = max(2, frames // 4)
    with inputs_of(settings, job, warm_up) as inputs:
        found, seconds, fault = run(inputs, warm_up)
    if not fault and time.monotonic() + 1.1 * seconds > settings.deadline:  # A slow machine is not a fault.
        yield skipped(NO_TIME)
        return
    # Start-up counts here as if it were work on frames, so the runs end with time to spare.
    affordable = warm_up / seconds * 0.9 * (settings.deadline - time.monotonic()) / _LEAST_RUNS
    frames = max(warm_up, int(min(frames, affordable)))
    times: list[float] = []
    with inputs_of(settings, job, frames) as inputs:
        while not fault and _wants_another(times, settings.deadline):
            found, seconds, fault = run(inputs, frames)
            times.append(seconds)
    if fault:
        yield verdict(fault)
        return
    if way == "cpu":
        on_cpu.write_text(json.dumps(found))
    frames, seconds = found["results"][0]["frames"], statistics.median(times)
    yield {
        "status": OK,
        "job": name,
        "way": way,
        "metrics": metrics,
        "frames": frames,
        "seconds": seconds,
        "frames_per_second": frames / seconds,
        "runs": [frames / each for each in times],
        "notes": list(dict.fromkeys(note for result in found["results"] for note in result["notes"])),
    }


@contextmanager
def inputs_of(settings: Settings, job: Job, frames: int) -> Iterator[list[str]]:
    """Encodes get just that length, since `compare` reads to the end of one to find its bitrate."""
    if LONG_Y4M in job.clips:
        yield [*job.clips, "--offset", str(settings.turn), "--start", str(settings.turn), "--shortest"]
    elif frames <= settings.turn:
        yield list(job.clips)
    else:
        with tempfile.TemporaryDirectory(dir=settings.folder) as folder:
            for name in job.clips:
                clips.loop(settings.path(name), Path(folder, name), -(-frames // settings.turn))
            yield [str(Path(folder, name).relative_to(settings.folder)) for name in job.clips]


def _wants_another(times: list[float], deadline: float) -> bool:
    if not times:
        return True
    if len(times) >= _MOST_RUNS or time.monotonic() + 1.1 * max(times) > deadline:
        return False
    return len(times) < _LEAST_RUNS or sum(times) + max(times) < _SECONDS_FOR_RUNS


def _difference(found: judging.Document, on_cpu: Path) -> str | None:
    """The two runs differ in length, and the last frame of a run may have no neighbour for VMAF's motion."""
    if not on_cpu.exists():
        return None
    expected = json.loads(on_cpu.read_text())
    return judging.difference(
        found, expected, min(each["results"][0]["frames"] for each in (found, expected)) - 1
    )
