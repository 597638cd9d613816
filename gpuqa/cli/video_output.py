"""What the commands that write video share."""

from typing import TYPE_CHECKING, Annotated

from gpuqa.cli.console import print_line, print_notes, printable
from gpuqa.cli.parameters import Argument
from gpuqa.core.standard_output import is_standard_output

if TYPE_CHECKING:
    from gpuqa.modify.files import WrittenVideo

Output = Annotated[
    str,
    Argument(
        metavar="OUT", help="A lossless .y4m, .yuv, .mkv or .mp4 file, or - for Y4M on standard output."
    ),
]


def print_written(output: str, written: "WrittenVideo") -> None:
    print_notes(written.notes)
    if not is_standard_output(output):
        print_line(f"{printable(output)}: {written}")
