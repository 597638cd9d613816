"""When two spellings are the same name."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import groupby

_INVISIBLE = re.compile("[\x00\u200b\u2060\ufeff]|\x1b\\[[0-9;]*m")
_GUARDED_FORMULA = re.compile(r"^'(?= *[=+\-@])")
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


def column_key(name: str) -> str:
    """A column's name in snake case, without a unit in brackets: `psnr_y` for "PSNR-Y (dB)"."""
    name = re.sub(r"[(\[](?![yuv][)\]]|yuv[)\]]).*?[)\]]", "", label_key(name))
    return re.sub(r"[\W_]+", "_", name).strip("_")


def is_summary(name: str) -> bool:
    """Whether a name surely stands for a total or an average."""
    return bool(_SUMMARY.fullmatch(column_key(name)))


def summaries(names: Iterable[str]) -> set[str]:
    """Those names of rows or columns, given in order, that stand for totals or averages of the others."""
    runs = groupby(names, lambda name: is_summary(name) or bool(_MAYBE_SUMMARY.fullmatch(column_key(name))))
    return {name for run in (list(run) for _, run in runs) if any(map(is_summary, run)) for name in run}
