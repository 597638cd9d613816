"""Which reference an encode is named after. Names are compared word by word, so `E011` is not `E01`."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from gpuqa.core import as_text

Words = tuple[str, ...]

_MOST_PLACES = 8  # A name that more folders hold is looked for only in those that the encode's path names.
_SCALE = re.compile(r"(?<=\w)(?=x[2-8][a-z]?$)")  # Super-resolution sets write 0001x4.
_ROLE = r"ref|reference|src|source|orig|original|master|gt|hr"
_SIZE = r"\d{3,4}x\d{3,4}|\d{3,4}[pi](\d\d)?"
_FORMAT = r"\d+(fps|hz|bits?|b|p)|(yuv|p)?4(20|22|44)p?(\d\d)?(le)?|2[45]|[356]0|120"
# The end of a reference's name that says what it is, and which its encodes need not repeat.
_DESCRIPTION = re.compile(rf"( ({_ROLE}|{_SIZE}))( ({_ROLE}|{_SIZE}|{_FORMAT}))*$")


@lru_cache(4096)
def words(name: str) -> Words:
    text = re.sub("['\u2019]", "", _composed(name).casefold())
    spaced = "".join(
        " " if unicodedata.category(character)[0] == "P" or character == "=" else character
        for character in text
    )
    return tuple(_SCALE.sub(" ", spaced).split()) or (text,)


def _composed(name: str) -> str:
    """A file from a Mac has its accents apart."""
    return unicodedata.normalize("NFC", as_text(name))


def _place(file: Path) -> Words:
    return tuple(word for part in file.parts[:-1] for word in words(part))


def _runs(name: Words) -> Iterator[tuple[int, int]]:
    return combinations(range(len(name) + 1), 2)


class Fit(NamedTuple):
    """The reference's name is the encode's words from `start` to `stop`; or, with none, its folder's name."""

    reference: Path
    start: int
    stop: int
    is_near: bool  # The encode's path names the reference's subfolders.
    is_whole: bool  # Its description was not left off.

    def tag(self, encode: Path) -> Words:
        name = words(encode.stem)
        return name[: self.start] + name[self.stop :]


class Names:
    def __init__(self, references: Iterable[Path]) -> None:
        # By name and then by folder, since a data set may have an im1.png in each of thousands.
        self._named: dict[Words, dict[Words, list[tuple[Path, bool]]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self._ways: set[Words] = set()  # How each folder's path begins.
        self._folders: set[Words] = set()
        self._numbered: dict[tuple[Path, Words], Path] = {}
        for file in references:
            name, place = words(file.stem), _place(file)
            self._ways.update(place[: stop + 1] for stop in range(len(place)))
            self._named[name][place].append((file, True))
            if (short := tuple(_DESCRIPTION.sub("", " ".join(name)).split())) != name:
                self._named[short][place].append((file, False))
            elif name[-1].isdigit():
                self._numbered[file.parent, name[:-1]] = file
            self._folders.update(map(words, file.parent.parts))

    def starts(self, file: Path) -> bool:
        """Whether the file's name starts with that of a reference beside it."""
        name, place = words(file.stem), _place(file)
        found = (self._named.get(name[: stop + 1], {}).get(place, ()) for stop in range(len(name)))
        return any(is_whole for own in found for _, is_whole in own)

    def fits(self, encode: Path) -> list[Fit]:
        """The best ones. With more than one, the name is ambiguous."""
        name = words(encode.stem)
        found = [
            fit for start, stop in _runs(name) for fit in self._fits(encode, name[start:stop], start, stop)
        ]
        if sum(map(str.isdigit, name)) > 1 and all(_is_inner_number(fit, name) for fit in found):
            found = []  # The 5 of 101_crf_5 is a setting.
        if not found and encode.parent.name:
            found = list(self._fits(encode, words(encode.parent.name), 0, 0))
        spans = {(fit.start, fit.stop) for fit in found}
        longest = {span for span in spans if not any(_is_inside(span, other) for other in spans)}
        found = [fit for fit in found if (fit.start, fit.stop) in longest]
        ranks = [_rank(fit, encode, by_spelling=len(longest) == 1) for fit in found]
        best = max(ranks, default=None)
        chosen = {fit.reference: fit for fit, rank in zip(found, ranks, strict=True) if rank == best}
        return [*chosen.values(), *self._sequels(chosen.values(), name)]

    def _fits(self, encode: Path, name: Words, start: int, stop: int) -> Iterator[Fit]:
        if not (places := self._named.get(name)):
            return
        near: set[Words] = {()}
        for word in (*_place(encode), *words(encode.stem)):
            near |= {(*way, word) for way in near} & self._ways
        for place in places if len(places) <= _MOST_PLACES else sorted(near):
            for reference, is_whole in places.get(place, ()):
                if not self._are_apart(reference, encode):
                    yield Fit(reference, start, stop, place in near, is_whole)

    def _are_apart(self, reference: Path, encode: Path) -> bool:
        """As season1 and season2 are. A folder such as x264 says nothing of the kind."""
        if reference.parent in encode.parents:
            return False
        own, others = ({*map(words, path.parent.parts)} for path in (reference, encode))
        series = {*map(_without_digits, own - others)}
        is_sorted = bool(own - others)
        return is_sorted and any(
            name in self._folders or _without_digits(name) in series for name in others - own
        )

    def _sequels(self, fits: Iterable[Fit], name: Words) -> Iterator[Fit]:
        """Beside `clip` and `clip_2`, `clip_3` may well be an encode of neither."""
        for fit in fits:
            sequel = self._numbered.get((fit.reference.parent, name[fit.start : fit.stop]))
            if sequel and "".join(name[fit.stop : fit.stop + 1]).isdigit():
                yield fit._replace(reference=sequel)


def _is_inner_number(fit: Fit, name: Words) -> bool:
    return fit.start > 0 and "".join(name[fit.start : fit.stop]).isdigit()


def _is_inside(one: tuple[int, int], other: tuple[int, int]) -> bool:
    return one != other and other[0] <= one[0] and one[1] <= other[1]


def _without_digits(name: Words) -> str:
    return re.sub(r"\d+", "0", "".join(name))


def _rank(fit: Fit, encode: Path, by_spelling: bool) -> tuple[int, ...]:
    """Only references of one name are told apart by more than `is_near`."""
    reference = fit.reference
    if not by_spelling:
        return (fit.is_near,)
    stem, own = _composed(encode.stem), _composed(reference.stem)
    return (
        fit.is_near,
        len(reference.parts) * fit.is_near,
        fit.is_near and reference.parent in encode.parents,
        fit.is_whole,
        fit.is_near and own == stem,
        fit.is_near and own in stem,
        fit.is_near and _composed(reference.name) in stem,
        fit.is_near and own == stem and reference.suffix.lower() == encode.suffix.lower(),
    )
