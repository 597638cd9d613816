"""The header of a HEIF or AVIF file: its items, their properties, and how they refer to each other."""

import itertools
import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from gpuqa.core import GpuqaError
from gpuqa.video.reading.boxes import Box, mp4_file


class _Fields:
    """A box's numbers, in order."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, size: int) -> int:
        self._at += size
        if self._at > len(self._data):
            raise struct.error
        return int.from_bytes(self._data[self._at - size : self._at])


class Items:
    def __init__(self, meta: Box | None) -> None:
        self._boxes = {box.kind: box for box in meta.children(skip=4)} if meta else {}

    @property
    def primary(self) -> int:
        return int.from_bytes(self._boxes[b"pitm"].read()[4:])

    @cached_property
    def properties(self) -> defaultdict[int, list[Box]]:
        """Each item's, in order."""
        box, found = self._boxes[b"iprp"], defaultdict[int, list[Box]](list)
        known = [child for container in box.find(b"ipco") for child in container.children()]
        for associations in box.find(b"ipma"):
            fields = _Fields(associations.read())
            id_size, index_size = 4 if fields.take(1) else 2, 1 + (fields.take(3) & 1)
            for _ in range(fields.take(4)):
                owner, count = fields.take(id_size), fields.take(1)
                indexes = [fields.take(index_size) & (1 << 8 * index_size - 1) - 1 for _ in range(count)]
                found[owner] += [known[index - 1] for index in indexes if index]
        return found

    def size(self, item: int) -> tuple[int, int]:
        sizes = [struct.unpack(">4x2I", box.read(12)) for box in self.properties[item] if box.kind == b"ispe"]
        if not all(map(all, sizes)):
            raise IndexError
        return sizes[0]

    def references(self, kind: bytes) -> Iterator[tuple[int, list[int]]]:
        """Each item that has references of this kind, and the items that it refers to."""
        for references in filter(None, [self._boxes.get(b"iref")]):
            id_size = 4 if references.read(1)[0] else 2
            for box in references.find(kind, skip=4):
                fields = _Fields(box.read())
                yield fields.take(id_size), [fields.take(id_size) for _ in range(fields.take(2))]

    def tiles(self, item: int) -> list[int]:
        """The items that this one is made from."""
        return next((tiles for owner, tiles in self.references(b"dimg") if owner == item), [])

    def is_grid(self, item: int) -> bool:
        box = self._boxes[b"iinf"]
        for entry in box.find(b"infe", skip=8 if box.read(1)[0] else 6):
            fields = _Fields(entry.read())
            if fields.take(4 if fields.take(4) >> 24 > 2 else 2) == item:
                return fields.take(6).to_bytes(6)[2:] == b"grid"
        return False


@contextmanager
def read_items(path: str) -> Iterator[Items]:
    """Within the block, anything that is missing from the header is reported as damage."""
    with Path(path).open("rb") as file:
        try:
            boxes = mp4_file(file).children() if file.read(8)[4:] == b"ftyp" else iter(())
            unfragmented = itertools.takewhile(lambda box: box.kind != b"moof", boxes)
            yield Items(next((box for box in unfragmented if box.kind == b"meta"), None))
        except (struct.error, LookupError):
            raise GpuqaError(f"{path}: its HEIF header is damaged; get an intact copy") from None


def check_tiles(path: str) -> None:
    """FFmpeg would lay out a tile of no size for ever, as it opens the file, and could not be interrupted."""
    with read_items(path) as items:
        for _, tiles in items.references(b"dimg"):
            for tile in tiles:
                items.size(tile)
