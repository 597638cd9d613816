"""What `gpuqa run` prints of its own: the plan, progress, and the points that failed."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from gpuqa.cli.console import print_notes, print_table, printable

if TYPE_CHECKING:
    from gpuqa.experiment.preview import Preview
    from gpuqa.experiment.runner import FailedPoint, Progress, RunOutcome

_SECONDS_BETWEEN_LOG_LINES = 30
_CAUSES_SHOWN = 20
_POINTS_SHOWN = 3


def duration_text(seconds: float) -> str:
    for unit, length, least in (("days", 86400, 2), ("hours", 3600, 1.5), ("minutes", 60, 1.5)):
        if seconds >= least * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"


@contextmanager
def progress_display() -> Iterator[Callable[[Progress], None]]:
    """A bar on a terminal; elsewhere, as in a batch job's log, a line now and then."""
    bars: list[tqdm] = []
    logged = time.monotonic()

    def show(progress: Progress) -> None:
        nonlocal logged
        state = f"{progress.done:,} of {progress.total:,} encodes"
        state += f", {progress.failed:,} failed" if progress.failed else ""
        state += (
            "" if progress.seconds_left is None else f", about {duration_text(progress.seconds_left)} left"
        )
        if sys.stderr.isatty():
            if not bars:
                layout = "{percentage:3.0f}%|{bar}| {desc}"
                bars.append(
                    tqdm(total=progress.total, desc=state, bar_format=layout, leave=False, miniters=1)
                )
            bars[0].set_description_str(state, refresh=False)
            bars[0].update(progress.done - bars[0].n)
        elif time.monotonic() - logged >= _SECONDS_BETWEEN_LOG_LINES:
            logged = time.monotonic()
            print_notes([state], "progress")

    try:
        yield show
    finally:
        for bar in bars:
            bar.close()


def print_preview(preview: Preview) -> None:
    print_notes(preview.notes)
    info = preview.info
    print(printable(f"Codecs: {', '.join(dict.fromkeys(codec.name for codec in info.codecs))}"))
    print(printable(f"Reference: {info.reference}"))
    if grid := info.grid:
        print(
            printable(f"Grid on {grid.codec}: {len(grid.combinations):,} of {grid.full_size:,} combinations")
        )
    print()
    rows = [
        (row.sequence, row.analyzer, f"{row.clips:,}", f"{row.points:,}", f"{row.to_run:,}")
        for row in preview.table.itertuples()
    ]
    print_table(("sequence", "analyzer", "levels", "points", "to run"), rows, text_columns=2)
    print(f"\nEncodes: {preview.encodes:,}, of which {preview.encodes - preview.to_run:,} are stored")
    timed = f", of which {preview.timed:,} are timed: three runs each, one at a time" if preview.timed else ""
    print(f"To run: {preview.to_run:,}{timed}")
    if preview.seconds:
        basis = f"workers: {preview.workers}; sample encodes: {preview.samples}"
        print(f"Time: about {duration_text(preview.seconds)} ({basis})")
    elif preview.to_run:
        print("Time: unknown, since no sample was encoded")


def print_outcome(outcome: RunOutcome, out: Path) -> None:
    by_cause: dict[tuple[str, str], list[FailedPoint]] = {}
    for point in outcome.failures:
        by_cause.setdefault((point.codec, point.error), []).append(point)
    for (codec, error), points in list(by_cause.items())[:_CAUSES_SHOWN]:
        places = [_place(point) for point in points[:_POINTS_SHOWN]]
        more = f" and {len(points) - len(places):,} more" if len(points) > len(places) else ""
        print_notes([f"{codec} on {', '.join(places)}{more}: {error}"], "failed")
    counts = f"{outcome.measured:,} encodes made, {outcome.reused:,} reused"
    if outcome.failures:
        counts += f", {len(outcome.failures):,} failed (points.csv lists them; a rerun tries them again)"
    print_notes([f"{counts}; see {out / 'report.html'}"], "done")


def _place(point: FailedPoint) -> str:
    modified = f" under {point.analyzer} {point.level}" if point.level else ""
    return f"{point.sequence}{modified} at {point.rate:g}"
