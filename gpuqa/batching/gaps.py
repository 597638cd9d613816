"""Encodes that one subfolder lacks, though its neighbours show that it should have them."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

_Held = Mapping[Path, set[Path]]  # The references that are encoded in each folder, at any depth.


def gaps_between_folders(root: Path, references: Mapping[Path, Path], out: Path) -> dict[Path, list[Path]]:
    """The references that each folder lacks. `references` has that of each encode, by its path in `root`.

    Neighbours that share a reference are versions of one set, as from two encoders. Others only sort it.
    """
    families: dict[Path, dict[Path, set[Path]]] = defaultdict(lambda: defaultdict(set))
    for encode, reference in references.items():
        for folder in encode.parents[:-1]:
            families[root / folder.parent][root / folder].add(reference)
    gaps: dict[Path, set[Path]] = defaultdict(set)
    for parent, held in families.items():
        for folders in _sharing(held):
            wanted = set[Path]().union(*(held[folder] for folder in folders))
            for folder in folders:
                gaps[folder] |= wanted - held[folder]
        if (whole := set[Path]().union(*held.values())) in held.values():  # An encoder may have written none.
            gaps |= {folder: whole for folder in _empty_folders(parent) if folder.resolve() != out.resolve()}
    return {folder: sorted(absent) for folder, absent in sorted(gaps.items()) if absent}


def _sharing(held: _Held) -> set[tuple[Path, ...]]:
    holders = defaultdict(list)
    for folder, references in held.items():
        for reference in references:
            holders[reference].append(folder)
    return set(map(tuple, holders.values()))


def _empty_folders(parent: Path) -> Iterator[Path]:
    for path in parent.iterdir():
        if path.name[0] != "." and next(os.walk(path), None) == (str(path), [], []):
            yield path
