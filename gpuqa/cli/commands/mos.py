"""`gpuqa mos`."""

import re
from collections.abc import Sequence
from pathlib import Path

import click

from gpuqa.cli import options, table_commands
from gpuqa.cli.console import print_notes
from gpuqa.cli.table_commands import column_roles, conditions, print_tables, split_names
from gpuqa.core import REPORT, GpuqaError, is_standard_output, json_kind

_JSON = json_kind("mos", "protocol")


@click.argument(
    "ratings",
    nargs=-1,
    required=True,
    type=options.PATH,
    help="Viewers' CSV files, a folder of them, or your own table.",
)
@click.option(
    "--objective",
    multiple=True,
    type=options.PATH,
    metavar="FILE",
    help="Metric values: a table, or compare's JSON. May be repeated.",
)
@click.option(
    "--key", multiple=True, type=options.PATH, metavar="FILE", help="A study's key.json, if it is not found."
)
@click.option("--scale", metavar="LOW:HIGH", help="The rating scale. Default: 1:5, and 0:100 for sscqe.")
@click.option("--screen", is_flag=True, help="Reject erratic viewers, as in ITU-R BT.500.")
@click.option(
    "--skip", type=float, default=0, metavar="SECONDS", help="Leave out the start of each sscqe clip."
)
@click.option("--rows", metavar="WHAT", help="What each row of a wide table is: viewers or stimuli.")
@table_commands.table_flags("viewer, stimulus, rating, mos, time, left, right, chosen, count or weight")
@options.together(options.json, options.report, options.charts, options.overwrite)
def command(
    ratings: Sequence[Path], objective: Sequence[Path], key: Sequence[Path], scale: str | None, screen: bool,
    skip: float, rows: str | None, metrics: str, column: Sequence[str], where: Sequence[str],
    ignore: Sequence[str], sheet: str | None, encoding: str | None, decimal: str | None,
    json: Path | None, report: Path | None, charts: Path | None, chart_format: str,
) -> None:  # fmt: skip
    """Turn viewers' ratings into opinion scores, and check metrics against them."""
    from gpuqa.analysis.opinion import read_objective, read_panel, score_panel
    from gpuqa.analysis.tables import TableOptions
    from gpuqa.core import check_outputs, write_json
    from gpuqa.report import agreement_table, check_chart_output, publish, score_table

    if metrics and not objective:
        raise GpuqaError("--metrics picks columns of --objective; give that file too, or drop --metrics")
    check_outputs(outputs := [(json, _JSON), (report, REPORT)], ratings)
    check_chart_output(charts, chart_format)
    reading = TableOptions(encoding, decimal, sheet, column_roles(column), ignore, rows)
    panel = read_panel(
        ratings,
        keys=key,
        scale=_parse_scale(scale) if scale else None,
        where=conditions(where),
        options=reading,
    )
    check_outputs(outputs, [*panel.files, *panel.keys, *objective])
    values = read_objective(objective, metrics=split_names(metrics), options=reading) if objective else None
    opinions = score_panel(panel, values, screen=screen, skip_seconds=skip)
    print_notes(opinions.notes)
    print_notes(opinions.warnings, "warning")
    if not any(map(is_standard_output, (json, report))):
        print_tables(score_table(opinions), *[agreement_table(opinions)] * bool(objective))
    if json:
        write_json(json, opinions.to_dict(), _JSON)
    if report or charts:
        from gpuqa.report import build_opinion_page

        publish(build_opinion_page(opinions), report, charts, chart_format)


def _parse_scale(text: str) -> tuple[float, float]:
    ends = re.fullmatch(r"(-?\d+(?:\.\d+)?)[:,-](-?\d+(?:\.\d+)?)", text.strip())
    if not ends or float(ends[1]) >= float(ends[2]):
        raise GpuqaError(f"--scale {text}: is not a scale; give its lowest and highest rating, such as 0:10")
    return float(ends[1]), float(ends[2])
