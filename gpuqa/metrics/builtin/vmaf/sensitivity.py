"""How visible each of ADM's bands is. For each scale: the horizontal and vertical bands, and the diagonal."""

import math
from typing import NamedTuple

Weights = tuple[tuple[float, float], ...]

# Watson, Yang, Solomon and Villasenor (1997): the thresholds for luma, and the amplitudes of the 9/7 basis.
_LEAST_THRESHOLD, _WIDTH, _BEST_FREQUENCY, _ORIENTATION = 0.495, 0.466, 0.401, (1.0, 0.534)
_AMPLITUDES = (0.67234, 0.72709), (0.41317, 0.49428), (0.22727, 0.28688), (0.11792, 0.15214)
_USUAL_DISTANCE = 3 * 1080  # In pixels.

# libvmaf's blend of Barten's and Watson's models, by the display's lines and its distance in heights.
_NEAR = (0.01183, 0.004302), (0.025026, 0.011778), (0.04295, 0.023918), (0.058621, 0.035901)
_FAR = (0.004212, 0.000984), (0.014809, 0.005852), (0.029642, 0.0146), (0.047464, 0.027574)
_BLENDS: dict[tuple[float, float], Weights] = {
    (1080, 3): _NEAR,
    (1080, 5): _FAR,
    (2160, 1.5): _NEAR,
    (2160, 3): ((0.00226, 0.000479), *_NEAR[:3]),
    (2160, 5): ((0.000092, 0.00005), *_FAR[:3]),
}


class BandWeights(NamedTuple):
    exact: Weights  # For the reference.
    stored: Weights  # For all else, where libvmaf has only 16 bits for the first scale.


def band_weights(mode: int, lines: float, heights: float) -> BandWeights:
    """Raises KeyError for a model that gpuqa lacks."""
    if mode == 2:
        exact = _BLENDS[lines, heights]
    elif mode == 0 and lines * heights >= _USUAL_DISTANCE:
        exact = tuple(
            (_watson(scale, 0, lines * heights), _watson(scale, 1, lines * heights)) for scale in range(4)
        )
    else:
        raise KeyError(mode)
    is_usual = (mode, lines * heights) == (0, _USUAL_DISTANCE)
    straight, diagonal = (36453, 49417) if is_usual else (int(exact[0][0] * 2**21), int(exact[0][1] * 2**23))
    return BandWeights(exact, ((straight / 2**21, diagonal / 2**23), *exact[1:]))


def _watson(scale: int, band: int, distance: float) -> float:
    frequency = math.radians(distance) / 2 ** (scale + 1)
    threshold = _LEAST_THRESHOLD * 10 ** (
        _WIDTH * math.log10(frequency / _BEST_FREQUENCY / _ORIENTATION[band]) ** 2
    )
    return _AMPLITUDES[scale][band] / (2 * threshold)
