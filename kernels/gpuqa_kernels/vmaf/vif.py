"""VIF and motion. Levels are 8-bit ones, and whatever is rounded goes to 1/256 of a level."""

STEPS = 256

_HALVES = (
    (489, 935, 1640, 2640, 3896, 5274, 6547, 7455, 7784),
    (1244, 3663, 7925, 12590, 14692),
    (3571, 16004, 26386),
    (10904, 43728),
)
TAPS = tuple((*half, *half[-2::-1]) for half in _HALVES)
"""Each scale's Gaussian, adding up to 2^16. It also smooths the scale before, for halving."""
WEIGHTS = tuple(tuple(tap / 65536 for tap in taps) for taps in TAPS)
MOTION_WEIGHTS = WEIGHTS[2]

LEAST_SIDE = 32
INTEGER_PEAKS = tuple(2**bits - 1 for bits in range(8, 17))
NOISE = 2.0  # The variance of the eye's own noise. A reference with less counts as flat.
FLAT_PENALTY = NOISE**2 / 255**2  # For each unit of variance that is added to a flat reference.
LEAST_VARIANCE = 2.0**-17  # Below this, libvmaf's integers are zero.
LOGARITHM_BITS = 16  # libvmaf takes its logarithms of only so many leading bits.
FLOAT32_NOISE = 4e-7  # Of a variance, as a share of the squares that it came from.

REFERENCE, KEPT, KEPT_WITHOUT_GAIN = range(3)
"""The operation's columns for each scale: the mean information of a sample, in bits."""


def level_size(peak: float) -> float:
    """What a stored value of 1 is worth. Deeper integers are shifted, not stretched."""
    return 256 / (peak + 1) if peak in INTEGER_PEAKS else 255 / peak
