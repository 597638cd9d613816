"""Y4M holds no colour tags, so a program that converts its input may do so by the wrong matrix."""

from collections.abc import Iterable

import numpy as np

from gpuqa.video import Picture, yuv_to_rgb

_ASSUMED = ("bt601", "bt709")
_LEAST_LEVELS = 1.0  # A smaller shift could be an encoder's own bias.


def assumed_matrix(pairs: Iterable[tuple[Picture, Picture]], true: str) -> str | None:
    """Such a mistake shifts luma by a known multiple of chroma, which compression does not do.

    `pairs` are of the reference and the stream, both as YUV by the `true` matrix.
    """
    columns = np.concatenate([_samples(*pair) for pair in pairs], axis=1)
    error, chroma = columns[0], columns[1:]
    for name in (name for name in _ASSUMED if name != true):
        shift = _luma_shift(name, true) @ chroma
        energy = float(np.mean(shift**2))
        is_telling = energy > min(_LEAST_LEVELS**2, np.mean(error**2) / 2)
        if is_telling and 0.5 < np.mean(error * shift) / energy < 1.5:
            return name
    return None


def _samples(reference: Picture, stream: Picture) -> np.ndarray:
    """Luma's error, U and V, for each chroma sample, on the 8-bit scale."""
    across, down = (1 << shift for shift in reference.format.chroma_shift)
    error = np.subtract(
        stream.planes[0][::down, ::across], reference.planes[0][::down, ::across], dtype=np.float32
    )
    levels = np.stack([error, *reference.planes[1:]]).reshape(3, -1) / (1 << reference.format.bits - 8)
    return levels - np.array([[0], [128], [128]], np.float32)


def _luma_shift(assumed: str, true: str) -> np.ndarray:
    """For each level of U and of V."""
    return np.linalg.solve(yuv_to_rgb(true), yuv_to_rgb(assumed))[0, 1:]
