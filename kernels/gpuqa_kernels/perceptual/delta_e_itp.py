"""The constants of ITU-R BT.2124. Light is in units of PQ's peak, 10,000 cd/m2."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuqa_kernels.perceptual.primaries import Primaries, between, of_both

PEAKS = {"pq": 1.0, "hlg": 0.1, "bt1886": 0.01, "srgb": 0.01}  # Of the reference displays.
_LMS = np.array([[1688, 2146, 262], [683, 2951, 462], [99, 309, 3688]]) / 4096
# From L'M'S' to I, T (half of Ct) and P, in steps that can just be seen.
ITP = tuple(
    tuple(720 * weight / 4096 for weight in row)
    for row in ((2048, 2048, 0), (3305, -6806.5, 3501.5), (17933, -17390, -543))
)


def lms_matrix(primaries: Primaries, transfer: str) -> np.ndarray:
    """From linear RGB, where 1 is the display's peak."""
    return PEAKS[transfer] * _LMS @ between(primaries, "bt2020")


def lights(options: Mapping[str, Any]) -> list[tuple[str, np.ndarray]]:
    """Each video's transfer and `lms_matrix`."""
    sides = zip(of_both(options, "transfer"), of_both(options, "primaries"), strict=True)
    return [(transfer, lms_matrix(primaries, transfer)) for transfer, primaries in sides]
