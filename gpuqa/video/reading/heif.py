"""HEIF and AVIF stills. FFmpeg decodes each coded item; here they become the picture that a viewer shows."""

import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuqa.core.errors import GpuqaError
from gpuqa.video.picture import Picture, cropped
from gpuqa.video.reading.alpha import LOSSY_OPAQUE, names_alpha
from gpuqa.video.reading.aperture import clean_aperture
from gpuqa.video.reading.boxes import Box, mp4_file
from gpuqa.video.reading.orientation import Orientation

_QUARTER_TURNS = (
    Orientation(),
    Orientation(transpose=True, flip_y=True),
    Orientation(flip_x=True, flip_y=True),
    Orientation(transpose=True, flip_x=True),
)


class _Fields:
    """A box's numbers, in order."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, size: int) -> int:
        self._at += size
        if self._at > len(self._data):
            raise struct.error
        return int.from_bytes(self._data[self._at - size : self._at])


@contextmanager
def _header(path: str) -> Iterator[tuple[dict[bytes, Box], int]]:
    """The boxes that describe the items, and the primary item."""
    with Path(path).open("rb") as file:
        try:
            meta = next(mp4_file(file).find(b"meta"))
            boxes = {box.kind: box for box in meta.children(skip=4)}
            yield boxes, int.from_bytes(boxes[b"pitm"].read()[4:])
        except (struct.error, LookupError, StopIteration):
            raise GpuqaError(f"{path}: its HEIF header is damaged; get an intact copy") from None


def read_still(path: str, decode: Callable[[int], Picture]) -> tuple[Picture, list[str]]:
    """The primary item, with its tiles joined and its crop, turn and flip applied; and remarks on those."""
    with _header(path) as (boxes, primary):
        properties, tiles = list(_properties(boxes[b"iprp"], primary)), _tiles(boxes, primary)
        size = next(struct.unpack(">4x2I", box.read(12)) for box in properties if box.kind == b"ispe")
        if tiles and _item_type(boxes[b"iinf"], primary) != b"grid":
            raise GpuqaError(
                f"{path}: is an overlay or a derived image, which is not supported; convert it to PNG"
            )
        picture = _joined(map(decode, tiles), *size) if tiles else decode(primary)
        return _transformed(picture, properties)


def is_transparent_still(path: str, decode: Callable[[int], Picture]) -> bool:
    """Its alpha is an item of its own, which refers to the primary one or to its tiles."""
    with _header(path) as (boxes, primary):
        shown = {primary, *_tiles(boxes, primary)}
        for item, owners in _references(boxes, b"auxl"):
            kinds = (box.read() for box in _properties(boxes[b"iprp"], item) if box.kind == b"auxC")
            if shown.intersection(owners) and any(map(names_alpha, kinds)):
                for alpha in map(decode, _tiles(boxes, item) or [item]):
                    opaque = LOSSY_OPAQUE if alpha.format.full_range else LOSSY_OPAQUE - 20
                    if alpha.planes[0].min() < opaque << alpha.format.bits - 8:
                        return True
    return False


def _properties(box: Box, item: int) -> Iterator[Box]:
    known = list(next(box.find(b"ipco")).children())
    for associations in box.find(b"ipma"):
        fields = _Fields(associations.read())
        id_size, index_size = 4 if fields.take(1) else 2, 1 + (fields.take(3) & 1)
        for _ in range(fields.take(4)):
            owner, count = fields.take(id_size), fields.take(1)
            indexes = [fields.take(index_size) & (1 << 8 * index_size - 1) - 1 for _ in range(count)]
            yield from (known[index - 1] for index in indexes if index and owner == item)


def _references(boxes: Mapping[bytes, Box], kind: bytes) -> Iterator[tuple[int, list[int]]]:
    """Each item that has references of this kind, and the items that it refers to."""
    for references in filter(None, [boxes.get(b"iref")]):
        id_size = 4 if references.read(1)[0] else 2
        for box in references.find(kind, skip=4):
            fields = _Fields(box.read())
            yield fields.take(id_size), [fields.take(id_size) for _ in range(fields.take(2))]


def _tiles(boxes: Mapping[bytes, Box], item: int) -> list[int]:
    """The items that this one is made from."""
    return next((tiles for owner, tiles in _references(boxes, b"dimg") if owner == item), [])


def _item_type(box: Box, item: int) -> bytes:
    for entry in box.find(b"infe", skip=8 if box.read(1)[0] else 6):
        fields = _Fields(entry.read())
        if fields.take(4 if fields.take(4) >> 24 > 2 else 2) == item:
            return fields.take(6).to_bytes(6)[2:]
    return b""


def _joined(tiles: Iterator[Picture], width: int, height: int) -> Picture:
    """Tiles are alike, go in reading order, and overhang the right and bottom edges by less than one."""
    first = next(tiles)
    whole, tile = replace(first.format, width=width, height=height), first.format
    columns, rows = -(-width // tile.width), -(-height // tile.height)
    pictures = [first, *tiles]
    if len(pictures) != columns * rows or any(each.format != tile for each in pictures):
        raise IndexError
    lines = [pictures[row * columns : (row + 1) * columns] for row in range(rows)]
    planes = tuple(
        np.block([[each.planes[at] for each in line] for line in lines])[:down, :across]
        for at, (down, across) in enumerate(whole.plane_shapes)
    )
    return Picture(planes, whole, first.colour)


def _transformed(picture: Picture, properties: list[Box]) -> tuple[Picture, list[str]]:
    remarks = []
    for box in properties:
        if box.kind == b"clap":
            area = clean_aperture(box, picture.format.width, picture.format.height)
            if area and area.is_part_of(picture.format):
                remarks.append(f"cropped to {area}, as its container specifies")
                picture = cropped(picture, area)
        elif box.kind in (b"irot", b"imir"):
            code = box.read(1)[0]
            mirror = Orientation(flip_x=bool(code & 1), flip_y=not code & 1)
            turn = _QUARTER_TURNS[code & 3] if box.kind == b"irot" else mirror
            remarks += filter(None, [turn.note])
            picture = turn.apply(picture)
    return picture, remarks
