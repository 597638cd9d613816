"""When two spellings are the same name."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from itertools import groupby
from typing import TYPE_CHECKING

from gpuqa.analysis.tables.numbers import is_missing, readings

if TYPE_CHECKING:
    from pandas import DataFrame

_INVISIBLE = re.compile("[\x00\u200b\u2060\ufeff]|\x1b\\[[0-9;]*m")
_GUARDED_FORMULA = re.compile(r"^'(?= *[=+\-@])")
_SUFFIX = re.compile(r"(?<=.)\.([a-z]\w{1,4}|26[456])$", re.IGNORECASE)  # Not the ".5" of "crf 22.5".
_SUMMARY = re.compile(
    r"(grand_)?totals?|sum|d?mos|median|std?_?dev|standard_(deviation|error)"
    r"|(overall_|geo_?)?(mean|average|avg)(_(opinion_)?score|_rating)?"
)
# Unless they stand beside one of those, these may be real names: a viewer called Max, a clip in SD.
_MAYBE_SUMMARY = re.compile(r"min|max|n|count|sd|std|var(iance)?|ci_?(95)?|95_ci")


def clean_cell(text: str) -> str:
    """A cell without what cannot be seen, or the apostrophe that keeps a spreadsheet from running it."""
    text = text.strip()
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).strip()
    return _GUARDED_FORMULA.sub("", text)


def label_key(label: str) -> str:
    """Equal for names that differ only in letter case, letter width, spacing or a closing full stop."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).removesuffix(".")


def cell_key(cell: str) -> str:
    """Equal for spellings of one name or of one number, and empty for a missing value."""
    values = set(readings(cell).values())
    if len(values) == 1 and len(cell) < 16:  # A longer run of digits is an identifier.
        return repr(values.pop())
    return "" if is_missing(cell) and cell.lower() != "none" else label_key(cell)


@lru_cache(maxsize=4096)
def column_key(name: str) -> str:
    """A column's name in snake case, without a unit in brackets: `psnr_y` for "PSNR-Y (dB)"."""
    name = re.sub(r"[(\[](?![yuv][)\]]|yuv[)\]]).*?[)\]]", "", label_key(name))
    return re.sub(r"[\W_]+", "_", name).strip("_")


def bare_key(name: str) -> str:
    """Equal for "CodecName" and `codec_name`."""
    return column_key(name).replace("_", "")


def without_suffix(file_name: str) -> str:
    return _SUFFIX.sub("", file_name)


def unify_spellings(rows: "DataFrame", columns: Iterable[str]) -> None:
    """Read names alike across files and across `columns`, as they are within one column of one file."""
    first: dict[str, str] = {}
    for column in columns:
        spelling = {name: first.setdefault(label_key(name), name) for name in rows[column].unique()}
        rows[column] = rows[column].map(spelling)


def is_summary(name: str) -> bool:
    """Whether a name surely stands for a total or an average."""
    return bool(_SUMMARY.fullmatch(column_key(name)))


def summaries(names: Iterable[str]) -> set[str]:
    """Those names of rows or columns, given in order, that stand for totals or averages of the others."""
    runs = groupby(names, lambda name: is_summary(name) or bool(_MAYBE_SUMMARY.fullmatch(column_key(name))))
    return {name for run in (list(run) for _, run in runs) if any(map(is_summary, run)) for name in run}
