"""The mean of a PCHIP interpolant, for many rising curves at once.

SciPy's `PchipInterpolator` gives the same numbers, but takes one set of knots at a time.
"""

import numpy as np

from gpuqa.analysis.curves import pack, segment_shares

_ROUNDING = 1e-12  # A cut at a knot may leave a second one this close to it.


def pchip_means(x: np.ndarray, y: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The mean of each row's `y` over `x` from `low` to `high`, which are columns.

    Both rise along a row, which has at least two distinct knots and may repeat any of them.
    """
    distinct = np.diff(x, prepend=-np.inf) > _ROUNDING * (x[:, -1:] - x[:, :1])
    x, y = pack(x, distinct), pack(y, distinct)
    widths, rises = np.diff(x), np.diff(y)
    left, right = (slopes * widths for slopes in _end_slopes(widths, rises))
    square, cube = 3 * rises - 2 * left - right, left + right - 2 * rises

    def area_up_to(position: np.ndarray) -> np.ndarray:
        t = segment_shares(x, position)
        return widths * t * (y[:, :-1] + t * (left / 2 + t * (square / 3 + t * cube / 4)))

    return ((area_up_to(high) - area_up_to(low)) / (high - low)).sum(1)


def _end_slopes(widths: np.ndarray, rises: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interpolant's slope at the left and at the right end of each segment."""
    secants = rises / np.where(widths > 0, widths, np.inf)
    own = np.stack([widths, secants])
    padded = np.pad(own, ((0, 0), (0, 0), (1, 1)))
    before, after = padded[..., :-2], padded[..., 2:]
    return _slopes(own, before, after), _slopes(own, after, before)


def _slopes(own: np.ndarray, near: np.ndarray, far: np.ndarray) -> np.ndarray:
    """At the knot between each segment and its `near` neighbour. A neighbour of no width is not there."""
    (width, secant), (near_width, near_secant), (far_width, far_secant) = own, near, far
    weight, near_weight = width + 2 * near_width, 2 * width + near_width
    with np.errstate(divide="ignore", invalid="ignore"):
        inner = (weight + near_weight) / (weight / secant + near_weight / near_secant)
        outer = ((2 * width + far_width) * secant - width * far_secant) / (width + far_width)
    return np.select([width == 0, near_width > 0, far_width > 0], [0, inner, np.maximum(outer, 0)], secant)
