"""One pair of frames as pictures: uint8 tensors `[channels, height, width]` at the scored size."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from gpuqa_kernels.constants import SSIM_WINDOW
from PIL import Image
from torch import Tensor
from torch.nn.functional import avg_pool2d, pad

from gpuqa.metrics import ssim_map
from gpuqa.report.display import display_matrix
from gpuqa.report.inspection.request import DEFAULT_GAIN
from gpuqa.scoring import Comparison, Result, frame_pairs
from gpuqa.video import FrameBatch, open_video, to_av_frames
from gpuqa.video.av_pictures import BICUBIC, color_range
from gpuqa.video.convert import MATRICES

CLOSE_UP = (352, 288)
_CELL = 16


@dataclass(frozen=True)
class FramePictures:
    number: int
    pair: tuple[FrameBatch, FrameBatch]
    matrix: str
    gain: float

    @cached_property
    def reference(self) -> Tensor:
        return _rgb(self.pair[0], self.matrix)

    @cached_property
    def distorted(self) -> Tensor:
        return _rgb(self.pair[1], self.matrix)

    @cached_property
    def _error(self) -> Tensor:
        """Reference less distorted luma, on the 8-bit scale."""
        reference, distorted = (batch.planes[0].float() for batch in self.pair)
        return (reference - distorted) / (1 << self.pair[0].format.bits - 8)

    @cached_property
    def difference(self) -> Tensor:
        return _to_bytes(128 + self.gain * self._error)

    @cached_property
    def similarity(self) -> Tensor | None:
        """Luma SSIM from black (0 or less) to white (1), each window at its centre. None for a tiny frame."""
        reference, distorted = (batch.planes[0] for batch in self.pair)
        if min(reference.shape[1:]) < SSIM_WINDOW:
            return None
        values = ssim_map(reference, distorted, bits=self.pair[0].format.bits)
        return _to_bytes(255 * pad(values, [SSIM_WINDOW // 2] * 4, mode="replicate"))

    def histograms(self) -> Tensor:
        """Luma counts of both frames, `[2, 256]`. Above 8 bits, each bin holds several levels."""
        shift = self.pair[0].format.bits - 8
        return torch.stack(
            [(batch.planes[0].flatten().long() >> shift).bincount(minlength=256) for batch in self.pair]
        )

    @property
    def is_close_up(self) -> bool:
        """Whether the worst area is the whole frame."""
        return self.worst_area == (0, 0, self.pair[0].format.width, self.pair[0].format.height)

    @cached_property
    def worst_area(self) -> tuple[int, int, int, int]:
        """(left, top, right, bottom) of the part, up to `CLOSE_UP` in size, with most squared error."""
        height, width = self._error.shape[1:]
        across, down = min(CLOSE_UP[0], width), min(CLOSE_UP[1], height)
        cells = avg_pool2d(self._error.square(), _CELL, ceil_mode=True)
        windows = avg_pool2d(cells, (-(-down // _CELL), -(-across // _CELL)), stride=1)
        row, column = divmod(int(windows.argmax()), windows.shape[2])
        left, top = min(column * _CELL, width - across), min(row * _CELL, height - down)
        return left, top, left + across, top + down


def read_frames(
    comparison: Comparison, result: Result, frames: Iterable[int], gain: float = DEFAULT_GAIN
) -> Iterator[FramePictures]:
    """The frames as they were scored, in ascending order."""
    given, matrix = comparison.pairing, None
    for number, reference, distorted in frame_pairs(comparison, result, frames):
        if matrix is None:  # Only now is the reference known to be a file that can be opened again.
            with open_video(
                comparison.reference_path, given.size, given.pix_fmt, allow_damaged=True
            ) as video:
                matrix = display_matrix(video, given.matrix)
        yield FramePictures(number, (reference, distorted), matrix, gain)


def _to_bytes(values: Tensor) -> Tensor:
    return values.round().clamp(0, 255).to(torch.uint8)


def _rgb(batch: FrameBatch, matrix: str) -> Tensor:
    levels = color_range(batch.format.full_range)
    (frame,) = to_av_frames(batch)
    rgb = frame.reformat(
        format="rgb24", src_colorspace=MATRICES[matrix], src_color_range=levels, interpolation=BICUBIC
    )
    return torch.from_numpy(rgb.to_ndarray()).permute(2, 0, 1)


def encode(picture: Tensor, kind: str = "png", **options: Any) -> bytes:
    """The picture as a PNG or JPEG file."""
    file = io.BytesIO()
    Image.fromarray(picture.permute(1, 2, 0).squeeze(2).numpy()).save(file, kind, **options)
    return file.getvalue()
