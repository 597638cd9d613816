"""Motion estimation and compensation. Vectors are [macroblocks, 2]: (x, y) in half samples of luma."""

import torch
from torch.nn.functional import conv2d, pad

from gpuqa.rdmodels.mpeg2.blocks import MACROBLOCK, Planes, join_tiles, tiles

_CANDIDATES_AT_ONCE = 1 << 22  # Bounds the memory of a wide search on a large frame.
_OUTSIDE = 1 << 26  # Above any sum of 256 squared differences.
_HALF_STEPS = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (1, -1), (-1, 1), (1, 1))


def estimate_motion(current: torch.Tensor, reference: torch.Tensor, reach: int) -> torch.Tensor:
    """Full search for the least squared error within `reach` samples, then the eight half samples round it.

    Vectors stay inside the frame, as MPEG-2 demands. Of equal matches the shortest wins.
    """
    return _refine(tiles(current, MACROBLOCK).int(), reference, 2 * _full_search(current, reference, reach))


def _full_search(current: torch.Tensor, reference: torch.Tensor, reach: int) -> torch.Tensor:
    span = 2 * reach + 1
    shifts = torch.arange(-reach, reach + 1, device=current.device)
    candidates = torch.cartesian_prod(shifts, shifts).flip(1)
    lengths = candidates.abs().sum(1)

    # Centred on zero, every partial sum of a correlation is a whole number that float32 holds exactly.
    current, reference = current.float() - 128, reference.float() - 128
    energies = pad(_window_sums(reference.square()), [reach] * 4, value=_OUTSIDE)
    reference = pad(reference, [reach] * 4)

    band = MACROBLOCK * max(1, _CANDIDATES_AT_ONCE * MACROBLOCK // (current.shape[1] * span * span))
    best = []
    for top in range(0, len(current), band):
        height = min(band, len(current) - top)
        blocks = tiles(current.narrow(0, top, height), MACROBLOCK)
        areas = tiles(reference.narrow(0, top, height + 2 * reach), MACROBLOCK + 2 * reach, MACROBLOCK)
        with torch.autocast(current.device.type, enabled=False):
            products = conv2d(areas.unsqueeze(0), blocks.unsqueeze(1), groups=len(blocks)).squeeze(0)
        # A block's own energy is the same for all its candidates, and is left out.
        errors = tiles(energies.narrow(0, top, height - MACROBLOCK + span), span, MACROBLOCK)
        errors = errors.sub(products.round_().long(), alpha=2).flatten(1)
        best.append(torch.add(lengths, errors, alpha=span).argmin(1))
    return candidates.index_select(0, torch.cat(best))


def _window_sums(plane: torch.Tensor) -> torch.Tensor:
    """The sum over the 16x16 window at every place where one fits."""
    sums = pad(plane.long(), [1, 0, 1, 0])
    for axis in (1, 0):
        sums, count = sums.cumsum(axis), sums.shape[axis] - MACROBLOCK
        sums = sums.narrow(axis, MACROBLOCK, count) - sums.narrow(axis, 0, count)
    return sums


def _refine(blocks: torch.Tensor, reference: torch.Tensor, vectors: torch.Tensor) -> torch.Tensor:
    corners = _corners(reference, MACROBLOCK)
    places = 2 * corners + vectors
    patches = _patches(reference, places // 2 - 1, MACROBLOCK + 2)
    errors = []
    for step_x, step_y in _HALF_STEPS:
        total = patches
        for axis, step in ((2, step_x), (1, step_y)):
            total = total.narrow(axis, 1, MACROBLOCK) + total.narrow(axis, 1 + step, MACROBLOCK)
        error = total.add_(2).bitwise_right_shift_(2).sub_(blocks)
        errors.append(error.mul_(error).sum((1, 2), dtype=torch.int32))
    steps = torch.tensor(_HALF_STEPS, device=vectors.device)
    moved = places.unsqueeze(1) + steps
    outside = ((moved < 0) | (moved > 2 * corners.amax(0))).any(2)
    return vectors + steps.index_select(0, torch.stack(errors, 1).masked_fill(outside, _OUTSIDE).argmin(1))


def compensate(reference: Planes, vectors: torch.Tensor) -> torch.Tensor:
    """The prediction of each macroblock, [macroblocks, 6, 64]."""
    halved = vectors.div(2, rounding_mode="trunc")
    luma, u, v = reference
    return join_tiles(_moved(luma, vectors, MACROBLOCK), _moved(u, halved, 8), _moved(v, halved, 8))


def _moved(plane: torch.Tensor, vectors: torch.Tensor, size: int) -> torch.Tensor:
    total = _patches(plane, _corners(plane, size) + (vectors >> 1), size + 1)
    for axis, half in zip((2, 1), (vectors & 1).bool().unbind(1), strict=True):
        near = total.narrow(axis, 0, size)
        total = near + torch.where(half.view(-1, 1, 1), total.narrow(axis, 1, size), near)
    return (total + 2) >> 2


def _corners(plane: torch.Tensor, size: int) -> torch.Tensor:
    down, across = (torch.arange(0, side, size, device=plane.device) for side in plane.shape)
    return torch.cartesian_prod(down, across).flip(1)


def _patches(plane: torch.Tensor, corners: torch.Tensor, size: int) -> torch.Tensor:
    """The squares at these corners. They may pass the edge by one sample, which no allowed vector uses."""
    padded = pad(plane.int(), [1] * 4)
    width = padded.shape[1]
    squares = padded.as_strided((padded.numel() - (size - 1) * (width + 1), size, size), (1, width, 1))
    x, y = (corners + 1).unbind(1)
    return torch.ops.aten.index(squares, [y * width + x])
