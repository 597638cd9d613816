"""The pairs that two folders hold, or the files of one."""

from collections.abc import Mapping
from pathlib import Path

from gpuqa.batching.gaps import gaps_between_folders, missing_versions
from gpuqa.batching.media import Artwork, is_picture, may_be_poster, media_files
from gpuqa.batching.names import Fit, Names, words
from gpuqa.batching.pairs import FilePair, PairList
from gpuqa.core import GpuqaError, Message, StrPath, counted, listed


def single_files(path: StrPath, out: Path) -> PairList:
    """For metrics that need no reference. Each file stands as its own."""
    folder = Path(path)
    files = media_files(folder, {out.resolve()})
    posters = set(filter(Artwork(files, files).among_references, files))
    if not (paths := [str(folder / file) for file in files if file not in posters]):
        raise GpuqaError(Message("no_pairs", folder, "holds no video or picture; check the path"))
    notes = _poster_notes([folder / file for file in sorted(posters)])
    return PairList([FilePair(path, path) for path in paths], notes=notes)


def match_folders(references: StrPath, distorted: StrPath, out: Path) -> PairList:
    folders = ref_folder, dist_folder = Path(references), Path(distorted)
    for folder in folders:
        if not folder.is_dir():
            raise GpuqaError(f"{folder}: is not a folder; give two folders, or one table of pairs")
    if ref_folder.samefile(dist_folder):
        raise GpuqaError(f"{dist_folder}: is the folder of the references too; list the pairs in a table")
    sources = media_files(ref_folder, {dist_folder.resolve(), out.resolve()})
    encodes = media_files(dist_folder, {ref_folder.resolve(), out.resolve()})
    artwork = Artwork(sources, encodes)
    posters = dict.fromkeys(ref_folder / file for file in sources if artwork.among_references(file))
    sources = [file for file in sources if ref_folder / file not in posters]
    names, fits = Names(sources), {}
    for file in encodes:
        fits[file] = _of_its_kind(file, names.fits(file))
        if artwork.among_encodes(file, [fit.reference for fit in fits[file]]):
            posters[dist_folder / file] = None
            del fits[file]
    if not (chosen := _choose(fits, ref_folder, dist_folder)):
        refusal = "none of its files has the name of one in {references}; list the pairs in a table"
        raise GpuqaError(Message("no_pairs", dist_folder, refusal, references=ref_folder))

    pairs = {
        file: FilePair(str(ref_folder / fit.reference), str(dist_folder / file))
        for file, fit in chosen.items()
    }
    used = {fit.reference for fit in chosen.values()}
    found = PairList([*pairs.values()], notes=_poster_notes([*posters]))
    found.notes += _inexact_notes([pair for file, pair in pairs.items() if not _is_exact(file, chosen[file])])
    found.unpaired += [str(dist_folder / file) for file in fits if file not in chosen]
    found.unpaired += [str(ref_folder / file) for file in sources if file not in used]
    # One source may be there in two formats.
    encoded, are_pictures = {file.with_suffix("") for file in used}, any(map(is_picture, used))
    found.unencoded += [
        str(ref_folder / file)
        for file in sources
        if file.with_suffix("") not in encoded and (are_pictures or not may_be_poster(file))
    ]
    _add_gaps(found, chosen, ref_folder, dist_folder, out)
    return found


def _of_its_kind(encode: Path, fits: list[Fit]) -> list[Fit]:
    """Where one source is there both as a picture and as video."""
    if len({fit.reference.with_suffix("") for fit in fits}) > 1:
        return fits
    return [fit for fit in fits if is_picture(fit.reference) == is_picture(encode)] or fits


def _choose(fits: Mapping[Path, list[Fit]], ref_folder: Path, dist_folder: Path) -> dict[Path, Fit]:
    """A reference in an unrelated subfolder is a last resort, so not one that has an encode of its own."""
    served = {fit.reference for own in fits.values() for fit in own if fit.is_near}
    chosen = {}
    for file, own in fits.items():
        if not any(fit.is_near or fit.reference not in served for fit in own):
            continue
        if len(own) > 1:
            refusal = "matches both {first} and {second}; rename or move one, or list the pairs in a table"
            first, second = (ref_folder / fit.reference for fit in own[:2])
            raise GpuqaError(
                Message("ambiguous_name", dist_folder / file, refusal, first=first, second=second)
            )
        chosen[file] = own[0]
    return chosen


def _is_exact(encode: Path, fit: Fit) -> bool:
    return fit.is_near and words(encode.stem) == words(fit.reference.stem)


def _inexact_notes(pairs: list[FilePair]) -> list[str]:
    if not pairs:
        return []
    note = "paired {files} by a part of the path, such as {distorted} with {reference}; see summary.csv"
    return [Message("paired_by_part", None, note, files=counted(len(pairs), "file"), **pairs[0]._asdict())]


def _poster_notes(posters: list[Path]) -> list[str]:
    if not posters:
        return []
    note = "left out {files} as posters or thumbnails, such as {first}; a table of pairs can name any file"
    return [Message("posters", None, note, files=counted(len(posters), "picture"), first=posters[0])]


def _add_gaps(
    found: PairList, chosen: Mapping[Path, Fit], ref_folder: Path, dist_folder: Path, out: Path
) -> None:
    fits = {file: fit for file, fit in chosen.items() if not may_be_poster(file)} or chosen
    first: dict[Path, Path] = {}  # One source may be there in two formats.
    sources = {
        file: first.setdefault(fit.reference.with_suffix(""), fit.reference) for file, fit in fits.items()
    }
    for folder, absent in gaps_between_folders(dist_folder, sources, out).items():
        paths = [str(ref_folder / missing) for missing in absent]
        note = "has no encode of {references}, though a folder beside it has"
        note = note if folder.exists() else "is missing, so {references} lack an encode that others have"
        found.notes.append(Message("folder_gap", folder, note, references=listed(paths)))
        found.unencoded += [f"{folder} (for {path})" for path in paths]
    tags: dict[Path, dict[Path, set[str]]] = {}
    for file, fit in fits.items():
        if fit.stop and (tag := " ".join(fit.tag(file))):
            tags.setdefault(file.parent, {}).setdefault(sources[file], set()).add(tag)
    for folder, held in tags.items():
        lacking = [f"{tag} for {ref_folder / source}" for source, tag in missing_versions(held)]
        if lacking:
            note = "has no {encodes}, though it has that version of another reference"
            found.notes.append(Message("tag_gap", dist_folder / folder, note, encodes=listed(lacking)))
            found.unencoded += [f"{dist_folder / folder} ({names})" for names in lacking]
