"""Marked frames and contact sheets."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

from gpuqa.report.pictures.frame import FramePictures, to_image

_TILE_SIDE = 480
_LABEL_HEIGHT = 24
_MARK_COLOUR = "#ffb000"


def shrunk(picture: np.ndarray, longest_side: int) -> Image.Image:
    """The picture in RGB, no larger than `longest_side` either way."""
    image = to_image(picture)
    if (scale := longest_side / max(image.size)) < 1:
        width, height = (max(1, round(side * scale)) for side in image.size)
        image = image.resize((width, height), Image.Resampling.BILINEAR)
    return image.convert("RGB")


def marked(pictures: FramePictures, longest_side: int) -> Image.Image:
    """The distorted frame, shrunk, with a box around its worst area unless that is all of it."""
    small = shrunk(pictures.distorted, longest_side)
    if not pictures.is_close_up:
        box = [edge * small.width // pictures.format.width for edge in pictures.worst_area]
        ImageDraw.Draw(small).rectangle(box, outline=_MARK_COLOUR, width=2)
    return small


def sheet_row(pictures: FramePictures, score: str) -> list[Image.Image]:
    """One frame's labelled tiles."""
    tiles = {
        f"Frame {pictures.number}, reference": shrunk(pictures.reference, _TILE_SIDE),
        f"Distorted, {score}": marked(pictures, _TILE_SIDE),
        f"Luma difference x {pictures.gain:g}": shrunk(pictures.difference, _TILE_SIDE),
    }
    if pictures.similarity is not None:
        tiles["SSIM map"] = shrunk(pictures.similarity, _TILE_SIDE)
    tiles |= {
        f"{name} distortion map": shrunk(picture, _TILE_SIDE) for name, picture in pictures.heat_maps.items()
    }
    return [_labelled(tile, text) for text, tile in tiles.items()]


def _labelled(tile: Image.Image, text: str) -> Image.Image:
    tile = ImageOps.expand(tile, (0, _LABEL_HEIGHT, 0, 0), "white")
    font = ImageFont.load_default(14 if tile.width > 240 else 11)
    ImageDraw.Draw(tile).text((0, 5), text, fill="black", font=font)
    return tile


def contact_sheet(rows: Sequence[Sequence[Image.Image]]) -> np.ndarray:
    # These take half a gigabyte, so they are loaded only once the full-size pictures are gone.
    from torchvision.transforms.functional import pil_to_tensor
    from torchvision.utils import make_grid

    tiles = [pil_to_tensor(tile) for row in rows for tile in row]
    return make_grid(tiles, nrow=len(rows[0]), padding=8, pad_value=255).numpy()
