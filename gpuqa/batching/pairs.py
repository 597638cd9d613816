"""The pairs to score: the rows of a table, or the files of two folders that share a name."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from gpuqa.batching.gaps import gaps_between_folders
from gpuqa.core import GpuqaError, StrPath, as_file_name, as_text, listed

_REFERENCE = ("reference", "ref", "source", "src", "original")
_DISTORTED = ("distorted", "dist", "dis", "encode", "encoded")
_POSTERS = {".jpg", ".jpeg", ".png", ".webp", ".bmp"}
# Unlike `size`, `fps` or `frames`, a column of such a name does not merely describe the files.
_OPTIONS = "offset", "start", "crop", "crop_ref", "crop_dist", "filter_ref", "filter_dist"
_NOTHING = re.compile(r"(0([.,]0*)?(e[+-]?0+)?|nan|n/?a|none|-)?", re.IGNORECASE)
_NOT_VIDEO = {
    *(".txt", ".md", ".log", ".json", ".csv", ".xlsx", ".xml", ".html", ".toml", ".cfg", ".ini", ".db"),
    *(".srt", ".vtt", ".md5", ".sha256", ".wav", ".py", ".sh"),
    *(".nfo", ".ass", ".ssa", ".sub", ".idx", ".pdf", ".yaml", ".yml", ".flac", ".mp3", ".m4a", ".aac"),
}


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


def match_folders(references: StrPath, distorted: StrPath, out: Path) -> PairList:
    """By name without the suffix: in the same subfolder, or else in the nearest one above it."""
    folders = ref_folder, dist_folder = Path(references), Path(distorted)
    for folder in folders:
        if not folder.is_dir():
            raise GpuqaError(f"{folder}: is not a folder; give two folders, or one table of pairs")
    if ref_folder.samefile(dist_folder):
        raise GpuqaError(f"{dist_folder}: is the folder of the references too; list the pairs in a table")
    by_name: dict[Path, list[Path]] = defaultdict(list)
    for file in _videos(ref_folder, {dist_folder.resolve(), out.resolve()}):
        by_name[_name(file)].append(file)
    found, used, sources = PairList(), set(), {}
    for file in _videos(dist_folder, {ref_folder.resolve(), out.resolve()}):
        name = _name(file)
        places = (folder / name.name for folder in name.parents)
        rivals = next((by_name[place] for place in places if place in by_name), [])
        rivals = [rival for rival in rivals if rival.suffix == file.suffix][:1] or rivals
        if len(rivals) > 1:
            names = " and ".join(str(ref_folder / rival) for rival in rivals)
            raise GpuqaError(
                f"{dist_folder / file}: matches both {names}; move one, or list the pairs in a table"
            )
        found.pairs += [FilePair(str(ref_folder / rival), str(dist_folder / file)) for rival in rivals]
        found.unpaired += [] if rivals else [str(dist_folder / file)]
        used.update(rivals)
        if rivals:
            sources[file] = by_name[_name(rivals[0])][0]
    if not found.pairs:
        raise GpuqaError(
            f"{dist_folder}: none of its files has the name of one in {ref_folder}; list the pairs in a table"
        )
    found.unpaired += [
        str(ref_folder / file) for files in by_name.values() for file in files if file not in used
    ]
    are_pictures = any(each.suffix.lower() in _POSTERS for each in used)
    lacking = (file for files in by_name.values() if used.isdisjoint(files) for file in files)
    found.unencoded = [
        str(ref_folder / each) for each in lacking if are_pictures or each.suffix.lower() not in _POSTERS
    ]
    videos = {file: source for file, source in sources.items() if file.suffix.lower() not in _POSTERS}
    for folder, absent in gaps_between_folders(dist_folder, videos or sources, out).items():
        paths = [str(ref_folder / each) for each in absent]
        found.notes.append(f"{folder}: has no encode of {listed(paths)}, though a folder beside it has")
        found.unencoded += [f"{folder} (for {path})" for path in paths]
    return found


def is_missing(path: str) -> bool:
    """A name with % or * may stand for a series of pictures."""
    return not os.path.lexists(path) and not re.search("[%*?[]", Path(path).name)


def _name(file: Path) -> Path:
    return Path(unicodedata.normalize("NFC", as_text(str(file.with_suffix("")))))


def _videos(folder: Path, left_out: set[Path]) -> list[Path]:
    files = []
    for root, folders, names in os.walk(folder):
        folders[:] = [
            name for name in folders if name[0] != "." and Path(root, name).resolve() not in left_out
        ]
        files += [Path(root, name).relative_to(folder) for name in names if name[0] != "."]
    return sorted(file for file in files if file.suffix.lower() not in _NOT_VIDEO)
