"""`gpuqa report`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gpuqa.cli import options
from gpuqa.cli.console import print_line, print_notes, printable
from gpuqa.cli.table_commands import print_tables
from gpuqa.core import REPORT, GpuqaError

if TYPE_CHECKING:
    from gpuqa.experiment.results import RunResults

SIDE_BY_SIDE = Path("side-by-side.html")


@click.argument(
    "directories",
    nargs=-1,
    required=True,
    type=options.PATH,
    metavar="DIR...",
    help="Folders that `gpuqa run` wrote.",
)
@click.option(
    "--out",
    type=options.PATH,
    metavar="FILE",
    help=f"The report. Default: DIR/report.html; for several runs, {SIDE_BY_SIDE}.",
)
@click.option(
    "--tables",
    type=options.PATH,
    metavar="DIR",
    help="Folder for the CSV files. Default: DIR, for one run and no --out.",
)
@click.option("--reference", metavar="CODEC", help="The anchor codec; for several runs, 'RUN: CODEC'.")
@click.option(
    "--method", metavar="NAME", help="Rank by pchip, area or geometric. Default: pchip; with use cases, area."
)
@options.together(options.min_overlap, options.charts, options.overwrite)
def command(
    directories: Sequence[Path], out: Path | None, tables: Path | None, reference: str | None,
    method: str | None, min_overlap: float, charts: Path | None, chart_format: str,
) -> None:  # fmt: skip
    """Rebuild the report of a run without encoding, or compare several runs."""
    from gpuqa.core import check_outputs
    from gpuqa.experiment import STORE_NAME, load_run, table_outputs
    from gpuqa.experiment.results import analyse_stored, side_by_side, write_tables
    from gpuqa.report import check_chart_output, publish
    from gpuqa.report.run import NOTHING_SHARED, build_run_page

    alone = len(directories) == 1
    if alone and out is None:
        tables = tables or directories[0]
    out = out or (directories[0] / "report.html" if alone else SIDE_BY_SIDE)
    check_chart_output(charts, chart_format)
    outputs = [(out, REPORT), *(table_outputs(tables) if tables else ())]
    check_outputs(outputs)
    is_own = alone and tables is not None and tables.resolve() == directories[0].resolve()
    if tables and not is_own and (tables / STORE_NAME).exists():
        raise GpuqaError(
            f"{tables}: holds the tables of a run, which would be replaced; choose another folder"
        )
    stored = [load_run(directory) for directory in directories]
    clips = [sequence.path for run in stored for sequence in run.info.sequences.values()]
    check_outputs(outputs, clips)
    runs = [
        analyse_stored(run, reference=reference if alone else None, method=method, min_overlap=min_overlap)
        for run in stored
    ]

    shown = runs[0] if alone else side_by_side(runs, reference=reference)
    if shown is None:
        print_notes([NOTHING_SHARED], "warning")
        for directory, results in zip(directories, runs, strict=True):
            print_line(f"\n{printable(str(directory))}:")
            print_results(results)
    else:
        print_notes(shown.info.notes)
        print_results(shown)
        if tables:
            write_tables(shown, tables)
    publish(build_run_page(runs, shown), out, charts, chart_format)
    print_notes([f"wrote {out}"])


def print_results(results: "RunResults") -> None:
    """The main tables on standard output, and what not to trust on standard error."""
    from gpuqa.report.run import summary_tables, weakness_sentences

    print_tables(*summary_tables(results))
    for sentence in weakness_sentences(results):
        print_line(printable(sentence))
    print_notes(results.warnings, "warning")
