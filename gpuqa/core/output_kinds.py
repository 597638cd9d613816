"""The kinds of file that gpuqa writes, and how an earlier one of each is told from a user's file."""

import os
import re
from pathlib import Path
from typing import NamedTuple

_END_BYTES = 8192  # Signatures stand within this many bytes of a file's start or end.


class Kind(NamedTuple):
    name: str
    signature: bytes | None  # A regular expression, or None if nothing in the file shows who wrote it.

    def recognises(self, path: Path) -> bool:
        if self.signature is None:
            return False
        with path.open("rb") as file:
            head = file.read(_END_BYTES)
            file.seek(max(len(head), file.seek(0, os.SEEK_END) - _END_BYTES))
            return bool(re.search(self.signature, head + file.read()))


def json_kind(command: str, first_key: str) -> Kind:
    """`first_key` follows the two versions, and differs from command to command."""
    start = rf'\A\{{\s*"format_version": \d+,\s*"gpuqa_version": "[^"]*",\s*"{first_key}":'
    return Kind(f"JSON from gpuqa {command}", start.encode())


def csv_kind(command: str, header: str) -> Kind:
    """`header` is a regular expression for the start of the first line."""
    return Kind(f"a table from gpuqa {command}", rb"\A(?:" + header.encode() + b")")


PICTURE_MARK = b"Made by gpuqa"

REPORT = Kind("a gpuqa report", rb"content=\"default-src 'none'; img-src data: blob:; style-src")
PICTURE = Kind("a picture from gpuqa", PICTURE_MARK)
UNMARKED = Kind("a file", None)  # Such as a video.
INTERNAL = Kind("a file of gpuqa's own", b"")  # Replaces any file, so it is for names that no user chooses.
