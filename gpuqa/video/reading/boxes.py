"""The nested structures of MP4 and Matroska files, for the facts that PyAV does not pass on."""

import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple


class Box(NamedTuple):
    """An MP4 box or a Matroska element, whose content is in `file` from `start` to `end`."""

    file: BinaryIO
    read_header: Callable[[BinaryIO], tuple[bytes, int | None]]
    kind: bytes
    start: int
    end: int

    def read(self, most: int = 1 << 20) -> bytes:
        self.file.seek(self.start)
        return self.file.read(min(self.end - self.start, most))

    def children(self, skip: int = 0) -> Iterator["Box"]:
        """`skip` is the length of the fields before them."""
        position = self.start + skip
        while position < self.end:
            self.file.seek(position)
            kind, size = self.read_header(self.file)
            start = self.file.tell()
            if not kind or start > self.end:
                return
            position = self.end if size is None else start + max(size, 0)
            yield self._replace(kind=kind, start=start, end=position)

    def find(self, *path: bytes, skip: int = 0) -> Iterator["Box"]:
        for child in self.children(skip):
            if child.kind == path[0]:
                yield from child.find(*path[1:]) if path[1:] else [child]


def _mp4_header(file: BinaryIO) -> tuple[bytes, int | None]:
    size, kind = int.from_bytes(file.read(4)), file.read(4)
    if size == 1:
        return kind, int.from_bytes(file.read(8)) - 16
    return kind, size - 8 if size else None


def _variable_length(file: BinaryIO) -> bytes:
    first = file.read(1)
    return first + file.read(8 - first[0].bit_length()) if first.strip(b"\0") else b""


def _matroska_header(file: BinaryIO) -> tuple[bytes, int | None]:
    kind, size = _variable_length(file), _variable_length(file)
    unknown = (1 << 7 * len(size)) - 1  # All ones: written as a live stream.
    length = int.from_bytes(size) & unknown
    return kind, None if length == unknown else length


def mp4_file(file: BinaryIO) -> Box:
    return Box(file, _mp4_header, b"", 0, file.seek(0, io.SEEK_END))


def matroska_segment(file: BinaryIO) -> Box | None:
    whole = Box(file, _matroska_header, b"", 0, file.seek(0, io.SEEK_END))
    return next(whole.find(bytes.fromhex("18538067")), None)


def is_heif_still(path: str) -> bool:
    """An animation has a still as well, beside its track."""
    with Path(path).open("rb") as file:
        if file.read(8)[4:] != b"ftyp":
            return False
        root = mp4_file(file)
        return not any(root.find(b"moov")) and any(
            any(meta.find(b"pitm", skip=4)) for meta in root.find(b"meta")
        )
