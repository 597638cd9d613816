"""From stored planes to R'G'B', and the constants of the transfer functions.

The colour operations' options are `subsampling`, the chroma shifts across and down; `matrix`, the weights of
V in R, U in G, V in G and U in B, or None where the planes are G, B and R; and `full_range`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Gamma(NamedTuple):
    """Linear light is v / 12.92 up to the knee, and ((v + offset) / (1 + offset)) ^ 2.4 above it."""

    knee: float
    offset: float


GAMMA_EXPONENT, GAMMA_SLOPE = 2.4, 12.92
GAMMAS = {"srgb": Gamma(0.04045, 0.055), "bt1886": Gamma(0.0, 0.0)}

# ITU-R BT.2100, tables 4 and 5.
PQ_M1, PQ_M2, PQ_C1, PQ_C2, PQ_C3 = 2610 / 16384, 2523 / 32, 107 / 128, 2413 / 128, 2392 / 128
HLG_A, HLG_B, HLG_C = 0.17883277, 0.28466892, 0.55991073
HLG_SYSTEM_GAMMA, BT2020_LUMINANCE = 1.2, (0.2627, 0.6780, 0.0593)


def rgb_conversion(options: Mapping[str, Any], peak: float) -> tuple[float, ...]:
    """What to take from each of the three planes, and then the 3x3 matrix to R'G'B', row by row."""
    if options["matrix"] is None:
        return 0, 0, 0, 0, 0, 1 / peak, 1 / peak, 0, 0, 0, 1 / peak, 0
    (red_v, green_u, green_v, blue_u), step = options["matrix"], (peak + 1) / 256
    black, y, uv = (
        (0, 1 / peak, 1 / peak) if options["full_range"] else (16 * step, 1 / (219 * step), 1 / (224 * step))
    )
    return black, 128 * step, 128 * step, y, 0, red_v * uv, y, green_u * uv, green_v * uv, y, blue_u * uv, 0
