"""ADM, the detail-loss measure. Coefficients are in 8-bit levels, through an orthonormal wavelet."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

SCALES = 4
LOW_TAPS = 15826, 27411, 7345, -4240  # Daubechies 2, in 1/32768.
HIGH_TAPS = LOW_TAPS[3], -LOW_TAPS[2], LOW_TAPS[1], -LOW_TAPS[0]
UNIT_BITS = (7, 6), (21, 21), (20, 19), (18, 18)
"""The fractional bits of each scale's pass down and pass across. Every backend keeps to them exactly, since
the last bit can decide whether an edge kept its direction, and that can move a frame's VMAF by 0.03."""
LEAST_COSINE_SQUARED = float(np.float32(math.cos(math.radians(1)) ** 2))
"""Of the angle between edges with the same direction. It is tested on products rounded to float32."""
MASKING = 1 / 30

REFERENCE, RESTORED, ADDED = range(3)
SUMS = 9
"""The operation's columns for each scale: those three mean cubes, each for three bands."""


class Rounding(NamedTuple):
    """What libvmaf's fixed point does to a scale. It shows on pictures of low contrast."""

    reference_square: float  # A reference coefficient's square goes up to a multiple of this,
    square: float  # and any other, once weighted, to the nearest multiple of this.
    slack: float  # Thresholds come out lower by this.
    gain: float  # Its table of reciprocals errs low, on average by this factor.


ROUNDINGS = (
    Rounding(2.0**-12, 2.0**-28, 0.0, 1.0),
    Rounding(2.0**-11, 2.0**-20, 27 * 2.0**-25, 1 - 1.1e-5),
    Rounding(2.0**-8, 2.0**-16, 27 * 2.0**-23, 1 - 1.1e-5),
    Rounding(2.0**-5, 2.0**-14, 27 * 2.0**-22, 1 - 1.1e-5),
)


class FixedPoint(NamedTuple):
    shift_down: int
    shift_across: int
    unit: float  # Of the coefficients.


def fixed_point(scale: int, depth: int) -> FixedPoint:
    before, (down, across) = UNIT_BITS[scale - 1][1] if scale else depth - 8, UNIT_BITS[scale]
    return FixedPoint(before + 15 - down, down + 15 - across, 2.0**-across)


def pooled_spans(side: int) -> Iterator[range]:
    """For each scale, the part of one side that counts: all but a tenth at each end."""
    for _ in range(SCALES):
        side = (side + 1) // 2
        border = int(side * 0.1 - 0.5)
        yield range(border, side - border)


@functools.cache
def needed_part(side: int) -> tuple[slice, list[range]]:
    """The samples that any pooled coefficient depends on, and the pooled spans within them."""
    spans, block = list(enumerate(pooled_spans(side), 1)), 1 << SCALES
    # One coefficient for the masking, and one that a cut spoils.
    start = max(0, min((span.start - 2) << scale for scale, span in spans) // block * block)
    stop = -(-max((span.stop + 2) << scale for scale, span in spans) // block) * block
    inside = [range(span.start - (start >> scale), span.stop - (start >> scale)) for scale, span in spans]
    return slice(start, stop), inside
