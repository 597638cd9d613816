"""`gpuqa bdrate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from gpuqa.cli import options, table_commands
from gpuqa.cli.console import print_notes
from gpuqa.cli.table_commands import column_roles, conditions, print_tables, split_names
from gpuqa.core import REPORT, is_standard_output, json_kind

_JSON = json_kind("bdrate", "reference")


@click.argument(
    "points",
    nargs=-1,
    required=True,
    type=options.PATH,
    help="CSV, workbooks or compare's JSON, with a row for each encode.",
)
@click.option(
    "--reference",
    required=True,
    metavar="CODEC",
    help="The anchor: the codec that the others are compared with.",
)
@click.option(
    "--method",
    default="pchip",
    metavar="NAME",
    help="pchip gives the BD-rate; area or geometric adds that ratio beside it.",
)
@options.min_overlap
@click.option("--drop-dominated", is_flag=True, help="Give a number even if a row lies far off its curve.")
@click.option(
    "--common-sequences", is_flag=True, help="Average only the sequences on which every codec has a number."
)
@table_commands.table_flags("codec, sequence or bitrate")
@options.together(options.json, options.report, options.charts, options.overwrite)
def command(
    points: Sequence[Path], metrics: str, column: Sequence[str], where: Sequence[str], ignore: Sequence[str],
    sheet: str | None, encoding: str | None, decimal: str | None,
    json: Path | None, report: Path | None, charts: Path | None, chart_format: str, **comparing: Any,
) -> None:  # fmt: skip
    """Compute BD-rates from your own table of bitrates and scores."""
    from gpuqa.analysis.bdrate import compare_codecs, read_points
    from gpuqa.analysis.tables import TableOptions
    from gpuqa.core import check_outputs, write_json
    from gpuqa.report import check_chart_output, has_several_sequences, publish, sequence_table, summary_table

    check_outputs([(json, _JSON), (report, REPORT)], points)
    check_chart_output(charts, chart_format)
    curves = read_points(
        points,
        metrics=split_names(metrics),
        where=conditions(where),
        options=TableOptions(encoding, decimal, sheet, column_roles(column), ignore),
    )
    ratios = compare_codecs(curves, **comparing)
    print_notes(curves.notes)
    print_notes(ratios.warnings, "warning")
    if not any(map(is_standard_output, (json, report))):
        print_tables(*[sequence_table(ratios)] * has_several_sequences(ratios), summary_table(ratios))
    if json:
        write_json(json, ratios.to_dict(), _JSON)
    if report or charts:
        from gpuqa.report import build_bdrate_page

        publish(build_bdrate_page(ratios), report, charts, chart_format)
