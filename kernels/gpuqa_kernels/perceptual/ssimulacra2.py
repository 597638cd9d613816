"""SSIMULACRA 2.1's constants, from cloudinary/ssimulacra2, and XYB's from JPEG XL."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuqa_kernels.perceptual.primaries import between, of_both

LEAST_SIDE, MOST_SCALES = 8, 6
C2 = 0.0009

# The impulse response of the reference tool's recursive Gaussian, whose sigma is 1.5.
_HALF_BLUR = 0.0094143678, 0.0360111147, 0.1093353728, 0.2129285920
BLUR = (*_HALF_BLUR, 0.2646211055, *_HALF_BLUR[::-1])
REACH = len(_HALF_BLUR)

OPSIN = (
    (0.3, 0.622, 0.078),
    (0.23, 0.692, 0.078),
    (0.24342268924547819, 0.20476744424496821, 0.55180986650955360),
)
OPSIN_BIAS = 0.0037930732552754493
# From the cube roots of L, M and S to X, Y and B - Y, which are stretched and shifted to lie within 0 to 1.
XYB = (7.0, -7.0, 0.0), (0.5, 0.5, 0.0), (-0.5, -0.5, 1.0)
XYB_OFFSETS = 0.42, 0.01 - OPSIN_BIAS ** (1 / 3), 0.55

# A row for each channel and scale: the 1-norms of the SSIM, ringing and blur errors, then their 4-norms.
_WEIGHTS = (
    (0, 0.000737660671, 0, 0, 0.000779348168, 0),
    (0, 0.000437115573, 0, 1.10417264, 0.000662848341, 0.000152316328),
    (0, 0.00164064375, 0, 1.84224555, 11.4411726, 0),
    (0.000798910944, 0.000176816438, 0, 1.8787595, 10.9490699, 0),
    (0.000728934699, 0.967793708, 0, 0.000140034243, 0.998176698, 0.000319497559),
    (0.000455099211, 0, 0, 0.00136487662, 0, 0),
    (0, 0, 0, 7.46689033, 0, 17.445834),
    (0.000623560163, 0, 0, 6.68367815, 0.00037724408, 1.02788994),
    (225.205153, 0, 0, 19.2132382, 0.00114015246, 0.00123775564),
    (176.393176, 0, 0, 24.43301, 0.285208026, 0.000448543692),
    (0, 0, 0, 34.7790634, 44.8356253, 0),
    (0, 0, 0, 0, 0, 0),
    (0, 0.000868055657, 0, 0, 0, 0),
    (0, 0.000531319187, 0, 0.000165338142, 0, 0),
    (0, 0, 0, 0.00041791718, 0.00172908282, 0),
    (0.00208270058, 0, 0, 8.82698276, 23.1924334, 0),
    (95.1080499, 0.986397803, 0.983438279, 0.0012286405, 171.266726, 0.980785887),
    (0, 0, 0, 0.000513006459, 0, 0.000108540579),
)


def scale_shapes(height: int, width: int) -> list[tuple[int, int]]:
    """A picture is halved as long as it has the least size itself."""
    shapes = [(height, width)]
    while len(shapes) < MOST_SCALES and min(shapes[-1]) >= LEAST_SIDE:
        shapes.append(((shapes[-1][0] + 1) // 2, (shapes[-1][1] + 1) // 2))
    return shapes


def norm_weights(scales: int) -> np.ndarray:
    """[scale, channel, norm, error]. With under six scales, the tool takes the rows in turn all the same."""
    return np.reshape(_WEIGHTS[: 3 * scales], (3, scales, 2, 3)).swapaxes(0, 1).copy()


def weighty_channels(scales: int) -> np.ndarray:
    """[scale, channel]: what kernels compute. The rest, a third of the work, moves a score by 0.0001."""
    return (norm_weights(scales).max((2, 3)) >= 0.001) | [False, True, False]


def opsin_matrices(options: Mapping[str, Any]) -> np.ndarray:
    """`[2, 3, 3]`, from each video's linear RGB. Only imaginary primaries would give a negative weight."""
    matrices = np.array([OPSIN @ between(own, "bt709") for own in of_both(options, "primaries")]).clip(min=0)
    return matrices / matrices.sum(2, keepdims=True)
