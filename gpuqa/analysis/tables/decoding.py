"""From a file's bytes to its text."""

import codecs
import re
from pathlib import Path

from gpuqa.analysis.tables.limits import MOST_BYTES
from gpuqa.core.errors import GpuqaError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark it starts with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Western words have an accent here and there; other scripts, read as Western, give runs of them.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|(?<![A-Za-z])[^\x00-\x7f]{2}(?![A-Za-z])|\ufffd")


def decode(path: Path, data: bytes, encoding: str | None = None) -> tuple[str, list[str]]:
    """The file's text, and notes on what had to be assumed."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if encoding is None and re.search(rb"[\x01-\x08\x0e-\x19]", data[:4096]):
        raise GpuqaError(f"{path}: is not a text file; give a CSV file, a workbook or JSON")
    try:
        return data.decode(encoding or "utf-8"), []
    except UnicodeDecodeError as error:
        line = count_lines(data[: error.start].decode(encoding or "utf-8", "replace") + "?")
    except (LookupError, UnicodeError):
        raise GpuqaError(f"unknown encoding {encoding!r}; name one such as cp1252, cp1251 or gbk") from None
    if encoding is None and _looks_western(data):
        note = (
            f"{path}: line {line} is not UTF-8, so the file is read as cp1252; use --encoding to change that"
        )
        return data.decode("cp1252"), [note]
    raise GpuqaError(
        f"{path}: line {line} is not valid {encoding or 'UTF-8'}; save the file as CSV UTF-8, or name its "
        "encoding with --encoding (such as cp1251, gbk or cp932)"
    )


def count_lines(text: str) -> int:
    return text.count("\n") + text.count("\r") - text.count("\r\n") + (not text.endswith(("\n", "\r")))


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise GpuqaError(f"{path}: cannot read ({error.strerror or error}); check the path") from error
    if len(data) > MOST_BYTES:
        raise GpuqaError(f"{path}: is over {MOST_BYTES >> 20} MB, too large for a table; check the path")
    return data


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:1024]
    for name, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _looks_western(data: bytes) -> bool:
    partly_utf8 = not data.decode("utf-8", "ignore").isascii()
    return not partly_utf8 and not _NOT_WESTERN.search(data.decode("cp1252", "replace"))
