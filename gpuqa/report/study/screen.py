"""Showing video on a computer's screen, which has square pixels and no fields."""

import numpy as np

from gpuqa.core import GpuqaError
from gpuqa.scoring import CommonFrames
from gpuqa.video import PairingOptions, Picture

_SQUARE_SLACK = 0.01
_COMBED = 0.55  # The squared difference of adjacent rows, over that of rows two apart.
_COLUMN_STEP = 8


def shown_size(pairs: CommonFrames, options: PairingOptions) -> tuple[int, int]:
    """The width and height in square pixels. One side is stretched, so that no detail is lost."""
    stored, aspect = pairs.inputs[0].match.format, float(pairs.reference.pixel_aspect or 1)
    if options.scale or abs(aspect - 1) <= _SQUARE_SLACK:
        return stored.width, stored.height
    if aspect > 1:
        return round(stored.width * aspect), stored.height
    return stored.width, round(stored.height / aspect)


def check_fields(path: str, picture: Picture) -> None:
    """Refuse a frame that is flagged as interlaced and is combed too. The flag alone is often wrong."""
    if not picture.colour.interlaced or picture.format.height < 3:
        return
    luma = picture.planes[0][:, ::_COLUMN_STEP] * np.float32(255 / picture.format.peak)
    adjacent, apart = (np.square(luma[step:] - luma[:-step]).mean() for step in (1, 2))
    if adjacent > _COMBED * (apart + 1):
        raise GpuqaError(
            f"{path}: is interlaced, and viewers would rate combing that no television shows; give "
            "--filter-ref bwdif=send_frame, and the same --filter-dist for interlaced encodes, or "
            "--keep-fields to show the fields woven"
        )
