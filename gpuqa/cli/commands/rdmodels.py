"""`gpuqa rdmodels`."""

from pathlib import Path
from typing import Any

import click

from gpuqa.cli import options
from gpuqa.cli.console import print_notes
from gpuqa.cli.table_commands import print_tables, split_names, text_format
from gpuqa.core import REPORT, GpuqaError


@click.argument(
    "source", metavar="SRC", help="A video, a saved macroblocks.npz, or your own encoder's CSV table."
)
@options.out_folder("The folder for the report, the tables and the streams.")
@click.option("--frames", type=int, metavar="N", help="Frames to use. Default: 9 of a video, all of a table.")
@click.option("--start", default=0, metavar="N", help="The first frame, from 0.")
@click.option("--models", default="", metavar="A,B", help="Models from `gpuqa list`. Default: all.")
@click.option("--updaters", default="", metavar="A,B", help="Default: previous, average, neighbours.")
@click.option(
    "--closed-loop",
    default="",
    metavar="A/U,B|all|none",
    help="MODEL/UPDATER pairs to encode with. Default: each model with average.",
)
@click.option(
    "--bitrates", default="", metavar="R,R", help="Closed-loop kbit/s. Default: four that suit the video."
)
@click.option("--inverse-exponent", default=1.0, metavar="A", help="The a in R = C / Q^a.")
@click.option(
    "--rho-distortion",
    default="exponent",
    metavar="exponent|kappa",
    help="The distortion formula of the rho models.",
)
@click.option("--search-range", default=15, metavar="N", help="The motion search range, in samples.")
@click.option(
    "--reference-quantiser",
    default=8,
    metavar="Q",
    help="The quantiser of the frames that P-frames are predicted from.",
)
@click.option("--table-csv", is_flag=True, help="Also write the macroblock data as CSV.")
@options.together(options.jobs, options.charts, options.device, options.backend, options.raw_video)
@options.together(text_format, options.overwrite)
def command(
    source: str, out: Path, bitrates: str, charts: Path | None, chart_format: str, **settings: Any
) -> None:
    """Find out which rate-distortion model predicts best."""
    from gpuqa.core import check_outputs
    from gpuqa.rdmodels import compare_models
    from gpuqa.report import (
        EVEN_SPENDING,
        ONE_LAMBDA,
        build_rdmodels_page,
        check_chart_output,
        closed_loop_table,
        publish,
        ranking_table,
    )

    check_outputs([(out / "report.html", REPORT)], [source])
    check_chart_output(charts, chart_format)
    settings |= {name: split_names(settings[name]) for name in ("models", "updaters", "closed_loop")}
    results = compare_models(source, out=out, bitrates=_numbers(bitrates), progress=True, **settings)
    print_notes(results.notes)
    tables = [ranking_table(rows) for _, rows in results.modes.ranking.groupby("frame_type")]
    if not results.closed_loop.empty:
        tables.insert(0, closed_loop_table(results.lambda_loop_summary, ONE_LAMBDA))
        tables.append(closed_loop_table(results.closed_loop_summary, EVEN_SPENDING))
    print_tables(*tables)
    publish(build_rdmodels_page(results), out / "report.html", charts, chart_format)
    print_notes([str(out / "report.html")], "report")


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in split_names(text)]
    except ValueError:
        raise GpuqaError(
            f"--bitrates {text} is not a list of numbers; write kbit/s as 400,800,1600"
        ) from None
