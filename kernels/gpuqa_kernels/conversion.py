"""What the conversions' kernels and definitions share.

Scaling gives the bytes of FFmpeg's swscale with the flags bicubic, accurate_rnd and bitexact, on one grey
plane. The numbers here are those of libswscale 9.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

ACROSS_ONE, DOWN_ONE = 1 << 14, 1 << 12  # What the weights of each pass add up to.

_UNIT = 1 << 30  # One source sample, as a distance along the curve.
_NEGLIGIBLE = 0.002  # Outer taps are dropped while together they weigh less.
# The cubic of Mitchell and Netravali with B = 0 and C = 0.6, times 6 * 2^24, from the highest power down.
_C = int(0.6 * (1 << 24))
_INNER = (12 << 24) - 6 * _C, -(18 << 24) + 6 * _C, 0, 6 << 24
_OUTER = -6 * _C, 30 * _C, -48 * _C, 24 * _C


class Filter(NamedTuple):
    """Output sample `i` is the sum of `weights[i]` times the input from `starts[i]` on. Both are int32.

    The starts never go down, and no tap lies outside the input.
    """

    starts: np.ndarray
    weights: np.ndarray


class Mixing(NamedTuple):
    """The options of `mix`: `clip((sum(weight * plane) + offset) >> shift, 0, highest)`."""

    weights: tuple[int, ...]  # For one plane, or for three of one size.
    offset: int
    shift: int
    highest: int
    in_pairs: bool = False  # Whether each two neighbouring columns are added first, which halves the width.

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Mixing":
        return cls(*(options[name] for name in cls._fields))


class Scaling(NamedTuple):
    """What `scale` does to planes of one size and depth.

    Rows are filtered first, shifted right by `across_shift`, and capped at `cap`. They then become
    `min((row * gain + offset) >> gain_shift, cap)`, and columns are filtered, rounded by `down_shift`, and
    clipped to `peak`.
    """

    across: Filter
    down: Filter
    across_shift: int
    cap: int
    gain: int
    offset: int
    gain_shift: int
    down_shift: int
    peak: int

    @classmethod
    def of(cls, shape: tuple[int, ...], peak: float, options: Mapping[str, Any]) -> "Scaling":
        """The options are the new `shape`, and if wanted `by_field`, other `bits`, and `levels`.

        `levels` are two levels of the output, and the two that they become. `is_linear` is only for bringing
        chroma to the size of luma.
        """
        (height, width), bits_in = options["shape"], int(peak).bit_length()
        bits = options.get("bits") or bits_in
        between = 15 if bits <= 14 else 19  # The bits of a sample between the two passes.
        gain, offset, gain_shift = 1, 0, 0
        if levels := options.get("levels"):
            (low, high, new_low, new_high), spare, gain_shift = levels, between - bits, between - 1
            gain = -(-(((new_high - new_low) << gain_shift + spare) // (high - low)) >> spare)
            offset = (new_high << gain_shift + spare) - (high << spare) * gain + (1 << gain_shift - 1)
        is_linear = bool(options.get("is_linear"))
        across = filter_for(shape[-1], width, ACROSS_ONE, False, is_linear)
        down = filter_for(shape[-2], height, DOWN_ONE, bool(options.get("by_field")), is_linear)
        cap, peak = (1 << between) - 1, (1 << bits) - 1
        return cls(
            across, down, bits_in + 14 - between, cap, gain, offset, gain_shift, between + 12 - bits, peak
        )


@functools.lru_cache(maxsize=64)
def filter_for(size: int, new_size: int, one: int, by_field: bool = False, is_linear: bool = False) -> Filter:
    """With `by_field`, even rows are made from even rows, and odd from odd."""
    taps = _linear_taps if is_linear else _bicubic_taps
    if not by_field or min(size, new_size) < 2:
        return _packed(*taps(size, new_size, one), size)
    fields = [taps((size + 1 - first) // 2, (new_size + 1 - first) // 2, one) for first in (0, 1)]
    places, weights = np.zeros((2, new_size, max(own.shape[1] for own, _ in fields)), np.int64)
    for first, (own_places, own_weights) in enumerate(fields):
        missing = (0, 0), (0, places.shape[1] - own_places.shape[1])
        places[first::2] = 2 * np.pad(own_places, missing, "edge") + first
        weights[first::2] = np.pad(own_weights, missing)
    return _packed(places, weights, size)


def _linear_taps(size: int, new_size: int, one: int) -> tuple[np.ndarray, np.ndarray]:
    """Each chroma sample lies amid its one, two or four luma samples, even where the last has fewer."""
    step = 1 << math.ceil(math.log2(new_size / size) - 0.25) if size > 1 else 1
    before, share = np.divmod(2 * np.arange(new_size) + 1 - step, 2 * step)
    weights = np.stack([2 * step - share, share], 1) * (one // (2 * step))
    return (before[:, None] + (0, 1)).clip(0, size - 1), weights


def _bicubic_taps(size: int, new_size: int, one: int) -> tuple[np.ndarray, np.ndarray]:
    """The input samples that each output is made of, and their weights."""
    step = ((size << 16) + new_size // 2) // new_size
    if abs(step - (1 << 16)) < 10:
        return np.arange(new_size).clip(max=size - 1)[:, None], np.full((new_size, 1), one)
    count = max(1, min(5 if size < new_size else 1 - (-4 * size // new_size), size - 2))
    centres = (2 * np.arange(new_size) + 1) * step - (1 << 16)  # In 2^-17 of an input sample.
    firsts = _towards_zero(centres - (count - 2 << 16), 1 << 17)
    places = firsts[:, None] + np.arange(count)
    distances = np.abs((places << 17) - centres[:, None]) << 13
    coarseness = min(max(size // new_size, 1).bit_length() - 1, 8)
    curve = _cubic(distances * new_size // size if size > new_size else distances)
    weights = _towards_zero(curve, 1 << coarseness)
    weights *= _worth_keeping(weights, firsts, _NEGLIGIBLE * 2.0 ** (54 - coarseness))
    starts, folded = _packed(places.clip(0, size - 1), weights, size, np.int64)
    return starts[:, None] + np.arange(folded.shape[1]), _rounded(folded, one)


def _towards_zero(values: np.ndarray, divisor: Any) -> np.ndarray:
    return np.sign(values) * (np.abs(values) // divisor)


def _cubic(distances: np.ndarray) -> np.ndarray:
    near = distances.clip(max=2 * _UNIT)
    squares = near * near >> 30
    powers = squares * near >> 30, squares, near, _UNIT
    inner, outer = (sum(map(np.multiply, piece, powers)) for piece in (_INNER, _OUTER))
    return np.where(near < _UNIT, inner, outer) * (near < 2 * _UNIT)


def _worth_keeping(weights: np.ndarray, firsts: np.ndarray, negligible: float) -> np.ndarray:
    """Each output keeps as many taps as the widest needs, and never starts after the next output does."""
    leading, trailing = (
        (np.abs(side).cumsum(1) <= negligible).sum(1) for side in (weights, weights[:, ::-1])
    )
    skipped = np.minimum.accumulate((firsts + leading)[::-1])[::-1] - firsts
    taps = np.arange(weights.shape[1]) - skipped[:, None]
    return (taps >= 0) & (taps < max(1, (weights.shape[1] - trailing - skipped).max()))


def _rounded(weights: np.ndarray, one: int) -> np.ndarray:
    """To integers that add up to `one`. Each one's rounding error goes to the next."""
    unit = np.maximum((weights.sum(1, keepdims=True) + one // 2) // one, 1)
    return np.diff((weights.cumsum(1) + unit // 2) // unit, prepend=0)


def _packed(places: np.ndarray, weights: np.ndarray, size: int, dtype: type = np.int32) -> Filter:
    """As the narrowest windows that hold every weight. Weights for the same place add up."""
    is_used = weights != 0
    starts = np.minimum.accumulate(np.where(is_used, places, size - 1).min(1)[::-1])[::-1]
    count = max(1, (np.where(is_used, places, 0).max(1) - starts).max() + 1)
    starts, packed = starts.clip(max=size - count), np.zeros((len(places), count), dtype)
    outputs, taps = np.nonzero(is_used)
    np.add.at(packed, (outputs, places[outputs, taps] - starts[outputs]), weights[outputs, taps])
    return Filter(starts.astype(np.int32), packed)
