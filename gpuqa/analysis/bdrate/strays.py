"""Rows that lie far off their curve, as a mistyped one does.

Such a row is dominated, or pushes good rows out. Saturation and noise also leave dominated points, but those
stay close to the curve in quality or in bitrate.
"""

import numpy as np

from gpuqa.analysis.curves import Curve

_LEAST_FACTOR = 1.25  # In bitrate.
_LEAST_SHARE = 0.1  # Of the range of the curve's qualities.
_LEAST_SHARE_OF_OPINIONS = 1 / 3  # Viewers' means are noisy.
_LEAST_CHANGE = 0.005  # Of the quality itself, since a wholly saturated curve has next to no range.


def lie_far_off(curve: Curve, bitrates: np.ndarray, qualities: np.ndarray, *, is_opinion: bool) -> np.ndarray:
    """Which of these dominated points are far from `curve` in both bitrate and quality."""
    sign = 1 if curve.direction == "higher" else -1
    log_rates, signed_qualities = np.log(curve.bitrates), sign * curve.qualities
    own_log_rates, own_qualities = np.log(bitrates), sign * qualities
    shortfall = np.interp(own_log_rates, log_rates, signed_qualities) - own_qualities
    excess = own_log_rates - np.interp(own_qualities, signed_qualities, log_rates)
    span = signed_qualities[-1] - min(signed_qualities[0], own_qualities.min())
    share = _LEAST_SHARE_OF_OPINIONS if is_opinion else _LEAST_SHARE
    least = np.maximum(share * span, _LEAST_CHANGE * np.abs(qualities))
    return (shortfall > least) & (excess > np.log(_LEAST_FACTOR))


def likeliest_stray(bitrates: np.ndarray, qualities: np.ndarray, direction: str) -> int:
    """The point without which the others come closest to a rising line in log bitrate."""
    x, y = np.log(bitrates), qualities * (1 if direction == "higher" else -1)
    x, y = x - x.mean(), y - y.mean()
    # The sums of centred products over all points but each one.
    weight = len(x) / (len(x) - 1)
    xx, xy, yy = (product.sum() - weight * product for product in (x * x, x * y, y * y))
    return int(np.argmax(xy / np.sqrt(np.maximum(xx * yy, 1e-30))))
