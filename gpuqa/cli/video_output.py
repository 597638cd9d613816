"""What the commands that write video share."""

from typing import TYPE_CHECKING

import click

from gpuqa.cli.console import print_line, print_notes, printable
from gpuqa.core import is_standard_output

if TYPE_CHECKING:
    from gpuqa.modify import WrittenVideo

output_argument = click.argument(
    "output", metavar="OUT", help="A lossless .y4m, .yuv, .mkv or .mp4 file, or - for Y4M on standard output."
)


def print_written(output: str, written: "WrittenVideo") -> None:
    print_notes(written.notes)
    if not is_standard_output(output):
        print_line(f"{printable(output)}: {written}")
