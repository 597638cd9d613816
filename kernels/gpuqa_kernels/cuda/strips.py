"""Filters that go down first and then across, all in registers.

A lane holds four adjacent columns, and takes the columns to their right from the lanes after it, by warp
shuffles. So each group of 32 lanes is a strip, whose last lanes only serve the others.
"""

import triton
import triton.language as tl

from gpuqa_kernels.cuda.tiling import ceil_div

GROUP, COLUMNS = tl.constexpr(32), tl.constexpr(4)


def lanes_across(width: int, reach: int, columns: int = COLUMNS.value) -> int:
    """For a filter that looks `reach` columns to each side."""
    return ceil_div(width, columns * (GROUP.value - ceil_div(2 * reach, columns))) * GROUP.value


@triton.jit
def strip_columns(place: tl.tensor, width: tl.tensor, REACH: tl.constexpr) -> tl.tuple:
    """The first of the lane's four results, whether it gives any, and the columns that it reads."""
    giving: tl.constexpr = GROUP - (REACH + 1) // 2
    x = (place // GROUP * giving + place % GROUP) * COLUMNS
    read: tl.tuple = ()
    for column in tl.static_range(COLUMNS):
        read += (mirrored(x + column - REACH, width),)
    return x, place % GROUP < giving, read


@triton.jit
def mirrored(index: tl.tensor, size: tl.tensor) -> tl.tensor:
    """Without repeating the edge. Any index above `-size` gives one inside, so idle lanes need no mask."""
    return tl.maximum(tl.minimum(tl.abs(index), 2 * size - 2 - index), 0)


@triton.jit
def from_lane(values: tl.tensor, STEP: tl.constexpr) -> tl.tensor:
    """What the lane `STEP` further on in the group has."""
    groups = tl.reshape(values, (values.numel // GROUP, GROUP))
    source = tl.broadcast_to((tl.arange(0, GROUP)[None, :] + STEP) & (GROUP - 1), groups.shape)
    return tl.reshape(tl.gather(groups, source, 1), values.shape)


@triton.jit
def filter_across(own: tl.tuple, WEIGHTS: tl.constexpr, REACH: tl.constexpr) -> tl.tuple:
    """From the lane's columns to as many results."""
    line = own
    for at in tl.static_range(len(own), len(own) + 2 * REACH):
        line += (from_lane(own[at % len(own)], at // len(own)),)
    results: tl.tuple = ()
    for first in tl.static_range(len(own)):
        total = line[first + REACH] * WEIGHTS[REACH]
        for tap in tl.static_range(REACH):
            total += (line[first + tap] + line[first + 2 * REACH - tap]) * WEIGHTS[tap]
        results += (total,)
    return results


@triton.jit
def rounded(values: tl.tensor) -> tl.tensor:
    """With halves going up."""
    return tl.floor(values + 0.5)
