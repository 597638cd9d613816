"""What a page is made of. Every string is plain text: nothing here is ever read as markup."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Finding:
    """One sentence for the top of the page. A caution is listed under "Caveats"."""

    text: str
    caution: bool = False


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Code:
    """A command or a file's content, shown as typed."""

    text: str


@dataclass(frozen=True)
class Cell:
    """A table cell that stands out: bold (the best value), red (a failure), or with a series' colour."""

    text: str
    strong: bool = False
    bad: bool = False
    swatch: str | None = None


@dataclass(frozen=True)
class Table:
    """Formatted cells. The first `text_columns` align left, and the numbers after them right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    text_columns: int = 1
    caption: str = ""


@dataclass(frozen=True)
class Facts:
    """Names with their values, such as versions and options."""

    items: Mapping[str, str]


@dataclass(frozen=True)
class Chart:
    """An Altair chart. `name` becomes its file name when charts are saved.

    Keep users' text in data values, scale domains and titles; never in a field name or an expression.
    """

    name: str
    chart: Any
    caption: str = ""


@dataclass(frozen=True)
class Figure:
    """The bytes of a PNG or JPEG file."""

    data: bytes
    caption: str


@dataclass(frozen=True)
class Gallery:
    """Pictures side by side at their own size."""

    pictures: Sequence[Figure]


@dataclass(frozen=True)
class Row:
    """Blocks side by side, wrapping where the window is narrow."""

    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Folded:
    """Blocks that stay closed until the reader opens them."""

    summary: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Choice:
    """A drop-down list that shows one option's blocks at a time. Choices may nest."""

    label: str
    options: Mapping[str, Sequence["Block"]]


Block = Text | Code | Table | Facts | Chart | Figure | Gallery | Row | Folded | Choice


@dataclass(frozen=True)
class Section:
    """A heading and its blocks. A section with no blocks is left out."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    findings: Sequence[Finding]
    sections: Sequence[Section]

    def charts(self) -> Iterator[Chart]:
        for section in self.sections:
            yield from _charts(section.blocks)


def _charts(blocks: Sequence[Block]) -> Iterator[Chart]:
    for block in blocks:
        if isinstance(block, Chart):
            yield block
        elif isinstance(block, Row | Folded):
            yield from _charts(block.blocks)
        elif isinstance(block, Choice):
            for option in block.options.values():
                yield from _charts(option)
