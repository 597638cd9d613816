"""The constants of ITU-R BT.2124. Light is in units of PQ's peak, 10,000 cd/m2."""

import numpy as np

PEAKS = {"pq": 1.0, "hlg": 0.1, "bt1886": 0.01, "srgb": 0.01}  # Of the reference displays.
_LMS = np.array([[1688, 2146, 262], [683, 2951, 462], [99, 309, 3688]]) / 4096
# From L'M'S' to I, T (half of Ct) and P, in steps that can just be seen.
ITP = tuple(
    tuple(720 * weight / 4096 for weight in row)
    for row in ((2048, 2048, 0), (3305, -6806.5, 3501.5), (17933, -17390, -543))
)

# The chromaticities of red, green and blue, from ITU-T H.273. All have the white of D65.
PRIMARIES = {
    "bt709": ((0.64, 0.33), (0.3, 0.6), (0.15, 0.06)),
    "bt2020": ((0.708, 0.292), (0.17, 0.797), (0.131, 0.046)),
    "bt470bg": ((0.64, 0.33), (0.29, 0.6), (0.15, 0.06)),
    "smpte170m": ((0.63, 0.34), (0.31, 0.595), (0.155, 0.07)),
    "smpte432": ((0.68, 0.32), (0.265, 0.69), (0.15, 0.06)),
}
_D65 = 0.3127, 0.329


def to_xyz(primaries: str) -> np.ndarray:
    *colours, white = ([x, y, 1 - x - y] for x, y in (*PRIMARIES[primaries], _D65))
    columns = np.transpose(colours)
    return columns * np.linalg.solve(columns, np.divide(white, _D65[1]))


def lms_matrix(primaries: str, transfer: str) -> np.ndarray:
    """From linear RGB, where 1 is the display's peak."""
    return PEAKS[transfer] * _LMS @ np.linalg.solve(to_xyz("bt2020"), to_xyz(primaries))
