"""What each macroblock of a picture would cost and lose at every quantiser."""

import functools
from dataclasses import replace

import numpy as np
import torch

from gpuqa.rdmodels.interface import MACROBLOCK_SAMPLES, QUANTISERS
from gpuqa.rdmodels.mpeg2 import codes
from gpuqa.rdmodels.mpeg2.picture import PreparedFrame
from gpuqa.rdmodels.mpeg2.transform import LARGEST_COEFFICIENT, dc_levels, level_sizes, weighted_sizes

_LEVELS = 42  # From level 41 up, every code is an escape of the same length.
_ONE_COEFFICIENT = 1 << 16  # A tally keeps bits in its low half, and counts coefficients in its high half.


def _bands(picture: PreparedFrame) -> list[PreparedFrame]:
    """Small enough for the cache on a CPU, and large enough to be worth a launch on a GPU."""
    return picture.bands(512 if picture.source.is_cpu else 16384)


def _quantisers(device: torch.device) -> torch.Tensor:
    return torch.arange(1, len(QUANTISERS) + 1, dtype=torch.int32, device=device)


def variances(picture: PreparedFrame) -> torch.Tensor:
    """The mean square of the samples less their prediction, or in an I-frame less their block's mean."""
    residual = (picture.source - picture.prediction).double()
    if picture.intra:
        residual -= residual.mean(-1, keepdim=True)
    return residual.square_().mean((1, 2))


def distortions(picture: PreparedFrame) -> torch.Tensor:
    """[macroblocks, 31]: the mean squared error of the decoded samples of Y, U and V."""
    return torch.cat([_squared_errors(band) for band in _bands(picture)]).double() / MACROBLOCK_SAMPLES


def _squared_errors(picture: PreparedFrame) -> torch.Tensor:
    """At most quantisers most predicted blocks have no level, and stay their prediction without an IDCT."""
    quantisers = _quantisers(picture.source.device)
    largest, order = picture.coefficients.abs().amax(-1).flatten().sort(descending=True)
    counts = [len(order)] * len(quantisers)
    if picture.source.is_cpu and not picture.intra:  # A GPU would lose more by waiting for the counts.
        counts = (level_sizes(largest, quantisers[:, None], intra=False) > 0).sum(1).tolist()
    source, prediction, coefficients = (
        values.reshape(-1, 1, 64)[order]
        for values in (picture.source, picture.prediction, picture.coefficients)
    )
    errors = (source - prediction).square_().sum((1, 2), dtype=torch.int32).repeat(len(quantisers), 1)
    for own, quantiser, count in zip(errors, quantisers, counts, strict=True):
        coded = replace(picture, prediction=prediction[:count], coefficients=coefficients[:count])
        own[:count] = coded.code(quantiser)[1].sub_(source[:count]).square_().sum((1, 2), dtype=torch.int32)
    return errors[:, order.argsort()].view(len(quantisers), -1, 6).sum(-1).T


def bits_and_rho(picture: PreparedFrame) -> tuple[torch.Tensor, torch.Tensor]:
    """[macroblocks, 31] each: the coefficients' bits, intra DC and end-of-block codes included, and rho."""
    tallies = torch.cat([_tally(band) for band in _bands(picture)])
    return tallies % _ONE_COEFFICIENT, 1 - (tallies // _ONE_COEFFICIENT).double() / MACROBLOCK_SAMPLES


@functools.cache
def _coefficient_tallies() -> np.ndarray:
    """By run * _LEVELS + level."""
    return np.array(
        [
            level and _ONE_COEFFICIENT + len(codes.coefficient(run, level))
            for run, level in np.ndindex(64, _LEVELS)
        ],
        dtype=np.int32,
    )


def _tally(picture: PreparedFrame) -> torch.Tensor:
    """Walk the zigzag once, for all blocks and quantisers together."""
    device = picture.source.device
    every_size = torch.arange(LARGEST_COEFFICIENT + 1, dtype=torch.int32, device=device).unsqueeze(1)
    levels_by_size = level_sizes(every_size, _quantisers(device), picture.intra).clamp_(max=_LEVELS - 1)
    zeros_by_size = (levels_by_size == 0).int()
    code_tallies = torch.tensor(_coefficient_tallies(), device=device)
    scan = weighted_sizes(picture.coefficients, picture.intra).view(-1, 64).T.contiguous().unbind()

    tallies = torch.zeros((len(scan[0]), len(QUANTISERS)), dtype=torch.int32, device=device)
    runs = torch.zeros_like(tallies)  # Times _LEVELS.
    for sizes in scan[picture.intra :]:
        symbols = levels_by_size.index_select(0, sizes).add_(runs)
        tallies += code_tallies.index_select(0, symbols.view(-1)).view_as(tallies)
        runs.add_(_LEVELS).mul_(zeros_by_size.index_select(0, sizes))

    if picture.intra:
        tallies += _dc_tallies(picture).view(-1, 1) + len(codes.END_OF_BLOCK)
    else:
        # An empty block is not sent; and since none starts with its end, a leading 1 has a shorter code.
        tallies += (tallies > 0) * len(codes.END_OF_BLOCK) - (
            levels_by_size.index_select(0, scan[0]) == 1
        ).int()
    return tallies.view(len(picture), 6, -1).sum(1)


@functools.cache
def _dc_lengths(chroma: bool) -> np.ndarray:
    return np.array([len(codes.dc_difference(size, chroma)) for size in range(256)])


def _dc_tallies(picture: PreparedFrame) -> torch.Tensor:
    """[rows, columns, 6]. Each plane's DC is predicted from the last in its slice, and at first from 128."""
    levels = dc_levels(picture.coefficients).view(-1, picture.columns, 6)
    lengths = []
    for index, plane in enumerate(levels.split([4, 1, 1], dim=2)):
        chain = plane.reshape(len(plane), -1)
        steps = chain.diff(prepend=chain.new_full((len(chain), 1), 128)).abs()
        table = torch.tensor(_dc_lengths(index > 0), device=levels.device)
        lengths.append(table.index_select(0, steps.view(-1)).view(plane.shape))
    return torch.cat(lengths, dim=2) + (levels != 0) * _ONE_COEFFICIENT
