"""Whether the names of an image sequence's files allow its pictures to be paired by position."""

import itertools
import os
from collections.abc import Sequence
from pathlib import Path

from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.reading.image_files import frame_numbers, natural_order
from gpuqa.video.reading.source import Video


def check_sequences(ref: Video, dist: Video, options: PairingOptions) -> None:
    """Refuses where the names show that the n-th pictures of the two are not the same picture."""
    if ref is dist or options.pair == "index" or isinstance(options.offset, int):
        return
    refs, dists = ref.image_files, dist.image_files
    is_searched = options.offset == "auto"
    stop = options.start + options.frames if options.frames and not is_searched else None
    if refs and dists:
        at = _first_mismatch(refs, dists, any_start=is_searched)
        if at is not None and (stop is None or at < stop):
            refusal = (
                "its {picture} would be compared with {partner} of {reference}; gpuqa batch pairs pictures "
                "by name, and --pair index takes them as they are"
            )
            raise dist.refusal(
                "names_differ", refusal, picture=dists[at].name, partner=refs[at].name, reference=ref.path
            )
    elif refs or dists:
        sequence, video = (ref, dist) if refs else (dist, ref)
        files = sequence.image_files
        at = _first_gap(frame_numbers(files[:stop]) or [])
        # A video of the same length may have been made from these very pictures.
        if at is not None and video.packet_count not in (None, len(files)) and at < (video.packet_count or 0):
            raise sequence.refusal(
                "numbering_gap",
                "the numbering has a gap after {name}, so later pictures would meet the wrong frames of"
                " {other}; restore the missing ones, or take them as they are with --pair index",
                name=files[at - 1].name,
                other=video.path,
            )


def _first_mismatch(refs: Sequence[Path], dists: Sequence[Path], any_start: bool) -> int | None:
    numbers, other_numbers = frame_numbers(refs), frame_numbers(dists)
    if numbers and other_numbers:
        if not any_start and _starts_elsewhere(numbers, other_numbers):
            return 0
        return _first_uneven(numbers, other_numbers)
    names, other_names = ([file.stem.casefold() for file in files] for files in (refs, dists))
    shared = set(names) & set(other_names)
    pairs = zip(names, other_names, _distinctive(names), _distinctive(other_names), strict=False)
    for at, (name, other, core, other_core) in enumerate(pairs):
        if name == other:
            continue
        if name in shared or other in shared:
            return at
        # Named pictures against numbered ones were renumbered, and their order is all that there is.
        if not (numbers or other_numbers or core == other_core or name in other or other in name):
            return at
    return None


def _steps(numbers: Sequence[int]) -> list[float]:
    """In units of the smallest, since every tenth frame may have been kept."""
    steps = [later - earlier for earlier, later in itertools.pairwise(numbers)]
    unit = min(filter(None, steps), default=1)
    return [step / unit for step in steps]


def _first_gap(numbers: Sequence[int]) -> int | None:
    """Numbers that are mostly uneven, such as times of day, are no count of frames."""
    steps = _steps(numbers)
    if 2 * steps.count(1) < len(steps):
        return None
    return next((at for at, step in enumerate(steps, 1) if step != 1), None)


def _starts_elsewhere(refs: Sequence[int], dists: Sequence[int]) -> bool:
    """Whether both count the same frames, and one lacks the first. Otherwise one was renumbered."""
    low, high = sorted((refs[0], dists[0]))
    if low == high or high == 1 or set(refs).isdisjoint(dists):
        return False
    return low > 1 or high == 2 or refs[-1] == dists[-1]


def _first_uneven(refs: Sequence[int], dists: Sequence[int]) -> int | None:
    may_be_renumbered = len(refs) == len(dists) > 2 and (_is_count(refs) or _is_count(dists))
    if refs[0] == dists[0] and not may_be_renumbered:
        return next(
            (at for at, (own, other) in enumerate(zip(refs, dists, strict=False)) if own != other), None
        )
    if _first_gap(refs) is None and _first_gap(dists) is None:
        return None
    steps = enumerate(zip(_steps(refs), _steps(dists), strict=False), 1)
    return next((at for at, (own, other) in steps if own != other), None)


def _is_count(numbers: Sequence[int]) -> bool:
    return numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1


def _distinctive(names: Sequence[str]) -> list[tuple[str | int, ...]]:
    """Each name without the prefix and the suffix that all have, and without its numbers' leading zeros."""
    start = len(os.path.commonprefix(list(names)))  # noqa: RUF071
    end = len(os.path.commonprefix([name[start:][::-1] for name in names]))  # noqa: RUF071
    return [natural_order(Path(name[start : len(name) - end])) for name in names]
