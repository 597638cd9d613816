"""The constants of CIEDE2000 as libvmaf computes it, which is what AOM's test conditions quote."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuqa_kernels.perceptual.colour import Gamma
from gpuqa_kernels.perceptual.primaries import between, of_both

MATRIX = 1.28033, -0.21482, -0.38059, 2.12798  # BT.709's for analogue YUV.
GAMMA = Gamma(10 / 255, 0.055)
# From linear sRGB to X, Y and Z, each over that of D65 white.
XYZ = (
    (0.4124564390896921 / 0.95047, 0.357576077643909 / 0.95047, 0.18043748326639894 / 0.95047),
    (0.21267285140562248, 0.715152155287818, 0.07217499330655958),
    (0.019333895582329317 / 1.08883, 0.119192025881303 / 1.08883, 0.9503040785363677 / 1.08883),
)
LAB_EPSILON, LAB_KAPPA = 216 / 24389, 24389 / 27
K_L, K_C, K_H = 0.65, 1.0, 4.0  # Yang, Ming and Yu (2012).

# The hue's weight is 1 plus the sum of amplitude * cos(n * hue + phase), for n from 1 to 4.
HUE_TERMS = (-0.17, -30.0), (0.24, 0.0), (0.32, 6.0), (-0.20, -63.0)
BLUE_HUE, BLUE_WIDTH = 275.0, 25.0

# For kernels, which hold a hue as a unit vector: the same terms, as factors of cos(n hue) and sin(n hue).
HUE_FACTORS = tuple(
    (size * math.cos(math.radians(phase)), -size * math.sin(math.radians(phase))) for size, phase in HUE_TERMS
)
BLUE = math.cos(math.radians(BLUE_HUE)), math.sin(math.radians(BLUE_HUE))
BLUE_FALL = -math.log2(math.e) / math.radians(BLUE_WIDTH) ** 2


def xyz_matrices(options: Mapping[str, Any]) -> np.ndarray:
    """`[2, 3, 3]`, from each video's linear RGB."""
    return np.array([XYZ @ between(own, "bt709") for own in of_both(options, "primaries")])
