"""From a file's bytes to its text."""

from pathlib import Path

import chardet

from gpuqa.analysis.tables.limits import MOST_BYTES
from gpuqa.core import GpuqaError

# What spreadsheets save. Among all that chardet knows, a short table is too often taken for a rare one.
_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
    *("ascii", "cp1252", "cp1251", "gb18030", "cp932"),
)


def decode(path: Path, data: bytes, encoding: str | None = None) -> tuple[str, list[str]]:
    """The file's text, and a note if its encoding had to be guessed."""
    guess = (
        None
        if encoding
        else chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=MOST_BYTES)["encoding"]
    )
    if not (used := encoding or guess):
        raise GpuqaError(f"{path}: is not a text file; give a CSV file, a workbook or JSON")
    try:
        text = data.decode(used).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = count_lines(data[: error.start].decode(used, "replace") + "?")
        raise GpuqaError(
            f"{path}: line {line} is not valid {used}; save the file as CSV UTF-8, or name its encoding with "
            "--encoding (such as cp1251, gbk or cp932)"
        ) from None
    except (LookupError, UnicodeError):
        raise GpuqaError(f"unknown encoding {used!r}; name one such as cp1252, cp1251 or gbk") from None
    if guess and not guess.lower().startswith(("utf", "ascii")):
        return text, [f"{path}: is not UTF-8, so it is read as {guess}; use --encoding to change that"]
    return text, []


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
