"""Metrics written a second time, another way, on other libraries."""

import colour
import numpy as np
import scipy.fft

DISPLAYS = {
    "pq": colour.models.eotf_BT2100_PQ,
    "hlg": lambda signal: colour.models.eotf_BT2100_HLG(signal, L_B=0, L_W=1000),
    "bt1886": lambda signal: colour.models.eotf_BT1886(signal, L_B=0, L_W=100),
    "srgb": lambda signal: 100 * colour.models.eotf_sRGB(signal),
}
SPACES = {"bt709": "ITU-R BT.709", "bt2020": "ITU-R BT.2020", "smpte432": "P3-D65", "smpte170m": "SMPTE 240M"}
# MPEG-2's default intra matrix, in the zigzag order in which streams carry it.
INTRA_MATRIX = """
    8 16 16 19 16 19 22 22 22 22 22 22 26 24 26 27 27 27 26 26 26 26 27 27 27 29 29 29 34 34 34 29
    29 29 27 27 29 29 32 32 34 34 37 38 37 35 35 34 35 38 38 40 40 40 48 48 46 46 56 56 58 69 69 83
"""


def bi_psnr(ref, dist):
    """For 8 bits, by a search over all levels."""
    errors = ((ref[dist == level, None].astype(np.int64) - np.arange(256)) ** 2 for level in range(256))
    return 10 * np.log10(255**2 * ref.size / sum(each.sum(0).min() for each in errors))


def vqm(ref, dist, bits=8):
    """Block by block."""
    matrix = np.empty((8, 8))
    zigzag = sorted(np.ndindex(8, 8), key=lambda at: (sum(at), at[0] if sum(at) % 2 else at[1]))
    matrix[tuple(zip(*zigzag, strict=True))] = INTRA_MATRIX.split()

    def contrast(block):
        coefficients = scipy.fft.dctn(block * (255 / (2**bits - 1)), norm="ortho")
        dc = coefficients[0, 0]
        return coefficients * (dc / 1024) ** 0.65 / dc / matrix if dc else coefficients

    corners = 8 * np.array(list(np.ndindex(ref.shape[0] // 8, ref.shape[1] // 8)))
    blocks = [np.s_[y : y + 8, x : x + 8] for y, x in corners]
    errors = np.abs([contrast(ref[block]) - contrast(dist[block]) for block in blocks])
    return 1000 * errors.mean() + 5 * errors.max()


def delta_e_itp(signals, transfer, primaries):
    """`signals` are two arrays `[frames, H, W, 3]`."""
    space = colour.RGB_COLOURSPACES[SPACES[primaries]].copy()
    space.use_derived_transformation_matrices(True)
    wide = (
        colour.RGB_to_RGB(DISPLAYS[transfer](each.clip(0, 1)), space, SPACES["bt2020"]) for each in signals
    )
    return colour.difference.delta_E_ITP(*(colour.RGB_to_ICtCp(each) for each in wide)).mean((1, 2))
