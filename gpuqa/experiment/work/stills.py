"""Pictures of a point's worst frame, small enough to keep in the store."""

import io
from pathlib import Path

import numpy as np
import torch

from gpuqa.encoders import RawClip
from gpuqa.experiment.records import Still
from gpuqa.experiment.work.decoding import open_pair
from gpuqa.video import FrameBatch, to_av_frames

_WIDTH, _HEIGHT = 640, 360
_BLOCK = 32


def worst_still(clip: RawClip, decoded: Path, scores: np.ndarray, column: str, direction: str) -> Still:
    badness = {"higher": -scores, "lower": scores, "zero": np.abs(scores)}[direction]
    frame = int(np.argmax(np.nan_to_num(badness, nan=-np.inf)))
    with open_pair(clip, decoded, only_frame=frame) as pair:
        both = next(pair.batches())
        left, top = _window_round_the_largest_error(*both)
        reference_png, decoded_png = (_png(batch, left, top) for batch in both)
    return Still(frame, column, float(scores[frame]), left, top, reference_png, decoded_png)


def _window_round_the_largest_error(reference: FrameBatch, decoded: FrameBatch) -> tuple[int, int]:
    squared = (reference.planes[0].float() - decoded.planes[0].float()).square()
    blocks = torch.nn.functional.avg_pool2d(squared, _BLOCK, ceil_mode=True)[0]
    row, column = divmod(int(blocks.argmax()), blocks.shape[1])

    def corner(block: int, window: int, side: int) -> int:
        return max(0, min(block * _BLOCK + (_BLOCK - window) // 2, side - window))

    return corner(column, _WIDTH, reference.format.width), corner(row, _HEIGHT, reference.format.height)


def _png(batch: FrameBatch, left: int, top: int) -> bytes:
    picture = next(to_av_frames(batch)).to_image(threads=1)
    box = left, top, min(left + _WIDTH, picture.width), min(top + _HEIGHT, picture.height)
    picture.crop(box).save(png := io.BytesIO(), "PNG", compress_level=3)
    return png.getvalue()
