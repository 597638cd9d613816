"""Why a number is missing or doubtful. Tables carry these as bits, and put them into words when written."""

from enum import IntFlag, auto

import numpy as np
from numpy.typing import ArrayLike


class Caveat(IntFlag):
    NO_REFERENCE = auto()
    TOO_FEW_POINTS = auto()
    DISJOINT = auto()
    LITTLE_OVERLAP = auto()
    MISSING_POINTS = auto()
    DROPPED_POINTS = auto()
    MISSING_LEVELS = auto()
    REFERENCE_LEVELS = auto()
    POOR_FIT = auto()
    MIXED_MACHINES = auto()
    ROUGH_TIME = auto()
    THIN_OVERLAP = auto()


NO_RATIO = Caveat.NO_REFERENCE | Caveat.TOO_FEW_POINTS | Caveat.DISJOINT | Caveat.THIN_OVERLAP

_WORDS = {
    Caveat.NO_REFERENCE: "the reference codec has no such curve",
    Caveat.TOO_FEW_POINTS: "a curve has fewer than two usable points",
    Caveat.DISJOINT: "the curves share no quality range",
    Caveat.LITTLE_OVERLAP: "the curves share less than a third of their quality range",
    Caveat.THIN_OVERLAP: "the curves share less of their quality range than --min-overlap asks for",
    Caveat.MISSING_POINTS: "some points have no result",
    Caveat.DROPPED_POINTS: "dominated or saturated points were dropped",
    Caveat.MISSING_LEVELS: "S is missing at some levels where the reference has it",
    Caveat.REFERENCE_LEVELS: "the reference has no S at some levels",
    Caveat.POOR_FIT: "S is far from linear",
    Caveat.MIXED_MACHINES: "the times come from different machines",
    Caveat.ROUGH_TIME: "the times come from single runs alongside other jobs",
}


def describe_caveats(caveats: int) -> str:
    return "; ".join(_WORDS[caveat] for caveat in Caveat(int(caveats)))


def where(condition: ArrayLike, caveat: Caveat) -> np.ndarray:
    """The bit of `caveat` where `condition` holds, and zero elsewhere."""
    return np.where(condition, caveat.value, 0)
