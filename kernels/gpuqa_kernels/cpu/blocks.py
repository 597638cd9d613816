"""8x8 blocks, one in each lane."""

from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.simd import LANES, Lanes, Pointer, inlined

LINE = 8 * LANES  # Values in one row of the blocks in hand.


@inlined
def eight(start: Pointer, at: int, step: int, like: Lanes, count: int) -> Lanes:
    """Eight vectors, `step` apart, from no more than `count` values."""
    return (
        simd.load_first(start, at, like, count),
        simd.load_first(start, at + step, like, count - step),
        simd.load_first(start, at + 2 * step, like, count - 2 * step),
        simd.load_first(start, at + 3 * step, like, count - 3 * step),
        simd.load_first(start, at + 4 * step, like, count - 4 * step),
        simd.load_first(start, at + 5 * step, like, count - 5 * step),
        simd.load_first(start, at + 6 * step, like, count - 6 * step),
        simd.load_first(start, at + 7 * step, like, count - 7 * step),
    )


@inlined
def _deal(v: Lanes) -> Lanes:
    return (
        *(simd.evens(v[0], v[1]), simd.evens(v[2], v[3]), simd.evens(v[4], v[5]), simd.evens(v[6], v[7])),
        *(simd.odds(v[0], v[1]), simd.odds(v[2], v[3]), simd.odds(v[4], v[5]), simd.odds(v[6], v[7])),
    )


@inlined
def by_column(row: Lanes) -> Lanes:
    """From a row of the blocks as it lies in memory, to sample k of every block in vector k."""
    return _deal(_deal(_deal(row)))
