"""Encodes that are missing, though their neighbours show that they should be there."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

_Held = Mapping[Path, set[Path]]  # The references that are encoded in each folder, at any depth.
# Each title may have a ladder of its own, so a rung that another title has proves nothing.
_RUNG = re.compile(r"(?<![a-z\d])\d+([kmp]|[km]bps|x\d+)?(?![a-z\d])", re.IGNORECASE)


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
        sharing = _sharing(held)
        for folders in sharing:
            wanted = set[Path]().union(*(held[folder] for folder in folders))
            for folder in folders:
                gaps[folder] |= wanted - held[folder]
        if (whole := set[Path]().union(*held.values())) in held.values():  # An encoder may have written none.
            gaps |= {folder: whole for folder in _empty_folders(parent) if folder.resolve() != out.resolve()}
        apart = held.keys() - {folder for folders in sharing if len(folders) > 1 for folder in folders}
        versions = {folder: _versions(families.get(folder, {})) for folder in apart}
        for folder, name in missing_versions(versions):  # As s2/x265, beside s1/x264, s1/x265 and s2/x264.
            gaps[folder / name] |= held[folder]
    return {folder: sorted(absent) for folder, absent in sorted(gaps.items()) if absent}


def missing_versions(versions: Mapping[Path, set[str]]) -> Iterator[tuple[Path, str]]:
    """The names that each lacks, if one has them all. Otherwise each is simply encoded in its own ways."""
    named = {key: {name for name in own if not _RUNG.search(name)} for key, own in versions.items()}
    if (whole := set[str]().union(*named.values())) in named.values():
        yield from ((key, name) for key, own in named.items() if own for name in sorted(whole - own))


def _versions(held: _Held) -> set[str]:
    """The names of these folders, unless they only sort their references."""
    are_versions = len(held) == 1 or any(len(folders) > 1 for folders in _sharing(held))
    return {folder.name for folder in held if are_versions}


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
