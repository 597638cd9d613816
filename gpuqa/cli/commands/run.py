"""`gpuqa run`."""

import importlib
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import click

from gpuqa.cli import options
from gpuqa.cli.console import print_notes
from gpuqa.cli.progress import Progress, progress_display
from gpuqa.core import REPORT, GpuqaError


@click.argument("experiment", type=options.PATH, metavar="EXPERIMENT.toml", help="What to encode, and how.")
@click.argument(
    "clips",
    nargs=-1,
    type=options.PATH,
    metavar="[CLIP]...",
    help="Videos to use instead of the file's, with its first sequence's keys.",
)
@options.out_folder("Where results go. Run again to resume.", required=False)
@options.together(options.jobs, options.scheduler)
@click.option("--dry-run", is_flag=True, help="Only count the encodes and estimate their time.")
@click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a key, as in sequences.frames=60. May be repeated.",
)
@click.option("--retime", is_flag=True, help="Measure the encoding times again.")
@click.option(
    "--scratch",
    type=options.PATH,
    metavar="DIR",
    help="For temporary raw clips and streams. Default: inside --out.",
)
@options.together(options.device, options.backend, options.overwrite)
def command(
    experiment: Path, clips: Sequence[Path], out: Path | None, jobs: int | None, scheduler: str | None,
    dry_run: bool, changes: Sequence[str], retime: bool, scratch: Path | None, device: str, backend: str,
) -> None:  # fmt: skip
    """Encode clips with several codecs, score every encode, and report where each codec is weak."""
    from gpuqa.cli import run_output
    from gpuqa.experiment import SCRATCH_NAME, executor_for, hold_run_folder, load_experiment

    if out is None and not dry_run:
        raise GpuqaError("a run needs a folder for its results; give --out DIR")
    checked = load_experiment(experiment, clips, changes)
    folder = scratch or (out / SCRATCH_NAME if out and not dry_run else None)
    folder = folder if scheduler is None else scratch
    workers = partial(executor_for, checked.config, backend, device, scheduler, jobs, folder)
    if out is None or dry_run:
        with workers() as executor:
            from gpuqa.experiment import preview_experiment

            preview = preview_experiment(checked, out, executor=executor, backend=backend, retime=retime)
        run_output.print_preview(preview)
        return
    _check_result_files(out)
    with hold_run_folder(out):
        with workers() as executor, _showing_progress() as progress:
            from gpuqa.experiment import run_experiment

            outcome = run_experiment(
                checked, out, executor=executor, backend=backend, retime=retime, progress=progress
            )
        too_slow = _write_results(out)
    run_output.print_outcome(outcome, out)
    if outcome.failures or too_slow:
        raise SystemExit(1)


@contextmanager
def _showing_progress() -> Iterator[Callable[[Progress], None]]:
    loading = threading.Thread(target=_load_the_report, name="gpuqa-imports")
    with progress_display("encodes") as show:

        def progress(state: Progress) -> None:
            if not loading.ident:  # Any sooner, it would hold up the planning that the workers wait for.
                loading.start()
            show(state)

        yield progress
    if loading.ident:
        loading.join()


def _check_result_files(out: Path) -> None:
    from gpuqa.core import check_outputs
    from gpuqa.experiment import table_outputs

    check_outputs([(out / "report.html", REPORT), *table_outputs(out)])


def _load_the_report() -> None:
    """Beside the encodes. Afterwards it would take seconds in which all other cores stand idle."""
    from gpuqa.report import load_templates

    for name in ("scipy.interpolate", "gpuqa.report.run.page"):
        importlib.import_module(name)
    load_templates()


def _write_results(out: Path) -> bool:
    """Whether a codec failed a least-speed rule."""
    from gpuqa.cli.commands.report import print_results
    from gpuqa.experiment.results import analyse_run, write_tables
    from gpuqa.report.run import write_run_report

    results = analyse_run(out)
    write_tables(results, out)
    write_run_report([results], out / "report.html")
    print_notes(results.info.notes)
    print_results(results)
    return results.too_slow
