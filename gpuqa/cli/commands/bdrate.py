"""`gpuqa bdrate`."""

from pathlib import Path
from typing import Annotated

from gpuqa.cli import options, table_commands
from gpuqa.cli.console import print_notes
from gpuqa.cli.parameters import Argument, Option
from gpuqa.cli.table_commands import column_roles, conditions, print_tables, split_names
from gpuqa.core.output_kinds import REPORT, json_kind
from gpuqa.core.standard_output import is_standard_output

_JSON = json_kind("bdrate", "reference")

MinOverlap = Annotated[
    float, Option(metavar="SHARE", help="Give no number for curves that share less of their quality range.")
]


def command(
    points: Annotated[
        list[Path],
        Argument(metavar="POINTS", help="CSV, workbooks or compare's JSON, with a row for each encode."),
    ],
    reference: Annotated[str, Option(metavar="CODEC", help="The codec that the others are compared with.")],
    method: Annotated[
        str,
        Option(metavar="NAME", help="pchip gives the BD-rate; area or geometric adds that ratio beside it."),
    ] = "pchip",
    min_overlap: MinOverlap = 0.1,
    drop_dominated: Annotated[
        bool, Option("--drop-dominated", help="Give a number even if a row lies far off its curve.")
    ] = False,
    common_sequences: Annotated[
        bool,
        Option("--common-sequences", help="Average only the sequences on which every codec has a number."),
    ] = False,
    metrics: table_commands.MetricColumns = "",
    column: Annotated[
        list[str] | None,
        Option(metavar="ROLE=NAME", help="The column of the codec, sequence or bitrate. May be repeated."),
    ] = None,
    where: table_commands.Where = None,
    ignore: table_commands.Ignore = None,
    sheet: table_commands.Sheet = None,
    encoding: table_commands.Encoding = None,
    decimal: table_commands.Decimal = None,
    json: options.JsonPath = None,
    report: options.ReportPath = None,
    charts: options.ChartsDir = None,
    chart_format: options.ChartFormat = "svg",
) -> None:
    """Compute BD-rates from your own table of bitrates and scores."""
    from gpuqa.analysis.bdrate import compare_codecs, read_points
    from gpuqa.analysis.tables import TableOptions
    from gpuqa.core.outputs import check_outputs, write_json
    from gpuqa.report.bdrate.tables import has_several_sequences, sequence_table, summary_table
    from gpuqa.report.export import check_chart_output, publish

    check_outputs([(json, _JSON), (report, REPORT)], points)
    check_chart_output(charts, chart_format)
    curves = read_points(
        points,
        metrics=split_names(metrics),
        where=conditions(where),
        options=TableOptions(encoding, decimal, sheet, column_roles(column), ignore or ()),
    )
    ratios = compare_codecs(
        curves,
        reference,
        method,
        min_overlap=min_overlap,
        drop_dominated=drop_dominated,
        common_sequences=common_sequences,
    )
    print_notes(curves.notes)
    print_notes(ratios.warnings, "warning")
    if not any(map(is_standard_output, (json, report))):
        print_tables(*[sequence_table(ratios)] * has_several_sequences(ratios), summary_table(ratios))
    if json:
        write_json(json, ratios.to_dict(), _JSON)
    if report or charts:
        from gpuqa.report.bdrate.page import build_bdrate_page

        publish(build_bdrate_page(ratios), report, charts, chart_format)
