"""`gpuqa batch`."""

import shlex
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gpuqa.cli import options
from gpuqa.cli.console import print_line, print_notes, print_table
from gpuqa.cli.scoring_flags import scoring_flags, scoring_keywords, thresholds
from gpuqa.core import counted

if TYPE_CHECKING:
    from gpuqa.batching import Batch

_WORST_SHOWN, _NOTES_SHOWN = 10, 10


@click.argument(
    "pairs",
    type=options.PATH,
    metavar="PAIRS.csv|REF_DIR",
    help="A table with reference and distorted, or a folder. For cambi, one folder is enough.",
)
@click.argument(
    "distorted",
    type=options.PATH,
    required=False,
    metavar="[DIST_DIR]",
    help="Distorted files, matched to REF_DIR by name.",
)
@options.out_folder("Where results go. Run again to resume.")
@options.together(options.jobs, options.scheduler, scoring_flags, options.pairing(), options.overwrite)
def command(
    pairs: Path, distorted: Path | None, out: Path, jobs: int | None, scheduler: str | None, **given: Any
) -> None:
    """Score many pairs of videos, on all cores and GPUs."""
    if scheduler is None:
        from gpuqa.batching import worker_modules
        from gpuqa.jobs import start_fork_server

        start_fork_server(worker_modules(given["device"]))  # It imports while this process does.
    from gpuqa.batching import batch
    from gpuqa.cli.progress import progress_display

    limits, keywords = thresholds(given), scoring_keywords(given)
    with progress_display("pairs") as show:
        started = time.monotonic()

        def progress(done: int, total: int) -> None:
            if not done:
                from gpuqa.report import load_templates

                load_templates()
            show((done, total, 0, (time.monotonic() - started) * (total - done) / done if done else None))

        found = batch(
            pairs, distorted, out=out, jobs=jobs, scheduler=scheduler, progress=progress, **keywords
        )
    from gpuqa.report import write_batch_report

    scored = [result for result in found.results if not result.error]
    failed = list(
        filter(
            None, (limit.failure(result.distorted, result.summary) for result in scored for limit in limits)
        )
    )
    failed += [f"{path}: has no distorted file to check" for path in found.unencoded if limits]
    typed = shlex.join(["gpuqa", *sys.argv[1:]]) if sys.argv[1:2] == ["batch"] else ""
    write_batch_report(found, out / "report.html", failed, typed)
    _print_results(found, out)
    print_notes(failed, "failed")
    raise SystemExit(1 if failed or found.failures else 0)


def _print_results(found: "Batch", out: Path) -> None:
    from gpuqa.metrics import main_columns
    from gpuqa.report import pair_score_text, worst_first

    notes = list(dict.fromkeys(note for result in found.results for note in result.notes))
    more = [f"{len(notes) - _NOTES_SHOWN:,} more are in summary.csv"] * (len(notes) > _NOTES_SHOWN)
    print_notes([*found.notes, *notes[:_NOTES_SHOWN], *more])
    print_notes(found.unpaired, "no partner")
    print_notes(dict.fromkeys(failure.error for failure in found.failures), "error")
    if columns := main_columns(found.columns):
        rows = (
            [
                result.distorted,
                *(pair_score_text(result, column) for column in columns),
            ]
            for result in worst_first(found, columns[0])[:_WORST_SHOWN]
        )
        print_table([f"worst by {columns[0].name}", *(column.name for column in columns)], rows)
        print_line()
    failed = len(found.failures)
    counts = (
        f"{len(found.results) - found.reused - failed:,} scored, {found.reused:,} reused, {failed:,} failed"
    )
    print_line(f"{counted(len(found.results), 'pair')}: {counts}; see summary.csv and report.html in {out}")
