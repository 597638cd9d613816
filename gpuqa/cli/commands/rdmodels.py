from pathlib import Path
from typing import Annotated

from gpuqa.cli import options
from gpuqa.cli.console import print_notes
from gpuqa.cli.parameters import Argument, Context, Option
from gpuqa.cli.table_commands import Decimal, Encoding, print_tables, split_names
from gpuqa.core.errors import GpuqaError
from gpuqa.core.output_kinds import REPORT


def command(
    context: Context,
    source: Annotated[
        str,
        Argument(metavar="SRC", help="A video, a saved macroblocks.npz, or your own encoder's CSV table."),
    ],
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for the report, the tables and the streams.")
    ],
    frames: Annotated[
        int | None, Option(metavar="N", help="Frames to use. Default: 9 of a video, all of a table.")
    ] = None,
    start: Annotated[int, Option(metavar="N", help="The first frame, from 0.")] = 0,
    models: Annotated[str, Option(metavar="A,B", help="Models from `gpuqa list`. Default: all.")] = "",
    updaters: Annotated[str, Option(metavar="A,B", help="Default: previous, average, neighbours.")] = "",
    closed_loop: Annotated[
        str,
        Option(
            metavar="A/U,B|all|none",
            help="MODEL/UPDATER pairs to encode with. Default: each model with average.",
        ),
    ] = "",
    bitrates: Annotated[
        str, Option(metavar="R,R", help="Closed-loop kbit/s. Default: four that suit the video.")
    ] = "",
    inverse_exponent: Annotated[float, Option(metavar="A", help="The a in R = C / Q^a.")] = 1.0,
    rho_distortion: Annotated[
        str, Option(metavar="exponent|kappa", help="The distortion formula of the rho models.")
    ] = "exponent",
    search_range: Annotated[int, Option(metavar="N", help="The motion search range, in samples.")] = 15,
    reference_quantiser: Annotated[
        int,
        Option(metavar="Q", help="The quantiser of the frames that P-frames are predicted from."),
    ] = 8,
    table_csv: Annotated[bool, Option("--table-csv", help="Also write the macroblock data as CSV.")] = False,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Worker processes. Default: one for each core.")
    ] = None,
    charts: options.ChartsDir = None,
    chart_format: options.ChartFormat = "svg",
    device: options.Device = "auto",
    backend: options.Backend = "auto",
    size: options.Size = None,
    pix_fmt: options.PixFmt = None,
    fps: options.Fps = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Find out which rate-distortion model predicts best."""
    from gpuqa.core.outputs import check_outputs
    from gpuqa.rdmodels import compare_models
    from gpuqa.report.export import check_chart_output, publish
    from gpuqa.report.rdmodels.page import build_rdmodels_page
    from gpuqa.report.rdmodels.tables import EVEN_SPENDING, ONE_LAMBDA, closed_loop_table, ranking_table

    check_outputs([(out / "report.html", REPORT)], [source])
    check_chart_output(charts, chart_format)
    settings = {
        name: value
        for name, value in context.params.items()
        if name not in ("charts", "chart_format", "overwrite")
    }
    settings |= {name: split_names(settings[name]) for name in ("models", "updaters", "closed_loop")}
    settings["bitrates"] = _numbers(bitrates)
    results = compare_models(**settings, progress=True)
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
