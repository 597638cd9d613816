"""HEIF and AVIF stills. FFmpeg decodes each coded item; here they become the picture that a viewer shows."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gpuqa.core import GpuqaError, Message, about
from gpuqa.video.colour import UNSPECIFIED
from gpuqa.video.conversion.levels import nominal_levels
from gpuqa.video.format import check_frame_size
from gpuqa.video.picture import Alpha, Picture, cropped
from gpuqa.video.reading.alpha import LOSSY_OPAQUE, names_alpha
from gpuqa.video.reading.aperture import aperture_note, clean_aperture
from gpuqa.video.reading.boxes import Box
from gpuqa.video.reading.heif_items import read_items
from gpuqa.video.reading.orientation import Orientation

_IDENTITY = 0
_QUARTER_TURNS = (
    Orientation(),
    Orientation(transpose=True, flip_y=True),
    Orientation(flip_x=True, flip_y=True),
    Orientation(transpose=True, flip_x=True),
)


def read_still(
    path: str, decode: Callable[[int], Picture], alpha: Alpha | None = None
) -> tuple[Picture, list[Message]]:
    """The primary item, with its tiles joined and its crop, turn and flip applied; and notes on those."""
    with read_items(path) as items:
        primary = items.primary
        size, tiles = items.size(primary), items.tiles(primary)
        if tiles and not items.is_grid(primary):
            raise GpuqaError(
                f"{path}: is an overlay or a derived image, which is not supported; convert it to PNG"
            )
        with about(path):
            check_frame_size(*size)
        picture = _joined(map(decode, tiles), *size) if tiles else decode(primary)
        own = [box for item in (primary, *tiles[:1]) for box in items.properties[item]]
        return _transformed(
            _with_stated_colour(replace(picture, alpha=alpha), own), items.properties[primary]
        )


def read_alpha(path: str, decode: Callable[[int], Picture]) -> tuple[bool, Alpha | None]:
    """Whether it is transparent; and its alpha, if that is one item and the colours are not premultiplied.

    The alpha is an item of its own, which refers to the primary one or to its tiles.
    """
    with read_items(path) as items:
        shown = {items.primary, *items.tiles(items.primary)}
        for item, owners in items.references(b"auxl"):
            kinds = (box.read() for box in items.properties[item] if box.kind == b"auxC")
            if shown.intersection(owners) and any(map(names_alpha, kinds)):
                tiles = items.tiles(item)
                plane = _joined(map(decode, tiles), *items.size(item)) if tiles else decode(item)
                (black, span), samples = nominal_levels(plane.format, is_chroma=False), plane.planes[0]
                if samples.min() < black + span * LOSSY_OPAQUE / 255:
                    is_plain = items.primary in owners and not any(items.references(b"prem"))
                    is_whole = samples.shape[::-1] == items.size(items.primary)
                    return True, Alpha(samples.clip(black) - black, span) if is_plain and is_whole else None
    return False, None


def _joined(tiles: Iterator[Picture], width: int, height: int) -> Picture:
    """Tiles are alike, go in reading order, and overhang the right and bottom edges by less than one."""
    first = next(tiles)
    whole, tile = replace(first.format, width=width, height=height), first.format
    columns, rows = -(-width // tile.width), -(-height // tile.height)
    pictures = [first, *tiles]
    if len(pictures) != columns * rows or any(picture.format != tile for picture in pictures):
        raise IndexError
    lines = [pictures[row * columns : (row + 1) * columns] for row in range(rows)]
    planes = tuple(
        np.block([[tile.planes[at] for tile in line] for line in lines])[:down, :across]
        for at, (down, across) in enumerate(whole.plane_shapes)
    )
    return Picture(planes, whole, first.colour)


def _with_stated_colour(picture: Picture, properties: list[Box]) -> Picture:
    """A `colr` box overrides the bitstream, in all that it specifies."""
    boxes = (box.read(11) for box in properties if box.kind == b"colr")
    if not (nclx := next((data for data in boxes if data.startswith(b"nclx")), None)):
        return picture
    *codes, flags = struct.unpack(">4x3HB", nclx)
    tags = zip(("primaries", "transfer", "matrix"), codes, strict=True)
    colour = replace(
        picture.colour, range_stated=True, **{tag: code for tag, code in tags if code != UNSPECIFIED}
    )
    if colour.matrix == _IDENTITY:  # The planes are G, B and R, which subsampled ones cannot be.
        colour = replace(colour, matrix=UNSPECIFIED, rgb=picture.format.chroma == "444")
    elif colour.matrix != UNSPECIFIED:
        colour = replace(colour, rgb=False)
    return replace(
        picture, format=replace(picture.format, full_range=bool(flags >> 7) or colour.rgb), colour=colour
    )


def _transformed(picture: Picture, properties: list[Box]) -> tuple[Picture, list[Message]]:
    notes = []
    for box in properties:
        if box.kind == b"clap":
            area = clean_aperture(box, picture.format.width, picture.format.height)
            if area and area.is_part_of(picture.format):
                notes.append(aperture_note(area))
                picture = cropped(picture, area)
        elif box.kind in (b"irot", b"imir"):
            code = box.read(1)[0]
            mirror = Orientation(flip_x=bool(code & 1), flip_y=not code & 1)
            turn = _QUARTER_TURNS[code & 3] if box.kind == b"irot" else mirror
            notes += filter(None, [turn.note])
            picture = turn.apply(picture)
    return picture, notes
