"""From linear RGB to XYZ, for any primaries. White is always adapted to D65."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

# A name below, or the x and y of red, green, blue and white.
Primaries = str | tuple[float, ...]

D65, _C = (0.3127, 0.329), (0.31, 0.316)
# From ITU-T H.273.
PRIMARIES = {
    "bt709": (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, *D65),
    "bt2020": (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, *D65),
    "bt470bg": (0.64, 0.33, 0.29, 0.6, 0.15, 0.06, *D65),
    "smpte170m": (0.63, 0.34, 0.31, 0.595, 0.155, 0.07, *D65),
    "smpte432": (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, *D65),
    "smpte431": (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.314, 0.351),
    "bt470m": (0.67, 0.33, 0.21, 0.71, 0.14, 0.08, *_C),
    "film": (0.681, 0.319, 0.243, 0.692, 0.145, 0.049, *_C),
}
# The Bradford transform, which ICC profiles use too.
_CONES = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])


def _xyz(x: float, y: float) -> np.ndarray:
    return np.array([x, y, 1 - x - y])


def to_d65(white: Sequence[float]) -> np.ndarray:
    """From XYZ under the white with that x and y."""
    old, new = (_CONES @ _xyz(x, y) / y for x, y in (white, D65))
    return np.linalg.solve(_CONES, (new / old)[:, None] * _CONES)


@functools.lru_cache(maxsize=64)
def to_xyz(primaries: Primaries) -> np.ndarray:
    *colours, white = np.reshape(PRIMARIES[primaries] if isinstance(primaries, str) else primaries, (4, 2))
    columns = np.transpose([_xyz(*colour) for colour in colours])
    return to_d65(white) @ (columns * np.linalg.solve(columns, _xyz(*white) / white[1]))


def between(old: Primaries, new: Primaries) -> np.ndarray:
    """From linear RGB to linear RGB."""
    return np.eye(3) if old == new else np.linalg.solve(to_xyz(new), to_xyz(old))


def of_both(options: Mapping[str, Any], name: str) -> tuple[Any, Any]:
    """`transfer` or `primaries`, of the reference and of the distorted video, which may have its own."""
    first = options.get(name, "bt709")
    return first, options.get(f"distorted_{name}", first)
