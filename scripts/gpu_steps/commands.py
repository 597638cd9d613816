"""Timing whole `gpuqa compare` processes."""

import json
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from . import judging
from .needs import usable_metrics
from .plan import JOBS, LONG_Y4M
from .step import OK, Row, Settings, verdict

_LEAST_RUNS, _MOST_RUNS = 2, 3
_SECONDS_FOR_RUNS = 15  # The last run is made only if all of them then take less than this.


def time_command(settings: Settings, name: str, way: str) -> Iterator[Row]:
    """`way` is "cpu", "device" or "nvdec". The last two must also give the scores that the first left."""
    job, device, nvdec = JOBS[name], "cpu" if way == "cpu" else settings.device, way == "nvdec"
    metrics, left_out = usable_metrics(job.metrics)
    yield from left_out
    if not metrics:
        return
    shift = ["--offset", str(settings.turn), "--start", str(settings.turn)] * (LONG_Y4M in job.clips)
    on_cpu = settings.path(f"{name}.json")

    def run(frames: int) -> tuple[judging.Document, float, str | None]:
        words = [*job.clips, *shift, "--shortest", *judging.flags(device, metrics, frames, nvdec)]
        found, seconds = judging.run_compare(words)
        return found, seconds, judging.fallback(found, device, nvdec) or _difference(found, on_cpu)

    frames = min(job.frames[way], settings.most_frames)
    warm_up = max(2, frames // 4)
    found, seconds, fault = run(warm_up)
    # Start-up counts here as if it were work on frames, so the runs are sure to end in time.
    frames = max(
        warm_up, int(min(frames, warm_up * (settings.deadline - time.monotonic()) / _LEAST_RUNS / seconds))
    )
    times: list[float] = []
    while not fault and _wants_another(times, settings.deadline):
        found, seconds, fault = run(frames)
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
