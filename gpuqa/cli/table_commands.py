"""What the commands that read users' tables share: their options, and how they print."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from gpuqa.cli import options
from gpuqa.cli.console import print_line, print_table, printable
from gpuqa.core import GpuqaError

if TYPE_CHECKING:
    from gpuqa.report import Table

text_format = options.together(
    click.option("--encoding", metavar="NAME", help="Code page of a CSV file, such as cp1251."),
    click.option(
        "--decimal",
        metavar="MARK",
        help="Decimal mark (. or ,), for when a number such as 1,200 is ambiguous.",
    ),
)


def table_flags(roles: str) -> options.Decorator:
    """`roles` are those that `--column` takes, in words."""
    return options.together(
        options.metrics("", "The metric columns to use. Default: all."),
        click.option(
            "--column",
            multiple=True,
            metavar="ROLE=NAME",
            help=f"The column of the {roles}. May be repeated.",
        ),
        click.option(
            "--where",
            multiple=True,
            metavar="COLUMN=VALUE",
            help="Use only the rows that match. May be repeated.",
        ),
        click.option(
            "--ignore",
            multiple=True,
            metavar="COLUMN",
            help="Pool rows that differ only in this column. May be repeated.",
        ),
        click.option("--sheet", metavar="NAME", help="The sheet to read, in a workbook with several."),
        text_format,
    )


def assignments(option: str, texts: Sequence[str], example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise GpuqaError(f"{option} {text}: has no value; write {example}")
        if pairs.setdefault(name, value) != value:
            raise GpuqaError(f"{option} {text}: {name} is already given as {pairs[name]}; give it once")
    return pairs


def conditions(texts: Sequence[str]) -> dict[str, str]:
    return assignments("--where", texts, "COLUMN=VALUE, such as preset=slow")


def column_roles(texts: Sequence[str]) -> dict[str, list[str]]:
    roles = assignments("--column", texts, "ROLE=NAME, or ROLE=NAME,NAME for several columns")
    for role in (role for role, names in roles.items() if not split_names(names)):
        raise GpuqaError(f"--column {role}=: names no column; write {role}=NAME")
    return {role.lower(): split_names(names) for role, names in roles.items()}


def split_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def print_tables(*tables: "Table") -> None:
    for index, table in enumerate(tables):
        if index:
            print_line()
        if table.caption:
            print_line(printable(table.caption))
        rows = ([cell if isinstance(cell, str) else cell.text for cell in row] for row in table.rows)
        print_table(table.header, rows, text_columns=table.text_columns)
