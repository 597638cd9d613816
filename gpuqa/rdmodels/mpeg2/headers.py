"""The headers above the slice (H.262 6.2.2 and 6.2.3)."""

from fractions import Fraction
from itertools import product

from gpuqa.rdmodels.mpeg2.codes import field

LARGEST_SIZE = (4095, 2800)  # Beyond these, sizes and slice numbers need extension fields.

_FRAME_RATES = [
    Fraction(rate) for rate in ("24000/1001", "24", "25", "30000/1001", "30", "50", "60000/1001", "60")
]
# Of Main profile: (code, width, height, luma samples a second, bit/s, buffer in units of 16,384 bits).
_LEVELS = (
    (0x48, 720, 576, 10_368_000, 15_000_000, 112),
    (0x46, 1440, 1152, 47_001_600, 60_000_000, 448),
    (0x44, 1920, 1152, 62_668_800, 80_000_000, 597),
)
_MARKER = "1"


def unit(start_code: int, *fields: str) -> bytes:
    """A start code and its fields, filled up with zeros to a whole byte."""
    bits = "".join((field(1, 24), field(start_code, 8), *fields))
    filling = -len(bits) % 8
    return (int(bits, 2) << filling).to_bytes((len(bits) + filling) // 8)


def _frame_rate_fields(fps: Fraction) -> tuple[int, int, int]:
    """The (code, n, d) nearest to `fps`, where the code's rate is multiplied by (n + 1) / (d + 1)."""
    choices = product(range(32), range(4), enumerate(_FRAME_RATES, 1))
    d, n, (code, _) = min(
        choices, key=lambda choice: abs(choice[2][1] * (choice[1] + 1) / (choice[0] + 1) - fps)
    )
    return code, n, d


def sequence_header(width: int, height: int, fps: Fraction) -> bytes:
    rate_code, rate_n, rate_d = _frame_rate_fields(fps)
    fitting = (
        row for row in _LEVELS if width <= row[1] and height <= row[2] and width * height * fps <= row[3]
    )
    level, *_, peak_rate, buffer = next(fitting, _LEVELS[-1])
    header = unit(
        0xB3,
        field(width, 12) + field(height, 12),
        field(1, 4),  # Square samples.
        field(rate_code, 4),
        field(peak_rate // 400, 18) + _MARKER + field(buffer, 10),
        "000",  # No constrained parameters, and the default matrices.
    )
    return header + unit(
        0xB5,
        field(1, 4) + field(level, 8),
        "101",  # Progressive 4:2:0.
        field(0, 16) + _MARKER + field(0, 8),  # Size, rate and buffer have no high bits.
        "1",  # No B-frames.
        field(rate_n, 2) + field(rate_d, 5),
    )


def group_header(frame: int, fps: Fraction) -> bytes:
    seconds, pictures = divmod(frame, min(max(round(fps), 1), 60))
    clock = field(seconds // 3600 % 24, 5) + field(seconds // 60 % 60, 6) + _MARKER + field(seconds % 60, 6)
    return unit(0xB8, "0", clock, field(pictures, 6), "10")  # A closed group, with no broken link.


def picture_header(place_in_group: int, intra: bool, f_code: int) -> bytes:
    kind, unused = (field(1, 3), "") if intra else (field(2, 3), "0111")
    header = unit(0x00, field(place_in_group, 10), kind, field(0xFFFF, 16), unused, "0")
    return header + unit(
        0xB5,
        field(8, 4),
        field(15 if intra else f_code, 4) * 2 + field(15, 4) * 2,
        "0011",  # 8-bit DC, and a frame rather than a field.
        "01",  # Frame prediction and frame DCT only.
        "00000",  # No concealment vectors; the linear scale, the first code table, the zigzag; no repeat.
        "110",  # Progressive.
    )
