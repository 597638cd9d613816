"""Marked frames and contact sheets. Importing torchvision takes over a second, so import this late."""

from collections.abc import Sequence

import torch
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor
from torchvision.transforms.functional import pil_to_tensor, resize
from torchvision.utils import draw_bounding_boxes, make_grid

from gpuqa.report.pictures.frame import FramePictures

_TILE_SIDE = 480
_LABEL_HEIGHT = 24
_MARK_COLOUR = "#ffb000"


def shrunk(picture: Tensor, longest_side: int) -> Tensor:
    """The picture in RGB, no larger than `longest_side` either way."""
    scale = longest_side / max(picture.shape[1:])
    size = [max(1, round(side * scale)) for side in picture.shape[1:]]
    return (resize(picture, size, antialias=True) if scale < 1 else picture).expand(3, -1, -1)


def marked(pictures: FramePictures, longest_side: int) -> Tensor:
    """The distorted frame, shrunk, with a box around its worst area unless that is all of it."""
    small = shrunk(pictures.distorted, longest_side)
    if pictures.is_close_up:
        return small
    box = torch.tensor([pictures.worst_area]) * small.shape[2] / pictures.distorted.shape[2]
    return draw_bounding_boxes(small, box, colors=_MARK_COLOUR, width=2)


def sheet_row(pictures: FramePictures, score: str) -> list[Tensor]:
    """One frame's labelled tiles."""
    tiles = {
        f"Frame {pictures.number}, reference": shrunk(pictures.reference, _TILE_SIDE),
        f"Distorted, {score}": marked(pictures, _TILE_SIDE),
        f"Luma difference x {pictures.gain:g}": shrunk(pictures.difference, _TILE_SIDE),
    }
    if pictures.similarity is not None:
        tiles["SSIM map"] = shrunk(pictures.similarity, _TILE_SIDE)
    tiles |= {
        f"{name} distortion map": shrunk(picture, _TILE_SIDE) for name, picture in pictures.damage.items()
    }
    return [torch.cat([_label(text, tile.shape[2]), tile], dim=1) for text, tile in tiles.items()]


def _label(text: str, width: int) -> Tensor:
    strip = Image.new("RGB", (width, _LABEL_HEIGHT), "white")
    ImageDraw.Draw(strip).text(
        (0, 5), text, fill="black", font=ImageFont.load_default(14 if width > 240 else 11)
    )
    return pil_to_tensor(strip)


def contact_sheet(rows: Sequence[Sequence[Tensor]]) -> Tensor:
    return make_grid([tile for row in rows for tile in row], nrow=len(rows[0]), padding=8, pad_value=255)
