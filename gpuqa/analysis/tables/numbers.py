"""Numbers as different countries write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

MARKS = (".", ",")
_MISSING = frozenset({"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none"})
_UNIT = re.compile(r"(?<=\d) ?(db|%|kbps|kbit/s|kb/s)$")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+"
    return re.compile(rf"[+-]?(?=[{mark}]?\d)(?:{grouped}|\d*)(?:[{mark}]\d*)?(?:e[+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def readings(cell: str) -> dict[str, float]:
    """The cell's value with each decimal mark that fits it: none for text, two for "12" or "1,200"."""
    text = _UNIT.sub("", unicodedata.normalize("NFKC", cell).lower().replace("\u2212", "-"))
    values = {
        mark: float(re.sub(rf"[^\de+\-{mark}]", "", text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def cell_text(value: object, mark: str | None = None) -> str:
    """A value from a workbook or JSON as a cell. A number is written so that it has only one reading."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    text = repr(value).removesuffix(".0")
    return text.replace(".", mark or ".") + "0" * (len(set(readings(text).values())) > 1)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether three or more cells count from 0 or from 1."""
    return len(cells) > 2 and any(
        list(cells) == [str(start + n) for n in range(len(cells))] for start in (0, 1)
    )


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks shown by cells that only one mark fits."""
    return {mark for cell in set(cells) if len(fits := readings(cell)) == 1 for mark in fits}
