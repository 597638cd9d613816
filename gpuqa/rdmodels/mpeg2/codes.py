"""The variable-length codes of ITU-T H.262, Annex B, as strings of 0 and 1."""

import functools
from collections.abc import Iterable, Mapping
from typing import TypeVar

Symbol = TypeVar("Symbol")


def field(value: int, width: int) -> str:
    """A fixed-length field, in two's complement."""
    return format(value & ((1 << width) - 1), f"0{width}b") if width else ""


def _table(groups: Mapping[str, Iterable[Symbol]]) -> dict[Symbol, str]:
    """The codes of one length are consecutive, so a table lists the highest and its symbols downward."""
    return {
        symbol: field(int(highest, 2) - place, len(highest))
        for highest, symbols in groups.items()
        for place, symbol in enumerate(symbols)
    }


def _runs(first: int, last: int, level: int) -> list[tuple[int, int]]:
    return [(run, level) for run in range(first, last + 1)]


def _levels(run: int, first: int, last: int) -> list[tuple[int, int]]:
    return [(run, level) for level in range(first, last + 1)]


# fmt: off
# Table B.1.
_ADDRESS_INCREMENTS = _table({
    "1": [1], "011": [2, 3], "0011": [4, 5], "00011": [6, 7], "0000111": [8, 9],
    "00001011": range(10, 16), "0000010111": range(16, 22), "00000100011": range(22, 34),
})
_ADDRESS_ESCAPE = "00000001000"

# Tables B.2 and B.3: (without, with) a new quantiser.
INTRA_MACROBLOCK = ("1", "01")
MOVED_AND_CODED = ("1", "00010")
ONLY_CODED = ("01", "00001")
ONLY_MOVED = "001"

# Table B.9.
BLOCK_PATTERNS = _table({
    "111": [60],
    "1101": [4, 8, 16, 32],
    "10011": [12, 48, 20, 40, 28, 44, 52, 56, 1, 61, 2, 62],
    "001111": [24, 36, 3, 63],
    "0010111": [5, 9, 17, 33, 6, 10, 18, 34],
    "00011111": [7, 11, 19, 35, 13, 49, 21, 41, 14, 50, 22, 42, 15, 51,
                 23, 43, 25, 37, 26, 38, 29, 45, 53, 57, 30, 46, 54, 58],
    "000000111": [31, 47, 55, 59, 27, 39],
})

# Table B.10, before the sign bit.
_MOTION_CODES = _table({
    "1": [0], "01": [1], "001": [2], "0001": [3], "000011": [4], "0000101": [5, 6, 7],
    "000001011": [8, 9, 10], "0000010001": range(11, 17),
})

# Tables B.12 and B.13, as far as 8-bit DC precision needs them.
_LUMA_DC_SIZES = ("100", "00", "01", "101", "110", "1110", "11110", "111110", "1111110")
_CHROMA_DC_SIZES = ("00", "01", "10", "110", "1110", "11110", "111110", "1111110", "11111110")

# Table B.14, before the sign bit: (run of zeros, level).
RUN_LEVELS = _table({
    "11": [(0, 1)],
    "011": [(1, 1)],
    "0101": [(2, 1), (0, 2)],
    "00111": [(3, 1), (4, 1), (0, 3)],
    "000111": [(5, 1), (1, 2), (6, 1), (7, 1)],
    "0000111": [(8, 1), (0, 4), (9, 1), (2, 2)],
    "00100111": [(10, 1), (0, 5), (1, 3), (3, 2), (11, 1), (12, 1), (0, 6), (13, 1)],
    "0000001111": [(4, 2), (14, 1), (15, 1), (1, 4), (2, 3), (0, 7), (5, 2), (16, 1)],
    "000000011111": [(17, 1), (6, 2), (0, 8), (3, 3), (1, 5), (18, 1), (19, 1), (0, 9),
                     (20, 1), (21, 1), (7, 2), (2, 4), (0, 10), (4, 3), (8, 2), (0, 11)],
    "0000000011111": [*_runs(22, 26, 1), *_levels(0, 12, 15), (1, 6), (1, 7),
                      (2, 5), (3, 4), (5, 3), (9, 2), (10, 2)],
    "00000000011111": _levels(0, 16, 31),
    "000000000011111": [*_levels(1, 8, 14), *_levels(0, 32, 40)],
    "0000000000011111": [*_runs(27, 31, 1), *_runs(11, 16, 2), (6, 3), *_levels(1, 15, 18)],
})
# fmt: on
END_OF_BLOCK = "10"
_COEFFICIENT_ESCAPE = "000001"


def _sign(value: int) -> str:
    return "1" if value < 0 else "0"


@functools.cache
def coefficient(run: int, level: int) -> str:
    if code := RUN_LEVELS.get((run, abs(level))):
        return code + _sign(level)
    return _COEFFICIENT_ESCAPE + field(run, 6) + field(level, 12)


@functools.cache
def dc_difference(difference: int, chroma: bool) -> str:
    size = abs(difference).bit_length()
    return (_CHROMA_DC_SIZES if chroma else _LUMA_DC_SIZES)[size] + field(difference - (difference < 0), size)


def address_increment(increment: int) -> str:
    escapes, rest = divmod(increment - 1, len(_ADDRESS_INCREMENTS))
    return _ADDRESS_ESCAPE * escapes + _ADDRESS_INCREMENTS[rest + 1]


@functools.cache
def vector_difference(difference: int, f_code: int) -> str:
    """One component, in half samples. It wraps round the range of vectors that `f_code` allows."""
    scale = 1 << (f_code - 1)
    wrapped = (difference + 16 * scale) % (32 * scale) - 16 * scale
    if wrapped == 0:
        return _MOTION_CODES[0]
    code, residual = divmod(abs(wrapped) - 1, scale)
    return _MOTION_CODES[code + 1] + _sign(wrapped) + field(residual, f_code - 1)
