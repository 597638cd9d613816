"""Frames in, an elementary stream out, with the choice of quantisers left to the caller."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import torch

from gpuqa.rdmodels.mpeg2 import headers
from gpuqa.rdmodels.mpeg2.blocks import Planes, to_planes
from gpuqa.rdmodels.mpeg2.picture import GROUP_LENGTH, PreparedFrame
from gpuqa.rdmodels.mpeg2.slices import CodedPicture, f_code_for, write_slices


@dataclass(frozen=True)
class EncodedFrame:
    data: bytes  # With the headers before it.
    coefficient_bits: np.ndarray  # As written, for each macroblock.
    reconstruction: Planes


class Encoder:
    """For each frame call `prepare`, then `encode`; the stream is their data, joined.

    Like FFmpeg's encoder it writes no sequence end code, which FFmpeg's strict decoding takes for damage.
    """

    def __init__(self, width: int, height: int, fps: Fraction, search_range: int) -> None:
        self._sequence_header = headers.sequence_header(width, height, fps)
        self._fps, self._search_range = fps, search_range
        self._frames = 0
        self._reference: Planes | None = None

    def prepare(self, frame: Planes) -> PreparedFrame:
        reference = self._reference if self._frames % GROUP_LENGTH else None
        return PreparedFrame.prepare(frame, reference, self._search_range)

    def encode(self, picture: PreparedFrame, quantisers: np.ndarray) -> EncodedFrame:
        levels, decoded = picture.code(torch.tensor(quantisers, device=picture.source.device))
        f_code = f_code_for(self._search_range)
        arrays = (picture.vectors.cpu().numpy(), levels.cpu().numpy())
        slices, bits = write_slices(CodedPicture(picture.intra, picture.columns, f_code, quantisers, *arrays))
        data = headers.picture_header(self._frames % GROUP_LENGTH, picture.intra, f_code) + slices
        if picture.intra:
            data = self._sequence_header + headers.group_header(self._frames, self._fps) + data
        self._frames += 1
        self._reference = to_planes(decoded, picture.columns)
        return EncodedFrame(data, bits, self._reference)
