"""`gpuqa mos`."""

import re
from pathlib import Path
from typing import Annotated

from gpuqa.cli import options, table_commands
from gpuqa.cli.console import print_notes
from gpuqa.cli.parameters import Argument, Option
from gpuqa.cli.table_commands import column_roles, conditions, print_tables, split_names
from gpuqa.core.errors import GpuqaError
from gpuqa.core.output_kinds import REPORT, json_kind
from gpuqa.core.standard_output import is_standard_output

_JSON = json_kind("mos", "protocol")


def command(
    ratings: Annotated[
        list[Path],
        Argument(metavar="RATINGS", help="Viewers' CSV files, a folder of them, or your own table."),
    ],
    objective: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Metric values: a table, or compare's JSON. May be repeated."),
    ] = None,
    metrics: table_commands.MetricColumns = "",
    key: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A study's key.json, if it is not found.")
    ] = None,
    scale: Annotated[
        str | None, Option(metavar="LOW:HIGH", help="The rating scale. Default: 1:5, and 0:100 for sscqe.")
    ] = None,
    screen: Annotated[bool, Option("--screen", help="Reject erratic viewers, as in ITU-R BT.500.")] = False,
    skip: Annotated[float, Option(metavar="SECONDS", help="Leave out the start of each sscqe clip.")] = 0,
    column: Annotated[
        list[str] | None,
        Option(
            metavar="ROLE=NAME",
            help="The column of the viewer, stimulus, rating, mos, time, left, right, chosen, count or "
            "weight. May be repeated.",
        ),
    ] = None,
    where: table_commands.Where = None,
    ignore: table_commands.Ignore = None,
    sheet: table_commands.Sheet = None,
    rows: Annotated[
        str | None, Option(metavar="WHAT", help="What each row of a wide table is: viewers or stimuli.")
    ] = None,
    encoding: table_commands.Encoding = None,
    decimal: table_commands.Decimal = None,
    json: options.JsonPath = None,
    report: options.ReportPath = None,
    charts: options.ChartsDir = None,
    chart_format: options.ChartFormat = "svg",
) -> None:
    """Turn viewers' ratings into opinion scores, and check metrics against them."""
    from gpuqa.analysis.opinion import read_objective, read_panel, score_panel
    from gpuqa.analysis.tables import TableOptions
    from gpuqa.core.outputs import check_outputs, write_json
    from gpuqa.report.export import check_chart_output, publish
    from gpuqa.report.opinion.tables import agreement_table, score_table

    if metrics and not objective:
        raise GpuqaError("--metrics picks columns of --objective; give that file too, or drop --metrics")
    check_outputs(outputs := [(json, _JSON), (report, REPORT)], ratings)
    check_chart_output(charts, chart_format)
    reading = TableOptions(encoding, decimal, sheet, column_roles(column), ignore or (), rows)
    panel = read_panel(
        ratings,
        keys=key or (),
        scale=_parse_scale(scale) if scale else None,
        where=conditions(where),
        options=reading,
    )
    check_outputs(outputs, [*panel.files, *panel.keys, *(objective or ())])
    values = read_objective(objective, metrics=split_names(metrics), options=reading) if objective else None
    opinions = score_panel(panel, values, screen=screen, skip_seconds=skip)
    print_notes(opinions.notes)
    print_notes(opinions.warnings, "warning")
    if not any(map(is_standard_output, (json, report))):
        print_tables(score_table(opinions), *[agreement_table(opinions)] * bool(objective))
    if json:
        write_json(json, opinions.to_dict(), _JSON)
    if report or charts:
        from gpuqa.report.opinion.page import build_opinion_page

        publish(build_opinion_page(opinions), report, charts, chart_format)


def _parse_scale(text: str) -> tuple[float, float]:
    ends = re.fullmatch(r"(-?\d+(?:\.\d+)?)[:,-](-?\d+(?:\.\d+)?)", text.strip())
    if not ends or float(ends[1]) >= float(ends[2]):
        raise GpuqaError(f"--scale {text}: is not a scale; give its lowest and highest rating, such as 0:10")
    return float(ends[1]), float(ends[2])
