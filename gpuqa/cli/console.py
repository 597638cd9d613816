"""What commands print: tables on standard output, notes on standard error."""

import sys
from collections.abc import Iterable, Sequence

from gpuqa.core import standard_output


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out so that a file name cannot drive a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def print_line(text: str = "") -> None:
    print(text, file=standard_output())


def print_notes(notes: Iterable[str], label: str = "note") -> None:
    for note in notes:
        print(f"{label}: {printable(note)}", file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> None:
    """Print aligned columns: the first `text_columns` to the left, the numbers after them to the right."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = (" " * (width - _width(cell)) for cell, width in zip(line, widths, strict=True))
        cells = (line[at] + gap if at < text_columns else gap + line[at] for at, gap in enumerate(gaps))
        print_line("  ".join(cells).rstrip())


def _width(cell: str) -> int:
    """In the terminal's columns. Importing a table library would add 7% to a quick `compare`."""
    if cell.isascii():
        return len(cell)
    from wcwidth import wcswidth

    return wcswidth(cell)
