"""A frame that is predicted and transformed, and waits only for its quantisers."""

from dataclasses import dataclass

import torch

from gpuqa.rdmodels.mpeg2.blocks import MACROBLOCK, Planes, to_macroblocks
from gpuqa.rdmodels.mpeg2.motion import compensate, estimate_motion
from gpuqa.rdmodels.mpeg2.transform import dequantise, forward_dct, inverse_dct, quantise

GROUP_LENGTH = 9  # One I-frame, then eight P-frames.


@dataclass(frozen=True)
class PreparedFrame:
    """Tensors are [macroblocks, 6, 64] in raster order, but for the vectors. Every macroblock of an I-frame
    is intra, with no prediction, and every macroblock of a P-frame is predicted.
    """

    intra: bool
    columns: int
    source: torch.Tensor
    prediction: torch.Tensor
    vectors: torch.Tensor
    coefficients: torch.Tensor

    @classmethod
    def prepare(cls, frame: Planes, reference: Planes | None, search_range: int) -> "PreparedFrame":
        """An I-frame if there is no `reference`."""
        source = to_macroblocks(frame)
        if reference is None:
            vectors, prediction = source.new_zeros((len(source), 2)), torch.zeros_like(source)
        else:
            vectors = estimate_motion(frame[0], reference[0], search_range)
            prediction = compensate(reference, vectors)
        columns = frame[0].shape[1] // MACROBLOCK
        return cls(reference is None, columns, source, prediction, vectors, forward_dct(source - prediction))

    def __len__(self) -> int:
        return len(self.source)

    def bands(self, most_macroblocks: int) -> list["PreparedFrame"]:
        """The picture in bands of whole rows, which are coded independently of one another."""
        size = max(1, most_macroblocks // self.columns) * self.columns
        parts = (
            tensor.split(size) for tensor in (self.source, self.prediction, self.vectors, self.coefficients)
        )
        return [PreparedFrame(self.intra, self.columns, *band) for band in zip(*parts, strict=True)]

    def code(self, quantisers: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The levels, and the samples that a decoder makes of them, for one quantiser or one a macroblock."""
        quantisers = quantisers.int().view(-1, 1, 1)
        levels = quantise(self.coefficients, quantisers, self.intra)
        residual = inverse_dct(dequantise(levels, quantisers, self.intra))
        return levels, residual.add_(self.prediction).clamp_(0, 255)
