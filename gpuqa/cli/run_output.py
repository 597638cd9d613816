"""What `gpuqa run` prints of its own: the plan, and the points that failed."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from gpuqa.cli.console import print_line, print_notes, print_table, printable
from gpuqa.cli.progress import duration_text

if TYPE_CHECKING:
    from gpuqa.experiment import FailedPoint, Preview, RunOutcome

_CAUSES_SHOWN = 20
_POINTS_SHOWN = 3


def print_preview(preview: Preview) -> None:
    print_notes(preview.notes)
    info = preview.info
    print_line(printable(f"Codecs: {', '.join(dict.fromkeys(codec.name for codec in info.codecs))}"))
    print_line(printable(f"Reference: {info.reference}"))
    if grid := info.grid:
        print_line(
            printable(f"Grid on {grid.codec}: {len(grid.combinations):,} of {grid.full_size:,} combinations")
        )
    print_line()
    rows = [
        (row.sequence, row.analyzer, f"{row.clips:,}", f"{row.points:,}", f"{row.to_run:,}")
        for row in preview.table.itertuples()
    ]
    print_table(("sequence", "analyzer", "levels", "points", "to run"), rows, text_columns=2)
    print_line(f"\nEncodes: {preview.encodes:,}, of which {preview.encodes - preview.to_run:,} are stored")
    timed = f", of which {preview.timed:,} are timed: three runs each, one at a time" if preview.timed else ""
    kept = f"; {preview.to_rescore:,} have saved streams and only need scoring" if preview.to_rescore else ""
    print_line(f"To run: {preview.to_run:,}{timed}{kept}")
    if preview.stream_bytes:
        print_line(f"Disk: about {bytes_text(preview.stream_bytes)} for the new streams")
    if preview.seconds:
        basis = f"workers: {preview.workers}; sample encodes: {preview.samples}"
        print_line(f"Time: about {duration_text(preview.seconds)} ({basis})")
    elif preview.to_run:
        print_line("Time: unknown, since no sample was encoded")


def print_outcome(outcome: RunOutcome, out: Path) -> None:
    by_cause: dict[tuple[str, str], list[FailedPoint]] = {}
    for point in outcome.failures:
        by_cause.setdefault((point.codec, point.error), []).append(point)
    for (codec, error), points in list(by_cause.items())[:_CAUSES_SHOWN]:
        places = [_place(point) for point in points[:_POINTS_SHOWN]]
        more = f" and {len(points) - len(places):,} more" if len(points) > len(places) else ""
        print_notes([f"{codec} on {', '.join(places)}{more}: {error}"], "failed")
    counts = f"{outcome.measured:,} encodes made, {outcome.reused:,} reused"
    counts += f", {outcome.rescored:,} scored from kept streams" if outcome.rescored else ""
    if outcome.failures:
        counts += f", {len(outcome.failures):,} failed (points.csv lists them; a rerun tries them again)"
    print_notes([f"{counts}; see {out / 'report.html'}"], "done")


def _place(point: FailedPoint) -> str:
    modified = f" under {point.analyzer} {point.level}" if point.level else ""
    size = f" in {point.size}" if point.size else ""
    return f"{point.sequence}{modified}{size} at {point.rate:g}"


def bytes_text(count: float) -> str:
    return tqdm.format_sizeof(count, "B")
