"""The DCT and MPEG-2's quantisation, on [..., 64] blocks whose coefficients are in zigzag order."""

import functools

import numpy as np
import torch
from gpuqa_kernels.constants import DCT_BASIS, MPEG2_INTRA_MATRIX

_ZIGZAG = [
    8 * y + x for _, _, y, x in sorted((y + x, y if (y + x) % 2 else x, y, x) for y, x in np.ndindex(8, 8))
]
LARGEST_COEFFICIENT = 2047
_DC_STEP = 8


@functools.cache
def _basis() -> np.ndarray:
    """[coefficient, sample], in whole multiples of 2**-32.

    Its products with samples or coefficients then add up in float64 without rounding, in any order, so
    that every device gives the same stream.
    """
    return np.round(np.kron(DCT_BASIS, DCT_BASIS)[_ZIGZAG] * 2**32) / 2**32


def _product(values: torch.Tensor, matrix: np.ndarray) -> torch.Tensor:
    return (values.double() @ torch.tensor(matrix, device=values.device)).add_(0.5).floor_().int()


def forward_dct(samples: torch.Tensor) -> torch.Tensor:
    return _product(samples, _basis().T)


def inverse_dct(coefficients: torch.Tensor) -> torch.Tensor:
    return _product(coefficients, _basis())


def _weights(device: torch.device) -> torch.Tensor:
    return torch.tensor(np.ravel(MPEG2_INTRA_MATRIX)[_ZIGZAG], dtype=torch.int32, device=device)


def weighted_sizes(coefficients: torch.Tensor, intra: bool) -> torch.Tensor:
    """The coefficients' sizes under the default matrices, of which the non-intra one is flat."""
    if not intra:
        return coefficients.abs()
    weights = _weights(coefficients.device)
    return (16 * coefficients.abs() + weights // 2) // weights


def level_sizes(sizes: torch.Tensor, quantisers: torch.Tensor, intra: bool) -> torch.Tensor:
    """Test Model 5's rule: a step of twice the quantiser, rounding up from 5/8 in intra blocks, else down."""
    biased = sizes + (3 * quantisers + 2) // 4 if intra else sizes
    return (biased / (2 * quantisers)).int()  # Exact at these sizes, and much faster than integer division.


def dc_levels(coefficients: torch.Tensor) -> torch.Tensor:
    """Of intra blocks, where no quantiser affects them."""
    return (coefficients.select(-1, 0) + _DC_STEP // 2) // _DC_STEP


def quantise(coefficients: torch.Tensor, quantisers: torch.Tensor, intra: bool) -> torch.Tensor:
    levels = level_sizes(weighted_sizes(coefficients, intra), quantisers, intra).mul_(coefficients.sign())
    if intra:
        levels.select(-1, 0).copy_(dc_levels(coefficients))
    return levels


def dequantise(levels: torch.Tensor, quantisers: torch.Tensor, intra: bool) -> torch.Tensor:
    """H.262 7.4, with saturation and mismatch control."""
    if intra:
        coefficients = ((levels.abs() * _weights(levels.device) * quantisers) >> 3).mul_(levels.sign())
        coefficients.select(-1, 0).copy_(levels.select(-1, 0) * _DC_STEP)
    else:
        coefficients = levels.sign().add_(levels, alpha=2).mul_(quantisers)
    coefficients.clamp_(-LARGEST_COEFFICIENT - 1, LARGEST_COEFFICIENT)
    # In an empty block, which is never sent, the change is too small to move a sample.
    coefficients.select(-1, 63).bitwise_xor_(1 - (coefficients.sum(-1, dtype=torch.int32) & 1))
    return coefficients
