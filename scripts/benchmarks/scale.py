"""Planning, storing and analysing a million points, and a tenth of that.

    python scripts/benchmarks/scale.py

The points are simulated: everything but the workers is the real thing. Each size runs in a new process.
"""

import io
import itertools
import math
import resource
import tempfile
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from timing import print_table

from gpuqa.experiment import load_experiment, run_experiment
from gpuqa.experiment.results import analyse_run, write_tables
from gpuqa.jobs.executor import AnyTask, Executor, Results
from gpuqa.modify import synthesize
from gpuqa.points.records import Measurement, Still, StoredScores, Structure
from gpuqa.points.tasks import PointTask
from gpuqa.report.run import write_run_report
from gpuqa.video import VideoFormat, write_video

GRID = Path(__file__).resolve().parents[1] / "experiments" / "x264_grid.toml"
# 2,161 codecs at 7 bitrates on 2 sequences of 34 clips each.
CHANGES = (
    "bitrates=[100, 200, 400, 700, 1200, 2000, 3000]",
    f"analyzers.decimation.levels={list(range(1, 9))}",
    f"analyzers.noise_frames.levels={list(range(1, 15))}",
    f"analyzers.noise_blocks.levels={list(range(1, 12))}",
)
FRAMES = 300
POINTS_FINISHING_TOGETHER = 200  # As when a large cluster outruns one transaction for each.


class SimulatedWorkers(Executor):
    workers = POINTS_FINISHING_TOGETHER

    def __init__(self) -> None:
        self.first_point_at = math.inf
        self._noise = itertools.cycle(np.random.default_rng(0).normal(0, 0.02, 10007).tolist())
        self._ones = [np.ones((2, count)) for count in range(16)]
        self._structure = Structure.of(("I" + "BBP" * 33) * 3)
        Image.new("RGB", (96, 64)).save(picture := io.BytesIO(), "PNG")
        self._still = Still(0, "psnr_y", 30.0, 0, 0, picture.getvalue(), picture.getvalue())

    def run(self, tasks: Iterable[AnyTask], *, alone: bool = False) -> Results[AnyTask]:
        waiting = iter(tasks)
        while batch := list(itertools.islice(waiting, self.workers)):
            if isinstance(batch[0], PointTask):
                self.first_point_at = min(self.first_point_at, time.perf_counter())
            yield [(task, self._result(task)) for task in batch]

    def _result(self, task: Any) -> Measurement | None:
        if not isinstance(task, PointTask):
            return None
        quality = 10 + 4 * math.log(task.rate / (1 + 0.05 * task.clip.level)) + next(self._noise)
        scores = []
        for columns in task.scoring.columns.values():
            per_frame = np.full((len(columns), FRAMES), quality, "<f4") if task.keep_frames else None
            scores.append(StoredScores(self._ones[len(columns)] * quality, per_frame))
        still = self._still if task.keep_still else None
        return Measurement(task.rate, FRAMES, 1.0, 1, {"name": "simulated"}, self._structure, scores, still)

    def close(self) -> None:
        pass


def measure(combinations: int) -> list[str]:
    with tempfile.TemporaryDirectory() as name:
        clips, out = [Path(name) / f"{seed}.y4m" for seed in (1, 2)], Path(name) / "out"
        for seed, clip in enumerate(clips):
            write_video(clip, synthesize(VideoFormat(96, 64), 1, frames=FRAMES, seed=seed), 30)
        workers, started = SimulatedWorkers(), time.perf_counter()
        experiment = load_experiment(GRID, clips, [*CHANGES, f"grid.fraction={combinations}"])
        points = run_experiment(experiment, out, executor=workers).measured
        marks = [started, workers.first_point_at, time.perf_counter()]
        results = analyse_run(out)
        marks.append(time.perf_counter())
        write_tables(results, out)
        write_run_report([results], out / "report.html")
        marks.append(time.perf_counter())
        del results
        assert run_experiment(experiment, out, executor=workers).reused == points
        seconds = [*np.diff(marks), marks[-1] - started, time.perf_counter() - marks[-1]]
        sizes = (
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024,
            (out / "results.sqlite").stat().st_size,
        )
    return [
        f"{points:,}",
        *(f"{each:.1f} s" for each in seconds),
        *(f"{each / 1e6:,.0f} MB" for each in sizes),
    ]


def main() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = list(pool.map(measure, (216, 2160)))
    steps = "Plan", "Store", "Analyse", "CSV files and report", "In all", "Rerun"
    print_table(["Points", *steps, "Peak memory", "`results.sqlite`"], rows)


if __name__ == "__main__":
    main()
