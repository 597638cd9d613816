"""What the commands that read users' tables share: their options, and how they print."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from gpuqa.cli.console import print_table, printable

if TYPE_CHECKING:
    from gpuqa.report.blocks import Table

Encoding = Annotated[str | None, Option(metavar="NAME", help="Code page of a CSV file, such as cp1251.")]
Decimal = Annotated[str | None, Option(metavar="MARK", help="Decimal mark, . or , where 1,200 is unclear.")]
MetricColumns = Annotated[
    str, Option("--metrics", "-m", metavar="A,B", help="The metric columns to use. Default: all.")
]


def split_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def print_tables(*tables: "Table") -> None:
    for index, table in enumerate(tables):
        if index:
            print()
        if table.caption:
            print(printable(table.caption))
        rows = ([cell if isinstance(cell, str) else cell.text for cell in row] for row in table.rows)
        print_table(table.header, rows, text_columns=table.text_columns)
