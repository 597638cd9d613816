"""The pairs to score, and how a table lists them."""

import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from gpuqa.core import GpuqaError, StrPath, as_file_name

_REFERENCE = ("reference", "ref", "source", "src", "original")
_DISTORTED = ("distorted", "dist", "dis", "encode", "encoded")
# Unlike `size`, `fps` or `frames`, a column of such a name does not merely describe the files.
_OPTIONS = "offset", "start", "crop", "crop_ref", "crop_dist", "filter_ref", "filter_dist"
_NOTHING = re.compile(r"(0([.,]0*)?(e[+-]?0+)?|nan|n/?a|none|-)?", re.IGNORECASE)


class FilePair(NamedTuple):
    reference: str
    distorted: str


@dataclass
class PairList:
    pairs: list[FilePair] = field(default_factory=list)
    unpaired: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unencoded: list[str] = field(default_factory=list)  # References, or folders, that lack an encode.


def read_pairs(path: StrPath, options: Mapping[str, Any] | None = None) -> PairList:
    """Paths start from the table's folder, unless none of them is found there. `options` are the batch's."""
    from gpuqa.analysis.tables import read_table

    if Path(path).is_dir():
        raise GpuqaError(f"{path}: is a folder; name the folder of the distorted files too, or give a table")
    table = read_table(path, (*_REFERENCE, *_DISTORTED))
    columns = table.require(_REFERENCE), table.require(_DISTORTED)
    sides = [table.cells(column) for column in columns]
    for column, cells in zip(columns, sides, strict=True):
        if "" in cells:
            raise table.error(cells.index(""), column, "is empty; name both files in every row")
    for column, name in enumerate(table.names):
        key = re.sub(r"\W+", "_", name.lower()).strip("_")
        cells = table.cells(column) if key in _OPTIONS else []
        asked = {cell for cell in cells if not _NOTHING.fullmatch(cell)}
        if asked and not (options and options[key] is not None and asked == {str(options[key])}):
            raise GpuqaError(
                f"{path}: has a column {name!r}, but options are the same for every pair; run a batch with "
                f"--{key.replace('_', '-')} for each of its values, or rename the column"
            )
        if column not in columns:
            table.note(f"the column {name!r} is not used; options are the same for every pair")
    relative = [cell for cells in sides for cell in cells if not Path(cell).is_absolute()]
    folders = table.path.parent, Path()
    found = (
        folder for folder in folders if any(os.path.lexists(_located(cell, folder)) for cell in relative)
    )
    folder = next(found, folders[0])
    pairs = [FilePair(*(_located(cell, folder) for cell in row)) for row in zip(*sides, strict=True)]
    return PairList(pairs, notes=table.notes)


def _located(cell: str, folder: Path) -> str:
    """A table from Windows has backslashes, and a file from a Mac has its accents apart."""
    spellings = cell, cell.replace("\\", "/"), unicodedata.normalize("NFD", cell)
    paths = [str(folder / as_file_name(spelling)) for spelling in spellings]
    return next(filter(os.path.lexists, paths), paths[0])


def is_missing(path: str) -> bool:
    """A name with % or * may stand for a series of pictures."""
    return not os.path.lexists(path) and not re.search("[%*?[]", Path(path).name)
