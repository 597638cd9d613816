"""Tuples of tensors, which kernels hold in registers and index while they compile."""

import triton
import triton.language as tl


@triton.jit
def numbers(table: tl.tensor, COUNT: tl.constexpr) -> tl.tuple:
    found: tl.tuple = ()
    for at in tl.static_range(COUNT):
        found += (tl.load(table + at),)
    return found


@triton.jit
def columns_of(row: tl.tensor) -> tl.tuple:
    """Of `[LANES, 8]`."""
    evens, odds = tl.split(tl.reshape(row, (row.shape[0], 2, 2, 2)))
    c04, c26 = tl.split(evens)
    c15, c37 = tl.split(odds)
    c0, c4 = tl.split(c04)
    c1, c5 = tl.split(c15)
    c2, c6 = tl.split(c26)
    c3, c7 = tl.split(c37)
    return c0, c1, c2, c3, c4, c5, c6, c7
